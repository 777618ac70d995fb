"""The split checker: each flow's writes land in one order, and no timing overloads a link."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from planners.load.checker import LoadVerdict, check_load
from planners.load.offer import (
    LinkOffer,
    Offer,
    RateStep,
    Share,
    Stream,
    Waits,
    path_stream,
    travel_along,
)
from planners.load.order import Order
from planners.load.premises import conclude
from planners.load.timed import BoundedTiming, Schedule
from planners.plan import Operation, Plan
from planners.split.operations import WeightWrite
from planners.toolkit import Verdict, Violation
from planners.tunnels import room_violations
from topo.changes.split import Split, SplitFlow, checked_units
from topo.errors import Place, PlacedError, listing, suggestion
from topo.limits import WEIGHT_UNITS
from topo.network import Hop, Route
from topo.scenario import Scenario

_LONGEST_WAIT_S = 1e6

_History = Mapping[str, Sequence[tuple[str, tuple[int, ...]]]]
"""For each flow, the id and the weights of each write in turn."""


def check(scenario: Scenario[Split], plan: Plan) -> Verdict:
    """Judge a plan by the weights that the switches will hold, under the worst timing."""
    order = Order(plan.operations, scenario.write_latency)
    schedule = Schedule(order)
    proof = SplitProof(scenario, plan, schedule)

    def timing(offer: Offer) -> BoundedTiming:
        changes = (change for link in offer.links.values() for change in link.changes)
        return BoundedTiming(schedule, changes)

    def verdict_with(load: LoadVerdict) -> Verdict:
        busiest = next(iter(load.links), None)
        details = {
            "peak_utilisation": load.links[busiest].utilisation if busiest else 0.0,
            "busiest_link": list(busiest) if busiest else None,
        }
        return replace(proof.verdict(load), details=details)

    def load_at(growth: float) -> LoadVerdict:
        return check_load(scenario, order, proof.offer, timing, growth, exact_peak=growth == 1)

    return conclude(scenario.network, load_at, verdict_with)


class SplitProof:
    """The check of each flow's writes. Without a `schedule`, a write may take any time."""

    def __init__(
        self, scenario: Scenario[Split], plan: Plan, schedule: Schedule | None = None
    ) -> None:
        self._scenario = scenario
        named = {flow.name: flow for flow in scenario.problem.flows}
        writes = {
            operation.id: _read(operation, named, ("operations", index))
            for index, operation in enumerate(plan.operations)
        }
        order = schedule.order if schedule else Order(plan.operations, scenario.write_latency)
        before = schedule.always_before if schedule else order.precedes
        self._before = lambda a, b: before(order.position[a], order.position[b])
        positions: Sequence[int] = range(len(writes))
        if schedule:
            landings = schedule.landings(range(len(writes)))
            positions = sorted(landings, key=lambda index: landings[index][0])
        self._history = defaultdict[str, list[tuple[str, tuple[int, ...]]]](list)
        for name in order.ids(positions):
            self._history[writes[name][0]].append((name, writes[name][1]))

    def offer(self, waits: Waits) -> Offer:
        """What the writes do to the links."""
        return _offer(self._scenario, self._history, waits)

    def entries_held(self) -> tuple[Counter[str], Counter[str]]:
        """The flows and the labels at each switch."""
        flows = self._scenario.problem.flows
        suffixes = ({path[at:] for path in flow.paths for at in range(len(path))} for flow in flows)
        labels = Counter(suffix[0] for own in suffixes for suffix in own)
        return Counter(flow.paths[0][0] for flow in flows), labels

    def verdict(self, load: LoadVerdict) -> Verdict:
        """Whether each flow's writes land in one order, end right, and fit the tables."""
        flows = self._scenario.problem.flows
        violations = (
            *(it for flow in flows for it in _faults(flow, self._history[flow.name], self._before)),
            *room_violations(*self.entries_held()),
        )
        return Verdict(violations, warnings=tuple(_hashed(flows) if load.links else ()))


