"""The checker: the most load that any timing of a plan can put on each link."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from planners.plan import Plan
from planners.split.entangled import ExactSearch
from planners.split.sweep import Change, Peak, sweep
from planners.split.writes import TICKS_PER_SECOND, Order, Write, read_writes, span_of
from planners.toolkit import Verdict, Violation
from topo.errors import listing
from topo.limits import WEIGHT_UNITS
from topo.network import Hop, Network, Route
from topo.scenario import Scenario
from topo.split import FULL, Split, SplitFlow
from topo.units import format_bps, format_time


def check(scenario: Scenario[Split], plan: Plan) -> Verdict:
    """Judge a plan by the weights that the switches will hold, under the worst timing."""
    network = scenario.network
    writes = read_writes(scenario.problem, plan, scenario.write_latency)
    order = Order(writes)
    by_flow = order.by_flow()
    changes: dict[int, list[Change]] = {}
    violations: list[Violation] = []
    for flow in scenario.problem.flows:
        units = flow.old
        for index in by_flow[flow.name]:
            changes[index] = _changes(network, flow, units, writes[index].units)
            units = writes[index].units
        violations += _faults(flow, by_flow[flow.name], writes, order)

    links = _Links(scenario, writes, order)
    for part in _phases(order, writes, changes):
        links.go_through(part, changes)
    fullest = sorted(links.peaks, key=lambda hop: -links.peaks[hop])
    violations += (links.overloads[hop] for hop in fullest if hop in links.overloads)
    details = {
        "peak_utilisation": max(links.peaks.values(), default=0.0),
        "busiest_link": list(fullest[0]) if fullest else None,
    }
    return Verdict(tuple(violations), details)


def _faults(
    flow: SplitFlow, own: Sequence[int], writes: Sequence[Write], order: Order
) -> Iterator[Violation]:
    for first, second in pairwise(own):
        if not order.always_before(first, second):
            a, b = writes[first].id, writes[second].id
            problem = f'"{a}" and "{b}" both set flow "{flow.name}", and can land in either order'
            yield Violation(problem, (b, a))
            return
    last = writes[own[-1]].units if own else flow.old
    if last != flow.new:
        ends, wanted = (", ".join(f"{u / WEIGHT_UNITS:.5g}" for u in it) for it in (last, flow.new))
        yield Violation(
            f'flow "{flow.name}" ends with the weights [{ends}], and its new ones are [{wanted}]',
            tuple(writes[index].id for index in own),
        )


def _changes(
    network: Network, flow: SplitFlow, old: Sequence[int], new: Sequence[int]
) -> list[Change]:
    """What new weights do to each link with a capacity, by the way that leads there."""
    added: Counter[Route] = Counter()
    for path, before, after in zip(flow.paths, old, new, strict=True):
        for end in range(2, len(path) + 1):
            added[path[:end]] += after - before
    return [
        Change(
            way,
            span_of(
                *(network.switching_delay for _ in way[:-1]),
                *(network.link(a, b).delay for a, b in pairwise(way[:-1])),
            ),
            flow.rate_bps * (units / WEIGHT_UNITS),
        )
        for way, units in added.items()
        if units and network.link(*way[-2:]).capacity_bps is not None
    ]


def _phases(
    order: Order, writes: Sequence[Write], changes: Mapping[int, Sequence[Change]]
) -> Iterator[range]:
    """Parts of the plan such that each has reached every link before the next one lands."""
    start = still_travelling = 0
    for part in order.between_barriers():
        pause = min(early for early, _ in order.landings(part).values())
        if part.start and pause >= still_travelling:
            yield range(start, part.start)
            start = part.start
        travels = (change.travel[1] for index in part for change in changes[index])
        still_travelling = max([0, still_travelling - pause, *travels])
    yield range(start, len(writes))


class _Links:
    """The load of each link between phases, and the worst that it has seen."""

    def __init__(self, scenario: Scenario[Split], writes: Sequence[Write], order: Order) -> None:
        self._writes, self._order, self._search = writes, order, ExactSearch(writes)
        self._capacities = {
            hop: link.capacity_bps
            for link in scenario.network.links
            for hop in ((link.a, link.b), (link.b, link.a))
            if link.capacity_bps is not None
        }
        self._loads: dict[Hop, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for flow in scenario.problem.flows:
            for change in _changes(scenario.network, flow, [0] * len(flow.old), flow.old):
                self._loads[change.way[-2], change.way[-1]][flow.name] += change.added_bps
        self.peaks = {hop: self._utilisation(hop, 0.0) for hop in self._loads}
        self.overloads: dict[Hop, Violation] = {}

    def go_through(self, part: range, changes: Mapping[int, Sequence[Change]]) -> None:
        """Note the peaks of one phase, and move on to its end."""
        by_hop: dict[Hop, dict[int, list[Change]]] = defaultdict(lambda: defaultdict(list))
        for index in part:
            for change in changes[index]:
                by_hop[change.way[-2], change.way[-1]][index].append(change)
        landings = self._order.landings(part)
        waiting = {i for i in part if max(self._writes[i].after, default=-1) >= part.start}
        bounds = {hop: sweep(each, landings) for hop, each in by_hop.items()}
        for hop in sorted(bounds, key=lambda it: -self._utilisation(it, bounds[it].total_bps)):
            here, peak = by_hop[hop], bounds[hop]
            flows = {self._writes[index].flow.name for index in here}
            if waiting.isdisjoint(here) and len(flows) == len(here):
                self._note(hop, part, peak, proved=True)
            elif self._matters(hop, peak):
                exact = self._search.peak(part, here)
                self._note(hop, part, exact or peak, proved=exact is not None)
            for index, each in here.items():
                self._loads[hop][self._writes[index].flow.name] += sum(c.added_bps for c in each)

    def _utilisation(self, hop: Hop, added_bps: float) -> float:
        return (sum(self._loads[hop].values()) + added_bps) / self._capacities[hop]

    def _matters(self, hop: Hop, bound: Peak) -> bool:
        """Whether a bound leaves room for an overload, or for a new peak of the whole network."""
        highest = max(self.peaks.values(), default=0.0)
        known = max(self.peaks.get(hop, 0.0), min(FULL, highest * FULL))
        return self._utilisation(hop, bound.total_bps) > known

    def _note(self, hop: Hop, part: range, peak: Peak, proved: bool) -> None:
        utilisation = self._utilisation(hop, peak.total_bps)
        if utilisation <= self.peaks.get(hop, 0.0):
            return
        self.peaks[hop] = utilisation
        if utilisation <= FULL:
            return
        capacity = self._capacities[hop]
        link = f'the link from "{hop[0]}" to "{hop[1]}"'
        load = (
            f"{format_bps(utilisation * capacity)}, which is "
            f"{format_bps((utilisation - 1) * capacity)} over its capacity"
        )
        if proved:
            self.overloads[hop] = self._example(f"{link} can carry {load}", hop, part, peak)
        else:
            self.overloads[hop] = Violation(
                f"too many writes overlap to rule out that {link} carries up to {load}; "
                "let each step drain before the next"
            )

    def _example(self, problem: str, hop: Hop, part: range, peak: Peak) -> Violation:
        loads = defaultdict(float, self._loads[hop])
        for index, added in peak.added_bps.items():
            loads[self._writes[index].flow.name] += added
        carried = listing(
            f'{format_bps(loads[name])} of "{name}"'
            for name in sorted(loads, key=lambda name: -loads[name])
            if loads[name] > self._capacities[hop] * (FULL - 1)
        )
        times = {i: late for i, (_, late) in self._order.landings(part).items()} | {**peak.landings}
        landed = sorted((i for i in part if times[i] <= peak.time), key=times.__getitem__)
        since = f'"{self._writes[landed[-1]].id}" lands'
        age = format_time((peak.time - times[landed[-1]]) / TICKS_PER_SECOND)
        ids = tuple(self._writes[index].id for index in (*range(part.start), *landed))
        return Violation(f"{problem}, {age} after {since}: {carried}", ids)
