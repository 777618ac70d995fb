"""Judging one link: its highest load, and the packets that its queue must hold.

Lasting load must fit the capacity. Bursts may exceed it if the queue holds their backlog, along
with the markers and the packets of streams that coincide. Each of those is a search for a peak,
with other weights. The cheap assumption that everything happens at once is tried first.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property, partial

from planners.load.offer import Burst, LinkOffer, Marker, RateStep, as_changes, lasting_and_bursts
from planners.load.order import Span, ticks
from planners.load.peak import Peak, PeakFinder
from planners.load.queues import MOST_BUNCHING, bunching, clumping, excess_bits
from topo.limits import FULL
from topo.network import Hop
from topo.scenario import Problem, Scenario

_LONGEST_DRAIN_S = 1e5
_SMALL_SHARE = 0.25
_MOST_BURSTS_APART = 24
"""With more bursts on a link, all are judged against its highest lasting load."""


class Fault(Enum):
    """Why a link can drop a packet."""

    RATE = auto()
    QUEUE = auto()
    MARKER = auto()


Bunched = Callable[[float, bool], int]
"""The packets that earlier queues can bunch, given the spare rate, and whether at the start."""


@dataclass(frozen=True)
class Limits:
    """A link's capacity and queue. `most_bps` is more where it is overloaded anyway."""

    capacity_bps: float
    queue: int
    frame_bits: int
    most_bps: float
    offer: LinkOffer
    bunched: Bunched

    @classmethod
    def of(
        cls,
        scenario: Scenario[Problem],
        hop: Hop,
        offer: LinkOffer,
        bunched: Bunched = lambda *_: 0,
    ) -> "Limits":
        """The limits of a hop that has a capacity."""
        link = scenario.network.link(*hop)
        capacity = link.capacity_bps
        assert capacity is not None
        most = max(capacity, offer.bps, offer.tolerated_bps)
        return cls(capacity, link.queue, 8 * scenario.frame_bytes, most, offer, bunched)

    @cached_property
    def crowded(self) -> bool:
        """Whether its streams can fill the queue at the start just by coinciding."""
        return not self._fits(self.queue, self.offer.bps, self.offer.streams, at_start=True)

    @property
    def saturated(self) -> bool:
        """Whether the link is above its capacity without the change."""
        return self.most_bps > self.capacity_bps * FULL

    @property
    def overloaded(self) -> bool:
        """Whether the link can drop packets without the change."""
        return self.saturated or self.crowded

    @property
    def full_s(self) -> float:
        """The wait in a full queue."""
        return self.queue * self.frame_bits / self.capacity_bps

    def holds(self, bps: float, streams: int, markers: int, backlog: int = 0) -> bool:
        """Whether the queue suffices. One marker coincides by chance, and the rest at will."""
        room = self.queue - backlog - max(markers - 1, 0)
        return self._fits(room, bps, streams + bool(markers))

    def coinciding(self, bps: float, streams: int, at_start: bool = False) -> int:
        """The packets that can wait because streams coincide, or come at an uneven pace."""
        even = bunching(streams, bps / self.capacity_bps)
        if even >= MOST_BUNCHING:
            return even
        spare_bps = max(self.capacity_bps - bps, 0.0)
        shares = (it for it in self.offer.shares if it.at_start or not at_start)
        clumps = [clumping(it, spare_bps) for it in shares]
        return min(max([even + self.bunched(spare_bps, at_start), *clumps]), MOST_BUNCHING)

    def _fits(self, room: int, bps: float, streams: int, at_start: bool = False) -> bool:
        return room >= MOST_BUNCHING or room >= self.coinciding(bps, streams, at_start)


@dataclass(frozen=True)
class Upstream:
    """What earlier links do: the bits that their queues can bunch, and the rate they can bring.

    Those that were overloaded can let out `spill` packets, at up to `spill_bps`, once relieved.
    """

    jitter_bits: float
    intake_bps: Callable[[], float]
    spill: int
    spill_bps: float


