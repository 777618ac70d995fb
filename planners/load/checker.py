"""Judging an offer: can any order that the plan allows make a link drop a packet?"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

from planners.load.closure import AnyTiming
from planners.load.link import Limits, LinkFinding, Upstream, judge_link
from planners.load.messages import Explainer
from planners.load.offer import LinkOffer, Offer, Stream, Waits
from planners.load.order import Order
from planners.load.peak import WriteTiming
from planners.load.queues import bunching, excess_bits
from planners.load.ways import reach, turned_round
from planners.toolkit import Overloaded, Verdict, Violation
from topo.limits import FULL
from topo.network import Hop
from topo.scenario import Problem, Scenario

_MOST_VIOLATIONS = 10
_EXACT_ROUNDS, _OVERSHOOT = 1, 0.1


@dataclass(frozen=True)
class LoadVerdict:
    """What the links can suffer.

    `overloaded` links drop packets with or without the change, and `lost` bounds what the emptying
    of their queues can cost elsewhere. `waits` bounds the time in each queue, and `settle_s` the
    time after the plan until the queues are back to normal.
    """

    violations: Mapping[Hop, Violation] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    overloaded: Overloaded = field(default_factory=dict)
    lost: int = 0
    waits: Waits = field(default_factory=dict)
    links: Mapping[Hop, LinkFinding] = field(default_factory=dict)
    settle_s: float = 0.0
    streams: Callable[[], Iterable[Stream]] = tuple

    def added_to(self, verdict: Verdict) -> Verdict:
        """A verdict on all else, completed by these findings."""
        return Verdict(
            (*verdict.violations, *self.violations.values()),
            verdict.details,
            verdict.harm._replace(lost=verdict.harm.lost + self.lost),
            (*self.warnings, *verdict.warnings),
            self.overloaded,
            self.settle_s + verdict.settle_s,
            verdict.buffer_s,
        )


def check_any_timing(
    scenario: Scenario[Problem],
    order: Order,
    offer_with: Callable[[Waits], Offer],
    growth: float = 1.0,
) -> LoadVerdict:
    """Judge an offer without relying on the longest time of a write."""
    return check_load(scenario, order, offer_with, lambda _: AnyTiming(order), growth)


def check_load(
    scenario: Scenario[Problem],
    order: Order,
    offer_with: Callable[[Waits], Offer],
    timing_for: Callable[[Offer], WriteTiming],
    growth: float = 1.0,
    exact_peak: bool = False,
) -> LoadVerdict:
    """Judge the offer that `offer_with` makes. With `exact_peak`, the busiest link's is true.

    A backlog delays packets, which changes what the links beyond it are offered. So the offer is
    made again with the waits that were found, until they grow no more.
    """
    waits: dict[Hop, float] = {}
    own_waits: dict[Hop, float] = {}
    rounds = 0
    while True:
        offer = offer_behind_overload(
            scenario, lambda waits: offer_with(waits).times(growth), waits
        )
        links = _Links(scenario, offer, waits, own_waits)
        findings = dict(links.judge(timing_for(offer), exact_peak))
        grown = [hop for hop, it in findings.items() if it.backlog_s > waits.get(hop, 0.0) + 1e-9]
        if not grown or any(each.fault for each in findings.values()):
            return links.verdict(findings, Explainer(order, links.streams_on))
        for hop in grown:
            # Waits that feed each other only creep towards their limit, so later rounds overshoot.
            found = findings[hop]
            overshoot = 1 + _OVERSHOOT * max(rounds - _EXACT_ROUNDS, 0) ** 2
            waits[hop] = min(found.backlog_s * overshoot, found.limits.full_s)
            own_waits[hop] = min(found.own_bits / found.limits.capacity_bps, waits[hop])
        rounds += 1


def offer_behind_overload(
    scenario: Scenario[Problem], offer_with: Callable[[Waits], Offer], waits: Waits
) -> Offer:
    """The offer, in which a link that stays above its capacity holds packets in a full queue.

    One that the plan relieves is left out, as the harm bound allows for what its queue lets go.
    """
    offer = offer_with(waits)
    standing = {
        hop: limits.full_s
        for hop, link in offer.links.items()
        if (limits := Limits.of(scenario, hop, link)).saturated
        if not any(change.bps < 0 for change in link.changes)
    }
    return offer_with({**waits, **standing}) if standing else offer


class _Links:
    def __init__(
        self, scenario: Scenario[Problem], offer: Offer, waits: Waits, own_waits: Waits
    ) -> None:
        self._own_waits = own_waits
        self._scenario, self._offer, self._waits = scenario, offer, waits
        self._limits = {
            hop: Limits.of(scenario, hop, link, partial(self._bunched, hop))
            for hop, link in offer.links.items()
        }
        self._held_bits = cache(self._find_held_bits)
        self._coinciding = cache(self._find_coinciding)

    def judge(self, timing: WriteTiming, exact_peak: bool) -> Iterator[tuple[Hop, LinkFinding]]:
        links, limits, highest, faults = self._offer.links, self._limits, 0.0, 0
        # The fullest links go first, so that a cheap bound below their peak settles the rest.
        for hop in sorted(links, key=lambda it: -_most_bps(links[it]) / limits[it].capacity_bps):
            enough = highest * limits[hop].capacity_bps if exact_peak else math.inf
            spilling = self._spilling.get(hop, ())
            upstream = Upstream(
                self._jitter_bits.get(hop, 0.0),
                partial(self._intake, hop),
                sum(it.queue for it in spilling),
                sum(it.capacity_bps for it in spilling),
            )
            for finder in timing.finders(links[hop]):
                finding = judge_link(links[hop], limits[hop], upstream, finder, enough)
                if not finding.fault:
                    break
            yield hop, finding
            highest = max(highest, finding.utilisation)
            faults += bool(finding.fault)
            if faults == _MOST_VIOLATIONS and not exact_peak:
                return

    def verdict(self, findings: Mapping[Hop, LinkFinding], explain: Explainer) -> LoadVerdict:
        fullest = sorted(findings.items(), key=lambda item: -item[1].utilisation)
        overloaded = {hop: it for hop, it in fullest if it.limits.overloaded}
        lost = sum(  # each packet that a full queue lets out early can displace one later
            sum(it.queue for it in spilling) * max(it.receivers for it in self.streams_on(hop))
            for hop, spilling in self._spilling.items()
        )
        return LoadVerdict(
            {hop: explain.violation(hop, it) for hop, it in fullest if it.fault},
            tuple(explain.warnings(dict(fullest), lost)),
            {hop: self._exposed(hop) for hop, it in overloaded.items() if not it.fault},
            lost,
            {hop: it.wait_s for hop, it in fullest if it.wait_s},
            dict(fullest),
            max((it.settle_s(self._jitter_bits.get(hop, 0.0)) for hop, it in fullest), default=0.0),
            self._offer.streams,
        )

    def streams_on(self, hop: Hop) -> list[Stream]:
        return self._streams.get(hop, [])

    @cached_property
    def _all_streams(self) -> list[Stream]:
        return list(self._offer.streams())

    @cached_property
    def _streams(self) -> dict[Hop, list[Stream]]:
        crossing = defaultdict(list)
        for stream in self._all_streams:
            for hop in stream.feeds:
                crossing[hop].append(stream)
        return crossing

    @cached_property
    def _jitter_bits(self) -> dict[Hop, float]:
        """A queue that empties lets out what it held of every stream, faster than it was sent.

        Where that makes the next queue grow, it is the same excess again. So a stream pays for
        the bursts of each link on its way, but only once for what links pass on to each other.
        The first packet from each queue is left out, as it only changes which streams coincide.
        """
        between = defaultdict[tuple[Hop, Hop], float](float)
        for stream in self._all_streams if self._waits else ():
            fed, passed = turned_round(stream.feeds), dict[Hop, tuple[float, Hop]]()
            for hop in filter(self._waits.__contains__, stream.feeds):
                own_s = self._own_waits[hop]
                passed_on = self._waits[hop] - own_s, hop
                for later in filter(hop.__ne__, reach(fed[hop], fed)):
                    between[hop, later] += stream.bps * own_s
                    passed[later] = max(passed.get(later, passed_on), passed_on)
            for later, (wait_s, hop) in passed.items():
                between[hop, later] += stream.bps * wait_s
        bits: dict[Hop, float] = defaultdict(float)
        for (_, later), amount in between.items():
            bits[later] += max(amount - 8 * self._scenario.frame_bytes, 0.0)
        return bits

    def _bunched(self, hop: Hop, spare_bps: float, at_start: bool) -> int:
        """A stream that waits behind others which coincide then comes faster than it was sent."""
        if not (bits := self._held_bits(hop, at_start)):
            return 0
        limits = self._limits[hop]
        intake_bps = self._intake(hop) - limits.capacity_bps * FULL
        return math.ceil(excess_bits(spare_bps, 0.0, 0.0, bits, intake_bps) / limits.frame_bits)

    def _find_held_bits(self, hop: Hop, at_start: bool) -> float:
        """What can wait so on the way to a hop, in whole packets of each stream at each queue.

        Streams that come along are left out of the wait, as they count as coinciding here.
        """
        ways = []
        for stream in self.streams_on(hop):
            above = self._limits.keys() & reach(stream.feeds[hop], stream.feeds)
            if not at_start:
                ways.append((stream.bps, above))
            elif bps := stream.start.get(hop):
                ways.append((bps, set(filter(stream.start.get, above))))
        shares = {}
        for before, along in Counter(it for _, above in ways for it in above).items():
            streams, ahead = self._coinciding(before, at_start)
            shares[before] = min(ahead, streams - along) / self._limits[before].capacity_bps
        held = (bps * max(shares[it], 0.0) for bps, above in ways for it in above)
        return sum(map(math.floor, held)) * self._limits[hop].frame_bits

    def _find_coinciding(self, hop: Hop, at_start: bool) -> tuple[int, int]:
        """The streams of a link, and how many of their packets can wait at once."""
        limits, link = self._limits[hop], self._offer.links[hop]
        rises = [] if at_start else [it for it in link.changes if it.bps > 0]
        streams = link.streams + sum(it.streams for it in rises if it.streams > 0)
        utilisation = (link.bps + sum(it.bps for it in rises)) / limits.capacity_bps
        return streams - len(link.shares), min(bunching(streams, utilisation), limits.queue)

    def _intake(self, hop: Hop) -> float:
        """The most that the links which feed this one can bring."""
        network, feeders, direct = self._scenario.network, set[Hop](), 0.0
        for stream in self.streams_on(hop):
            direct += stream.bps * (not stream.feeds[hop])
            for before in stream.feeds[hop]:
                if network.link(*before).capacity_bps:
                    feeders.add(before)
                elif stream.feeds.get(before):
                    return math.inf
                else:  # straight from its source, at an even pace
                    direct += stream.bps
        return direct + sum(network.link(*before).capacity_bps or 0.0 for before in feeders)

    def _exposed(self, hop: Hop) -> frozenset[tuple[str, str]]:
        return frozenset(
            (stream.name, node)
            for stream in self.streams_on(hop)
            for _, node in reach([hop], turned_round(stream.feeds))
        )

    @cached_property
    def _spilling(self) -> dict[Hop, list[Limits]]:
        """For each link, the overloaded ones before it that the plan relieves."""
        found = defaultdict(list)
        for hop, limits in self._limits.items():
            if limits.overloaded and any(change.bps < 0 for change in limits.offer.changes):
                feds = (turned_round(stream.feeds) for stream in self.streams_on(hop))
                for later in {it for fed in feds for it in reach(fed[hop], fed)}:
                    if later in self._limits:
                        found[later].append(limits)
        return found


def _most_bps(link: LinkOffer) -> float:
    return link.bps + sum(it.bps for it in link.changes if it.bps > 0)
