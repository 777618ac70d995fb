"""Congestion: the most that each link can carry, over every order that a plan allows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from planners.reroute.checker.reading import SLACK_S, Reading, Write
from planners.toolkit import Violation
from topo.errors import listing
from topo.network import Hop
from topo.units import format_bps


def capacity_violations(reading: Reading) -> Iterator[Violation]:
    """Each link that can rise above its limit, with the flows whose arrival takes it there."""
    arriving: dict[Hop, list[Write]] = defaultdict(list)
    leaving: dict[Hop, dict[Write, float]] = defaultdict(dict)
    for move in reading.modifies.values():
        old, new = set(pairwise(move.flow.path)), list(pairwise(move.path))
        steady = {hop for hop in new if hop in old and not _overtakes(reading, move, hop[0])}
        drains = reading.latest_arrivals(move.flow.path)
        for hop in old - steady:
            leaving[hop][move] = drains[hop[0]]
        for hop in new:
            if hop not in steady:
                arriving[hop].append(move)
    for hop, arrivals in arriving.items():
        limit, start = reading.limit(hop), reading.start.get(hop, 0.0)
        if limit is None or start + sum(it.flow.rate_bps for it in arrivals) <= limit * (1 + 1e-7):
            continue
        rise, worst = _worst_case(reading, arrivals, leaving[hop])
        if start + rise > limit * (1 + 1e-7):
            names = listing(f'"{move.flow.name}"' for move in worst)
            yield Violation(
                f'the link from "{hop[0]}" to "{hop[1]}" can carry {format_bps(start + rise)}, '
                f"{format_bps(start + rise - limit)} over its limit, on the arrival of {names}",
                reading.history([move.operation for move in worst]),
            )


def _overtakes(reading: Reading, move: Write, switch: str) -> bool:
    """Whether packets on the new path can reach the switch while those on the old still do."""
    old, new = (path[: path.index(switch) + 1] for path in (move.flow.path, move.path))
    network = reading.scenario.network
    return old != new and network.path_delay(new).low < network.path_delay(old).high - SLACK_S


def _worst_case(
    reading: Reading, arrivals: Sequence[Write], drains: dict[Write, float]
) -> tuple[float, list[Write]]:
    """The greatest rise in a link's load, and the arrivals that cause it.

    An arrival implies the departures that are sure to have drained by then. The worst set of
    arrivals is a closure of greatest weight, which a minimum cut finds.
    """
    from ortools.graph.python.max_flow import SimpleMaxFlow

    departures = {move.operation.id: move for move in drains}
    implied = {
        arrival: [
            departures[earlier]
            for earlier, lead in reading.leads(arrival.operation).items()
            if earlier in departures and lead >= drains[departures[earlier]] - SLACK_S
        ]
        for arrival in arrivals
    }
    scale = 2.0**50 / sum(move.flow.rate_bps for move in (*arrivals, *drains))
    graph, source, sink = SimpleMaxFlow(), 0, 1
    node = {move: number for number, move in enumerate(drains, 2 + len(arrivals))}
    graph.add_arc_with_capacity(source, sink, 0)
    for move, number in node.items():
        graph.add_arc_with_capacity(number, sink, round(move.flow.rate_bps * scale))
    for number, arrival in enumerate(arrivals, 2):
        graph.add_arc_with_capacity(source, number, round(arrival.flow.rate_bps * scale))
        for move in implied[arrival]:
            graph.add_arc_with_capacity(number, node[move], 2**51)
    graph.solve(source, sink)
    chosen = set(graph.get_source_side_min_cut())
    worst = [arrival for number, arrival in enumerate(arrivals, 2) if number in chosen]
    gone = {move for arrival in worst for move in implied[arrival]}
    return sum(it.flow.rate_bps for it in worst) - sum(it.flow.rate_bps for it in gone), worst