@dataclass
class LinkFinding:
    """The worst that one link can see. Its own bursts cause `own_bits` of the backlog."""

    offer: LinkOffer
    limits: Limits
    peak: Peak
    fault: Fault | None = None
    streams: int = 0
    markers: int = 0
    backlog_bits: float = 0.0
    own_bits: float = 0.0
    bursts: Sequence[Burst] = field(default_factory=tuple)
    example: Peak = field(default_factory=Peak)

    @property
    def peak_bps(self) -> float:
        """The highest rate that the link is offered, or a bound on it."""
        return self.offer.bps + self.peak.added

    @property
    def utilisation(self) -> float:
        """That rate as a share of the capacity."""
        return self.peak_bps / self.limits.capacity_bps

    @property
    def utilisation_at_rest(self) -> float:
        """The higher of the utilisations before and after the plan."""
        at_end_bps = self.limits.capacity_bps - self._spare_at_end_bps
        return max(self.offer.bps, at_end_bps, 1.0) / self.limits.capacity_bps

    @property
    def needed(self) -> int:
        """The queue that holds the backlog, the markers and all streams that may coincide."""
        coinciding = self.limits.coinciding(self.peak_bps, self.streams + bool(self.markers))
        return self.backlog + max(self.markers - 1, 0) + coinciding

    @property
    def clumps_at_end(self) -> int:
        """The queue for the shares that stay, whose clumps are independent and in time coincide."""
        spare_bps = max(self._spare_at_end_bps, 0.0)
        clumps = (clumping(it, spare_bps) for it in self.offer.shares if it.at_end)
        return math.ceil(math.hypot(*clumps))

    @property
    def _spare_at_end_bps(self) -> float:
        return self.limits.capacity_bps - self.offer.bps - sum(it.bps for it in self.offer.changes)

    @property
    def backlog(self) -> int:
        """The backlog in whole packets."""
        return math.ceil(self.backlog_bits / self.limits.frame_bits - 1e-6)

    @property
    def backlog_s(self) -> float:
        """The wait behind the backlog."""
        return min(self.backlog_bits / self.limits.capacity_bps, self.limits.full_s)

    def settle_s(self, jitter_bits: float) -> float:
        """The time after the last change until the queue is back to normal, if it ever is."""
        limits, spare_bps = self.limits, self._spare_at_end_bps
        if limits.saturated:
            return limits.queue * limits.frame_bits / spare_bps if spare_bps > 0 else 0.0
        if not self.backlog:
            return 0.0
        return (self.backlog_bits + jitter_bits) / spare_bps if spare_bps > 0 else math.inf

    @property
    def wait_s(self) -> float:
        """The longest wait of a packet, behind other streams or behind a clump of one.

        Markers are too small to add to it.
        """
        limits, ahead = self.limits, max(self.streams - 1, 0)
        if limits.saturated:
            return limits.full_s
        if ahead < min(limits.queue, MOST_BUNCHING):
            spare_bps = max(limits.capacity_bps - self.peak_bps, 0.0)
            clumps = math.hypot(*(clumping(it, spare_bps) for it in self.offer.shares))
            ahead = max(ahead, math.ceil(clumps), limits.coinciding(self.peak_bps, self.streams))
        return min((self.backlog + ahead) / limits.queue, 1) * limits.full_s


def judge_link(
    offer: LinkOffer, limits: Limits, upstream: Upstream, finder: PeakFinder, enough_bps: float
) -> LinkFinding:
    """The finding. Its peak may be a mere bound while that is below `enough_bps` and harmless."""
    every, room = offer.changes + as_changes(offer.bursts), limits.most_bps * FULL - offer.bps
    found = LinkFinding(offer, limits, finder.peak(every, min(room, enough_bps - offer.bps)))
    # Too much at the worst moment. That is a fault unless bursts alone cause the excess.
    if found.peak.added > room:
        lasting, bursts = lasting_and_bursts(offer)
        found.example = finder.peak(lasting, -math.inf) if bursts else found.peak
        if found.example.added > room:
            found.fault = Fault.RATE
            return found
        if limits.saturated:  # its queue is full already, and one packet more is lost in the noise
            found.fault = Fault.RATE if sum(it.bits for it in bursts) > limits.frame_bits else None
            found.example = found.peak
        else:
            _find_backlog(found, lasting, bursts, upstream, finder)
    # The rates fit, but a queue further up can still let out a burst.
    elif upstream.jitter_bits and not limits.saturated:
        spare_bps = max(limits.capacity_bps - found.peak_bps, 0.0)
        intake_bps = upstream.intake_bps() - limits.capacity_bps * FULL
        found.backlog_bits = excess_bits(spare_bps, 0.0, 0.0, upstream.jitter_bits, intake_bps)
        found.example = found.peak
    vital = any(marker.vital for marker in offer.markers)
    if vital and limits.overloaded:
        found.fault = found.fault or Fault.MARKER
    if not limits.saturated:
        _count_packets(found, every, finder)
    if vital and upstream.spill and _is_flooded(found, upstream):
        found.fault = found.fault or Fault.MARKER
    return found


def _is_flooded(found: LinkFinding, upstream: Upstream) -> bool:
    too_fast = found.peak_bps + upstream.spill_bps > found.limits.capacity_bps * FULL
    return too_fast and found.needed + upstream.spill > found.limits.queue


