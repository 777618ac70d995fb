"""A joint plan's figures, and a few lines that tell an operator what it does."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from planners.graph import in_dependency_order
from planners.joint.operations import LinkWrite
from planners.joint.parts import Parts, loads_of, settle
from planners.part import Demand, Placement, Stops
from planners.plan import Operation, Plan
from planners.rounds import rounds_of
from topo.changes.joint import Joint
from topo.errors import listing
from topo.scenario import Scenario
from topo.units import format_bps, format_time

_MOST_LINES, _MOST_LINKS = 12, 200


def as_plan(scenario: Scenario[Joint], operations: Sequence[Operation], stops: Stops) -> Plan:
    """The plan. Its times allow each write the longest write latency, and no time in a queue."""
    parts, ordered = Parts(settle(scenario, Plan(operations))), in_dependency_order(operations)
    landed_s: dict[str, float] = {}
    spans = defaultdict[str, list[float]](list)
    for each in ordered:
        sent_s = max(map(landed_s.__getitem__, each.after), default=0.0) + each.wait_s
        landed_s[each.id] = sent_s + (each.cost_s or 0.0) + scenario.write_latency.high
        subject = parts.stream_of(each) or _shared(parts, each)
        if each.kind != "delete" or subject not in spans:
            spans[subject] += sent_s, landed_s[each.id]
    demands = {demand.name: demand for _, demand in parts.demands()}
    moved = [demands[name] for name in spans if name in demands]
    lines = list(_lines(parts, ordered, demands, spans, stops))
    details = {
        "streams_moved": len(moved),
        "bystanders_moved": sum(_is_bystander(parts, demand) for demand in moved),
        "summary": lines,
    }
    time_s = round(max(landed_s.values(), default=0.0), 6)
    return Plan(tuple(ordered), max(rounds_of(ordered).values(), default=0), time_s, details)


def _shared(parts: Parts, operation: Operation) -> str:
    """A subject that no stream can be called, for the operations that serve them all."""
    return f"\0{operation.kind if parts.owner(operation) is None else 'rules'}"


def _is_bystander(parts: Parts, demand: Demand) -> bool:
    drained = parts.joint.drain.hops
    return bool(drained) and drained.isdisjoint(demand.loads(demand.old))


def _lines(
    parts: Parts,
    operations: Sequence[Operation],
    demands: dict[str, Demand],
    spans: dict[str, list[float]],
    stops: Stops,
) -> Iterator[str]:
    """One line for each subject, in the order in which they finish. Small streams share a line."""
    streams = sorted((it for it in spans if it in demands), key=lambda it: -demands[it].bps)
    small = streams[_MOST_LINES - 1 :] if len(streams) > _MOST_LINES else []
    lines = [
        (spans[it], _move(parts, demands[it], stops.get(it, ())))
        for it in streams[: len(streams) - len(small)]
    ]
    if small:
        total = format_bps(sum(demands[it].bps for it in small))
        lines.append(
            (
                [at for it in small for at in spans[it]],
                f"{len(small):,} smaller streams move, {total} in all",
            )
        )
    for subject in (it for it in spans if it not in demands):
        own = [it for it in operations if not parts.stream_of(it) and _shared(parts, it) == subject]
        if parts.owner(own[0]):
            text = f"the rules change at {listing(it.switch for it in own)}"
        else:
            names = listing("-".join(LinkWrite.of(it).link) for it in own)
            subject_verb = f"the links {names} go" if own[1:] else f"the link {names} goes"
            text = f"{subject_verb} {own[0].kind}"
        lines.append((spans[subject], text))
    for times, text in sorted(lines, key=lambda line: (max(line[0]), min(line[0]))):
        yield f"{format_time(min(times))} to {format_time(max(times))}: {text}"


def _move(parts: Parts, demand: Demand, stops: Sequence[Placement]) -> str:
    new = demand.old if demand.new is None else demand.new
    what = f"{demand.name} ({format_bps(demand.bps)})"
    if new == demand.old:
        return f"{what} steps aside to make room, and returns"
    if stops and not demand.divisible:
        what += f" waits on {', then on '.join(_where(demand, it) for it in stops)}, and"
    steps = f" in {len(stops) + 1} steps" * bool(stops and demand.divisible)
    reason = ", to make room" * _is_bystander(parts, demand)
    return f"{what} moves{steps} to {_where(demand, new)}{reason}"


def _where(demand: Demand, placement: Placement) -> str:
    if demand.tree and len(placement) != 1:
        old = demand.loads(demand.old)
        added = dict.fromkeys(
            " > ".join(it) for way in placement for it in pairwise(way) if it not in old
        )
        return f"a tree with the new links {listing(added, 4)}" if added else "a smaller tree"
    return listing(
        (" > ".join(way) + f" ({share:.0%})" * (share < 1) for way, share in placement.items()), 3
    )


def load_by_kind(parts: Parts) -> list[list[str]]:
    """Headings, and then each busy link's load before and after, the fullest first."""
    demands = defaultdict[str, list[Demand]](list)
    for kind, demand in parts.demands():
        demands[kind].append(demand)
    loads = {kind: (loads_of(own), loads_of(own, at_end=True)) for kind, own in demands.items()}
    network, rows = parts.whole.network, []
    for hop in dict.fromkeys(hop for ends in loads.values() for end in ends for hop in end):
        if all(map(network.is_switch, hop)):
            drained = hop in parts.joint.drain.hops
            capacity = None if drained else network.link(*hop).capacity_bps
            totals = [sum(ends[at][hop] for ends in loads.values()) for at in (0, 1)]
            cells = [_from_to(*(format_bps(end[hop]) for end in ends)) for ends in loads.values()]
            share = _from_to(*(f"{it / capacity:.0%}" for it in totals)) if capacity else ""
            rank = math.inf if drained else max(totals) / (capacity or math.inf)
            rows.append((rank, [" → ".join(hop), *cells, "drained" if drained else share]))
    rows.sort(key=lambda row: -row[0])
    return [["Link", *loads, "Share of capacity"], *(cells for _, cells in rows[:_MOST_LINKS])]


def _from_to(before: str, after: str) -> str:
    return before if before == after else f"{before}, then {after}"