def _read(
    operation: Operation, flows: Mapping[str, SplitFlow], place: Place
) -> tuple[str, tuple[int, ...]]:
    """A write's flow, and its weights as the switch will hold them."""
    write = WeightWrite.of(operation, place)
    for key in ("cost_s", "start_by_s"):
        if getattr(operation, key) is not None:
            raise PlacedError((*place, key), f'a split operation cannot have "{key}"')
    if not 0 <= operation.wait_s <= _LONGEST_WAIT_S:
        raise PlacedError((*place, "wait_s"), f"a wait is 0 to {_LONGEST_WAIT_S:,.0f} seconds")
    if (flow := flows.get(write.flow)) is None:
        cause = f'no flow is called "{write.flow}"{suggestion(write.flow, flows)}'
        raise PlacedError((*place, "flow"), cause)
    if operation.switch != (first := flow.paths[0][0]):
        cause = f'flow "{flow.name}" is split at "{first}", not at "{operation.switch}"'
        raise PlacedError((*place, "switch"), cause)
    return flow.name, checked_units(write.weights, flow.name, len(flow.paths), (*place, "weights"))


def _faults(
    flow: SplitFlow, own: Sequence[tuple[str, tuple[int, ...]]], before: Callable[[str, str], bool]
) -> Iterator[Violation]:
    for (a, _), (b, _) in pairwise(own):
        if not before(a, b):
            problem = f'"{a}" and "{b}" both set flow "{flow.name}", and can land in either order'
            yield Violation(problem, (b, a))
            return
    last = own[-1][1] if own else flow.old
    if last != flow.new:
        ends, wanted = (", ".join(f"{u / WEIGHT_UNITS:.5g}" for u in it) for it in (last, flow.new))
        yield Violation(
            f'flow "{flow.name}" ends with the weights [{ends}], and its new ones are [{wanted}]',
            tuple(name for name, _ in own),
            unfinished=True,
        )


def _hashed(flows: Sequence[SplitFlow]) -> Iterator[str]:
    if names := [f'"{flow.name}"' for flow in flows if flow.per_connection and len(flow.paths) > 1]:
        yield (
            f"not proved: the connections of {listing(names)} are split by a hash, and links can "
            "overflow by as much as that strays from the weights"
        )


def _offer(scenario: Scenario[Split], history: _History, waits: Waits) -> Offer:
    """A write changes each link by what it moves onto or off the ways that lead there."""
    network, links = scenario.network, defaultdict[Hop, LinkOffer](LinkOffer)
    for flow in scenario.problem.flows:
        ways = defaultdict[Route, list[int]](list)
        travel = {}
        for number, path in enumerate(flow.paths):
            for end, span in enumerate(travel_along(network, path, waits), 2):
                if network.link(*path[end - 2 : end]).capacity_bps is not None:
                    ways[path[:end]].append(number)
                    travel[path[:end]] = span
        for way, paths in ways.items():
            held, link = sum(flow.old[number] for number in paths), links[way[-2], way[-1]]
            link.bps += flow.rate_bps * held / WEIGHT_UNITS
            link.streams += _as_streams(held)
            link.shares += _shares(flow, paths, [units for _, units in history[flow.name]])
            for name, units in history[flow.name]:
                if (now := sum(units[number] for number in paths)) != held:
                    bps = flow.rate_bps * (now - held) / WEIGHT_UNITS
                    more = _as_streams(now) - _as_streams(held)
                    link.changes.append(RateStep(name, flow.name, bps, more, travel[way], way))
                    held = now
    return Offer(dict(links), partial(_streams, scenario.problem, history))


def _shares(
    flow: SplitFlow, paths: Sequence[int], later: Sequence[tuple[int, ...]]
) -> Iterator[Share]:
    """What some paths carry together, unless that is always all of the flow or none of it."""
    held = [sum(units[number] for number in paths) for units in (flow.old, *later)]
    if parts := [it for it in held if 0 < it < WEIGHT_UNITS]:
        ranges = sum((it - 1) % len(flow.paths) not in paths for it in paths)  # points wrap round
        bps = flow.rate_bps * max(parts) / WEIGHT_UNITS
        yield Share(bps, ranges, held[0] in parts, held[-1] in parts)


def _as_streams(units: int) -> int:
    """A share of a flow is paced less evenly than the whole, by one packet at least."""
    return (units > 0) + (0 < units < WEIGHT_UNITS)


def _streams(split: Split, history: _History) -> Iterator[Stream]:
    for flow in split.flows:
        for number, path in enumerate(flow.paths):
            if most := max(flow.old[number], *(it[number] for _, it in history[flow.name]), 0):
                bps, start_bps = (
                    flow.rate_bps * it / WEIGHT_UNITS for it in (most, flow.old[number])
                )
                yield path_stream(flow.name, bps, start_bps, path)
