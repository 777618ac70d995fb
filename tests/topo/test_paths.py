import os
import random
from itertools import combinations

import networkx as nx
import pytest

from topo.network import Link, Network
from topo.paths import shortest_paths
from topo.units import Interval

CASES = int(os.environ.get("HITLESS_CASES", "1"))


@pytest.mark.parametrize("seed", range(40 * CASES))
def test_paths_are_the_shortest_of_all_loop_free_paths(seed):
    rng = random.Random(seed)
    names = tuple("abcdefg")
    delays = {pair: rng.randrange(3) for pair in combinations(names, 2) if rng.random() < 0.5}
    links = tuple(Link(a, b, Interval(0, delay)) for (a, b), delay in delays.items())
    network = Network(names, (), links)
    graph = nx.Graph(list(delays))
    graph.add_nodes_from(names)
    every = {tuple(path) for path in nx.all_simple_paths(graph, "a", "g")}
    k = rng.randint(1, 30)

    def length(path):
        return network.path_delay(path).high, len(path)

    found = shortest_paths(network, "a", "g", k)
    assert len(set(found)) == len(found)
    assert set(found) <= every
    assert [length(path) for path in found] == sorted(map(length, every))[:k]


def test_no_path_passes_through_a_host():
    links = (Link("a", "h"), Link("h", "b"), Link("a", "b", Interval(1, 1)))
    assert shortest_paths(Network(("a", "b"), ("h",), links), "a", "b", 3) == (("a", "b"),)


def test_a_dead_end_does_not_search_every_path_of_a_large_mesh():
    mesh = tuple(f"s{index}" for index in range(40))
    links = (*(Link(a, b) for a, b in combinations(mesh, 2)), Link("s0", "leaf"))
    assert shortest_paths(Network((*mesh, "leaf"), (), links), "s0", "leaf", 4) == (("s0", "leaf"),)
