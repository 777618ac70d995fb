"""Policies computed as shortest paths from link weights."""

import math
import random
from collections.abc import Mapping
from heapq import heappop, heappush
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from topo.errors import Place, PlacedError
from topo.inband_policy import Policy, Rule
from topo.network import Network
from topo.schema import Model, Name

MOST_RANDOM_WEIGHT = 100
MOST_WEIGHT = 2**32

Weights = Mapping[frozenset[str], int]
"""The weight of each two-way link. One that is left out weighs 1."""


def _require_triple(link: Any) -> Any:
    if not isinstance(link, list) or len(link) != 3:
        raise ValueError("write a weight as [a, b, 10]")
    return link


_Weight = Annotated[int, Field(ge=1, le=MOST_WEIGHT)]


class WeightsEntry(Model):
    """The link weights of one configuration."""

    links: list[Annotated[tuple[Name, Name, _Weight], BeforeValidator(_require_triple)]] = Field(
        default=[], description="Weights as [a, b, weight]. Other links weigh 1."
    )
    seed: int | None = Field(
        default=None, description="Gives other links between switches a random weight, 1 to 100."
    )

    def resolve(self, network: Network, place: Place) -> Weights:
        """The weights."""
        listed: dict[frozenset[str], int] = {}
        for index, (a, b, weight) in enumerate(self.links):
            network.require_link(a, b, (*place, "links", index))
            if frozenset((a, b)) in listed:
                cause = f'the link between "{a}" and "{b}" has two weights'
                raise PlacedError((*place, "links", index), cause)
            listed[frozenset((a, b))] = weight
        return listed if self.seed is None else random_weights(network, self.seed) | listed


def random_weights(network: Network, seed: int) -> dict[frozenset[str], int]:
    """A weight for each link between switches."""
    draw = random.Random(seed).random  # the one method whose sequence Python promises to keep
    return {
        frozenset((link.a, link.b)): 1 + int(draw() * MOST_RANDOM_WEIGHT)
        for link in network.links
        if network.is_switch(link.a) and network.is_switch(link.b)
    }


def shortest_path_policies(network: Network, weights: Weights) -> dict[str, Policy]:
    """For each switch, a rule for each node in reach. Ties go to the neighbour named first."""
    nodes = network.switches + network.hosts
    number = {node: index for index, node in enumerate(nodes)}
    # Only switches forward, so a search from the destination steps onto switches alone.
    senders = [
        [
            (number[other], weights.get(frozenset((node, other)), 1))
            for other in network.neighbours[node]
            if network.is_switch(other)
        ]
        for node in nodes
    ]
    rules: list[list[Rule]] = [[] for _ in network.switches]
    for target, to in enumerate(nodes):
        next_hops = _next_hops(senders, target)
        toward = {hop: Rule(to, None, nodes[hop]) for hop in set(next_hops.values())}
        for switch, hop in next_hops.items():
            rules[switch].append(toward[hop])
    return dict(zip(network.switches, map(tuple, rules), strict=True))


def _next_hops(senders: list[list[tuple[int, int]]], target: int) -> dict[int, int]:
    distance = [math.inf] * len(senders)
    distance[target] = 0
    next_hops: dict[int, int] = {}
    heap = [(0, target)]
    while heap:
        so_far, node = heappop(heap)
        if so_far > distance[node]:
            continue
        for sender, weight in senders[node]:
            total = so_far + weight
            if total < distance[sender]:
                distance[sender], next_hops[sender] = total, node
                heappush(heap, (total, sender))
            elif total == distance[sender] and node < next_hops[sender]:
                next_hops[sender] = node
    return next_hops
