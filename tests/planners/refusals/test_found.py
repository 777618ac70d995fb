"""Plans that exist are found."""

import json
import random
from itertools import pairwise

import networkx as nx
import pytest

from orchestrator import UnsafeError, check_plan, make_plan
from planners.registry import settled
from planners.waypoints import Waypoints
from tests.planners.refusals.support import harmless_plan, refusal, safe_plan, scenario_of
from tests.support import CASES
from topo.changes.unicast import UnicastFlow
from topo.importers import load_topology
from topo.scenario import parse_scenario

BYSTANDER = """
format: 1
topology:
  defaults: {capacity: 10Mbps, delay: 1ms, queue: 12}
  links: [[s, a, {delay: 100ms}], [a, m], [s, m], [m, d], [m, e, {capacity: 4Mbps}], [e, d], [d, t]]
  hosts: {hs: s, hm: m, hd: d, ht: t}
drain: {links: [[s, a]]}
unicast:
  - {name: video, rate: 4.5Mbps, old: [hs, s, a, m, d, hd]}
"""

SWAP = """
format: 1
topology:
  defaults: {capacity: 1.5Mbps, delay: 1ms}
  links: [[s, a], [a, d], [s, b], [b, d], [s, c], [c, d]]
  hosts: {h0: s, h1: d}
multicast:
  - {group: 232.1.1.1, source: h0, rate: 1Mbps, old: [[h0, s, a, d, h1]], new: [[h0, s, b, d, h1]]}
  - {group: 232.1.1.2, source: h0, rate: 1Mbps, old: [[h0, s, b, d, h1]], new: [[h0, s, a, d, h1]]}
"""


def new_paths(scenario, plan):
    return {flow.name: flow.new for flow in settled(scenario, plan).problem.parts["unicast"].flows}


@pytest.mark.parametrize("name", ["waypoint", "dual-homed", "dual-homed-receiver", "swap-unicast"])
def test_a_drain_that_the_release_refused_hurts_no_packet(name):
    harmless_plan(scenario_of(name))


def test_an_order_allows_for_the_burst_of_a_quicker_path():
    safe_plan(scenario_of("false-no-order"))


@pytest.mark.parametrize("unrelated", [0, 260])
@pytest.mark.parametrize(
    "bystander",
    [
        "  - {name: backup, rate: 3.5Mbps, old: [hm, m, d, hd]}",
        "reroute: {flows: [{name: backup, rate: 3.5Mbps, path: [m, d]}]}",
        "multicast: [{group: 232.1.1.1, source: hm, rate: 3.5Mbps, old: [[hm, m, d, hd]]}]",
    ],
    ids=["unicast", "reroute", "multicast"],
)
def test_a_bystander_steps_aside_for_a_burst_at_any_size(bystander, unrelated):
    others = (f"  - {{name: f{n}, rate: 10kbps, old: [hd, d, t, ht]}}\n" for n in range(unrelated))
    text = (BYSTANDER + "".join(others) + bystander).replace("[d, t]", "[d, t, {queue: 300}]")
    plan = (safe_plan if unrelated else harmless_plan)(parse_scenario(text))
    assert (plan.details["streams_moved"], plan.details["bystanders_moved"]) == (2, 1)


def test_flows_swap_by_a_detour_without_a_drain():
    harmless_plan(scenario_of("swap-unicast", "drain: {links: [[s, e]]}", ""))


def test_groups_swap_by_a_detour():
    plan = harmless_plan(parse_scenario(SWAP))
    assert sum(operation.kind == "mark" for operation in plan.operations) == 3


def test_a_healthy_stream_is_kept_off_an_overloaded_link():
    scenario = scenario_of("onto-overload")
    assert new_paths(scenario, make_plan(scenario))["video"][1:-1] == ("x", "p", "q", "r", "y")


def test_an_overloaded_link_is_no_room_even_if_nothing_else_is_left():
    assert not refusal(scenario_of("onto-overload", "    - [p, q]\n", "")).proved


def test_a_receiver_takes_its_other_link_when_only_that_has_room():
    edits = (
        "[leaf3, spine]]",
        "[leaf3, spine], [leaf2, leaf3, {capacity: 0.5Mbps}]]",
        "switches: [leaf2]",
        "links: [[leaf2, spine]]",
    )
    scenario = scenario_of("dual-homed", *edits)
    assert new_paths(scenario, safe_plan(scenario))["web"][-2:] == ("leaf3", "server")


def test_a_sender_on_two_switches_is_told_to_use_the_other():
    there, back = "client, leaf1, spine, leaf2, server", "server, leaf2, spine, leaf1, client"
    error = refusal(scenario_of("dual-homed", there, back))
    assert (error.proved, 'Make it send to "leaf3"' in str(error)) == (False, True)


def test_the_cheapest_path_through_waypoints_is_that_of_brute_force():
    found = []
    for seed in range(300 * CASES):
        rng = random.Random(seed)
        graph = nx.relabel_nodes(nx.gnm_random_graph(8, rng.randint(8, 13), seed), str)
        prices = {hop: rng.randint(1, 9) for hop in graph.to_directed().edges}
        rule = [tuple(rng.sample(sorted(graph), rng.randint(0, 2))) for _ in range(3)]
        flow = UnicastFlow("f", 1, (), (), *rule)
        paths = [path for path in nx.all_simple_paths(graph, "0", "1") if not flow.breach(path)]
        best = Waypoints(*rule).cheapest_path(graph.adj, ("0", "1"), prices.__getitem__)
        found.append(bool(best))
        assert bool(best) == bool(paths), seed
        if best:
            costs = {tuple(path): sum(map(prices.get, pairwise(path))) for path in paths}
            assert costs[best] == min(costs.values()), seed
    assert 50 < sum(found) < len(found) - 50


def test_on_geant_a_drain_past_a_waypoint_is_refused_only_if_no_path_exists():
    graph, rng, refused = load_topology("sndlib/geant").switch_graph(), random.Random(0), 0
    for _ in range(60 * CASES):
        while len(path := nx.shortest_path(graph, *rng.sample(sorted(graph), 2))) < 4:
            pass
        waypoint, link = rng.choice(path[1:-1]), rng.choice(list(pairwise(path)))
        flow = {"name": "web", "rate": "500pps", "through": [waypoint], "old": ["a", *path, "b"]}
        topology = {"name": "sndlib/geant", "hosts": {"a": path[0], "b": path[-1]}}
        data = {"format": 1, "topology": topology, "drain": {"links": [link]}, "unicast": [flow]}
        scenario = parse_scenario(json.dumps(data))
        # By Menger's theorem, the path exists if two disjoint ones lead from the waypoint.
        left = nx.Graph([*graph.edges, (path[0], "ends"), (path[-1], "ends")])
        left.remove_edge(*link)
        if nx.node_connectivity(left, waypoint, "ends") == 2:
            assert check_plan(scenario, make_plan(scenario)).safe
        else:
            with pytest.raises(UnsafeError) as raised:
                make_plan(scenario)
            assert raised.value.proved
            refused += 1
    assert 0 < refused < 30 * CASES
