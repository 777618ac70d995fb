"""Finding the losses that overloaded links explain, and that are not the migration's doing.

A link explains as many packets as it dropped, of the streams that it was overloaded with at the
start. A stream may cross several such links, so drops are matched to losses by a maximum flow.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

from planners.toolkit import Overloaded
from topo.network import Hop, Network
from traffic.streams import Stream
from traffic.tally import Reception


class _Branch(NamedTuple):
    """The receivers of a stream that lie beyond the same overloaded links, in one migration."""

    stream: int
    window: int
    links: frozenset[Hop]


def excused(
    receptions: Sequence[Reception],
    streams: Sequence[Stream],
    network: Network,
    overloaded: Overloaded,
    drops: Sequence[Mapping[Hop, int]],
    bounds: Sequence[int],
) -> list[Reception]:
    """The receptions, with what each migration's `drops` explain moved to `lost_to_overload`.

    `bounds` has the packets that each migration may lose by itself.
    """
    links_above = [
        _links_above(streams[reception.stream].name, reception.host, network, overloaded)
        for reception in receptions
    ]
    lost: dict[_Branch, int] = {}
    for reception, links in zip(receptions, links_above, strict=True):
        for window, counts in enumerate(reception.windows):
            if links and counts.lost:
                branch = _Branch(reception.stream, window, links)
                lost[branch] = max(lost.get(branch, 0), counts.lost)
    explained = _explained(lost, drops, bounds) if lost else {}
    changed = []
    for reception, links in zip(receptions, links_above, strict=True):
        windows = []
        for window, counts in enumerate(reception.windows):
            moved = min(counts.lost, explained.get(_Branch(reception.stream, window, links), 0))
            windows.append(replace(counts, lost=counts.lost - moved, lost_to_overload=moved))
        changed.append(replace(reception, windows=windows))
    return changed


def _links_above(name: str, host: str, network: Network, overloaded: Overloaded) -> frozenset[Hop]:
    ends = [(name, node) for node in (host, *network.neighbours[host])]
    return frozenset(hop for hop, beyond in overloaded.items() if not beyond.isdisjoint(ends))


def _explained(
    lost: Mapping[_Branch, int], drops: Sequence[Mapping[Hop, int]], bounds: Sequence[int]
) -> dict[_Branch, int]:
    """One drop costs the same packet to a branch of a tree, and to all the branches below it."""
    by_stream = defaultdict[tuple[int, int], list[_Branch]](list)
    for branch in lost:
        by_stream[branch.stream, branch.window].append(branch)
    parents, own_losses = {}, dict(lost)
    for branch in lost:
        siblings = by_stream[branch.stream, branch.window]
        if above := [other for other in siblings if other.links < branch.links]:
            parents[branch] = max(above, key=lost.__getitem__)
            own_losses[branch] = max(lost[branch] - lost[parents[branch]], 0)
    explained = _matched(own_losses, drops, bounds)
    for branch in sorted(parents, key=lambda branch: len(branch.links)):
        explained[branch] += explained[parents[branch]]
    return explained


def _matched(
    losses: Mapping[_Branch, int], drops: Sequence[Mapping[Hop, int]], bounds: Sequence[int]
) -> dict[_Branch, int]:
    """The most losses that drops can be found for.

    A drop counts when it happens and a loss when it was sent, so a few drops belong to another
    migration. That costs one unit, and so happens only where it must. Where drops run short, the
    losses that are left over go to the migrations whose bounds allow for them.
    """
    graph, numbers = SimpleMinCostFlow(), dict[Hashable, int]()

    def node(name: Hashable) -> int:
        return numbers.setdefault(name, len(numbers))

    def join(tail: Hashable, head: Hashable, packets: int, cost: int = 0) -> int:
        return int(graph.add_arc_with_capacity_and_unit_cost(node(tail), node(head), packets, cost))

    for window, by_link in enumerate(drops):
        for hop, count in by_link.items():
            join("drops", (hop, window), count)
            join((hop, window), (hop, "any migration"), count, cost=1)
    arcs, by_window = {}, Counter[int]()
    for branch, count in losses.items():
        arcs[branch] = join(branch, ("losses", branch.window), count)
        by_window[branch.window] += count
        for hop in sorted(branch.links):
            join((hop, branch.window), branch, count)
            join((hop, "any migration"), branch, count)
    for window, count in by_window.items():
        join(("losses", window), "losses", max(count - bounds[window], 0))
        join(("losses", window), "losses", min(count, bounds[window]), cost=2)
    graph.set_node_supply(node("drops"), sum(losses.values()))
    graph.set_node_supply(node("losses"), -sum(losses.values()))
    graph.solve_max_flow_with_min_cost()
    return {branch: graph.flow(arc) for branch, arc in arcs.items()}