def _count_packets(found: LinkFinding, every: Sequence[RateStep], finder: PeakFinder) -> None:
    """Count streams and markers, as if all were there at once unless the queue is too short."""
    offer, limits = found.offer, found.limits
    found.streams = offer.streams + sum(it.streams for it in every if it.streams > 0)
    found.markers = len(offer.markers)

    def holds(markers: int) -> bool:
        return limits.holds(found.peak_bps, found.streams, markers, found.backlog)

    def most_markers() -> Peak:
        counts = range(1, min(len(offer.markers), limits.queue + 1) + 1)
        harmless = bisect_left(counts, True, key=lambda count: not holds(count))
        most = finder.peak(_steps((it, 1.0) for it in offer.markers), harmless)
        found.markers = round(most.added)
        return most

    if holds(found.markers) or (holds(1) and holds(round(most_markers().added))):
        return
    # Weighing each change by its streams finds the most that can be there at once.
    fullest = finder.peak([it._replace(bps=it.streams) for it in every if it.streams], 0)
    found.streams = offer.streams + round(fullest.added)
    if not found.peak.exact:
        found.peak = finder.peak(every, -math.inf)  # streams coincide less on a lighter link
    if offer.markers:
        most = most_markers()
        fullest = most if holds(1) else fullest
    worse = found.backlog or found.streams > offer.streams or found.peak_bps > offer.bps * FULL
    if not holds(found.markers) and (worse or not limits.crowded):
        found.fault = found.fault or Fault.QUEUE
        found.example = found.example if found.backlog else fullest


def _find_backlog(
    found: LinkFinding,
    lasting: Sequence[RateStep],
    bursts: Sequence[Burst],
    upstream: Upstream,
    finder: PeakFinder,
) -> None:
    """Set the backlog that bursts can build, on top of the lasting load."""
    offer, limits = found.offer, found.limits
    intake_bps = upstream.intake_bps() - limits.capacity_bps * FULL
    lasting_bps = offer.bps + found.example.added

    def backlog(during: Burst | None) -> tuple[float, float, Peak]:
        """For the busy periods that begin with this burst, or for any.

        A busy period ends once the spare capacity has carried off the bursts within it. So bursts
        add up unless that much time lies between them, and the time grows with what adds up.
        """
        drain_s = 0.0
        while True:
            drain = ticks(drain_s)
            volume = _given(during, drain, _steps(((it, it.bits) for it in bursts), drain), finder)
            load_bps = lasting_bps
            if during:
                load_bps = offer.bps + _given(during, drain, lasting, finder).added
            spare_bps = max(limits.capacity_bps - load_bps, 0.0)
            needs_s = (volume.added + upstream.jitter_bits) / spare_bps if spare_bps else math.inf
            if min(needs_s, _LONGEST_DRAIN_S) <= drain_s:
                break
            drain_s = min(needs_s, _LONGEST_DRAIN_S)
        rate = _given(during, drain, _steps((it, it.bps) for it in bursts), finder)
        excess = partial(excess_bits, spare_bps, volume.added, rate.added)
        return excess(upstream.jitter_bits, intake_bps), excess(0.0, intake_bps), volume

    worst = [backlog(None)]
    # Burst by burst is slow on a link with many changes, so there it must have much to gain.
    small = _SMALL_SHARE * limits.queue * limits.frame_bits * (len(lasting) > _MOST_BURSTS_APART)
    if worst[0][0] > small and not upstream.jitter_bits and len(bursts) <= _MOST_BURSTS_APART:
        worst = [backlog(burst) for burst in bursts]
    found.backlog_bits, _, found.example = max(worst, key=lambda each: each[0])
    found.own_bits = max(own for _, own, _ in worst)
    together = {change.operation for change in found.example.changes if change.bps > 0}
    together -= {change.operation for change in found.example.changes if change.bps < 0}
    found.bursts = [burst for burst in bursts if burst.operation in together]


def _steps(weighted: Iterable[tuple[Burst | Marker, float]], longer: int = 0) -> list[RateStep]:
    """Changes that hold each weight while its burst or marker lasts, and `longer`."""
    return as_changes(
        Burst(it.operation, it.stream, weight, 0.0, _extended(it.during, longer))
        for it, weight in weighted
    )


def _extended(during: Span, longer: int) -> Span:
    return during[0], max(during[1] + longer, during[0] + 1)


def _given(
    burst: Burst | None, longer: int, changes: Sequence[RateStep], finder: PeakFinder
) -> Peak:
    """The peak of the changes while a burst lasts: a great bonus draws the search to that time."""
    if burst is None:
        return finder.peak(changes, -math.inf)
    bonus = _steps([(burst, 2 * sum(abs(it.bps) for it in changes) + 1)], longer)
    bonus = [it._replace(way=("bonus", it.way)) for it in bonus]
    peak = finder.peak([*changes, *bonus], -math.inf)
    return Peak([it for it in peak.changes if it not in bonus], peak.landed, peak.age, peak.exact)
