"""What a plan offers to each link, in terms that name no kind of change."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

from planners.load.order import TICKS_PER_SECOND, Span, ticks
from topo.network import Hop, Network, Route
from topo.scenario import Problem, Scenario

Waits = Mapping[Hop, float]
"""The longest that a packet waits in the queue of each hop, in seconds."""

Feeds = Mapping[Hop, Collection[Hop]]
"""For each hop that a stream may cross, the hops that it may come by. Its first hop has none."""


class RateStep(NamedTuple):
    """An operation adds a rate to a link, or takes one away, `travel` after it lands.

    `streams` is the change in the number of streams there. Changes of one stream that come by the
    same `way` take the same time to reach the link.
    """

    operation: str
    stream: str
    bps: float
    streams: int
    travel: Span = (0, 0)
    way: Hashable = None


class Burst(NamedTuple):
    """A stream meets itself: `bits` more arrive, at up to `bps`, `during` a time after landing."""

    operation: str
    stream: str
    bps: float
    bits: float
    during: Span


class Marker(NamedTuple):
    """An operation puts one packet in the queue. If that is `vital`, its loss hurts the stream."""

    operation: str
    stream: str
    during: Span
    vital: bool


class Share(NamedTuple):
    """Part of a split flow, at its highest rate. It takes this many separate `ranges` of points."""

    bps: float
    ranges: int
    at_start: bool
    at_end: bool


@dataclass(slots=True)
class LinkOffer:
    """One direction of a link that has a capacity: its load at the start, and what follows.

    `tolerated_bps` is a load above the capacity that the link had before, and may reach again.
    """

    bps: float = 0.0
    streams: int = 0
    changes: list[RateStep] = field(default_factory=list)
    bursts: list[Burst] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    shares: list[Share] = field(default_factory=list)
    tolerated_bps: float = 0.0

    def add(self, other: "LinkOffer") -> None:
        """Take in what other streams offer to the same link."""
        self.bps += other.bps
        self.streams += other.streams
        self.changes += other.changes
        self.bursts += other.bursts
        self.markers += other.markers
        self.shares += other.shares


@dataclass(frozen=True)
class Stream:
    """One stream's ways through the network, and its rate on each hop at the start."""

    name: str
    bps: float
    start: Mapping[Hop, float]
    feeds: Feeds
    receivers: int = 1
    burst: int = 1


@dataclass(frozen=True)
class Offer:
    """`streams` is called only where some link is in doubt, as there may be very many."""

    links: Mapping[Hop, LinkOffer]
    streams: Callable[[], Iterable[Stream]]

    def times(self, growth: float) -> "Offer":
        """The offer with all rates multiplied by a factor."""
        if growth == 1:
            return self
        links = {
            hop: replace(
                link,
                bps=link.bps * growth,
                changes=[step._replace(bps=step.bps * growth) for step in link.changes],
                bursts=[b._replace(bps=b.bps * growth, bits=b.bits * growth) for b in link.bursts],
                shares=[share._replace(bps=share.bps * growth) for share in link.shares],
            )
            for hop, link in self.links.items()
        }

        def streams() -> Iterable[Stream]:
            for stream in self.streams():
                start = {hop: bps * growth for hop, bps in stream.start.items()}
                yield replace(stream, bps=stream.bps * growth, start=start)

        return Offer(links, streams)


def full_queues(scenario: Scenario[Problem]) -> Waits:
    """The waits that no load can exceed."""
    return {
        hop: link.queue * 8 * scenario.frame_bytes / link.capacity_bps
        for link in scenario.network.links
        for hop in ((link.a, link.b), (link.b, link.a))
        if link.capacity_bps
    }


def path_stream(name: str, bps: float, start_bps: float, *paths: Route) -> Stream:
    """A stream that starts on the first of these paths, and may take the others."""
    feeds: dict[Hop, set[Hop]] = defaultdict(set)
    for path in paths:
        feeds.setdefault((path[0], path[1]), set())
        for before, hop in pairwise(pairwise(path)):
            feeds[hop].add(before)
    return Stream(name, bps, dict.fromkeys(pairwise(paths[0]), start_bps), feeds)


def travel_along(network: Network, path: Route, waits: Waits) -> list[Span]:
    """For each hop of a path, how long a packet takes from the first switch to its queue."""
    low, high = switching = ticks(network.switching_delay.low), ticks(network.switching_delay.high)
    spans = []
    for hop in pairwise(path):
        spans.append((low, high))
        delay = network.link(*hop).delay
        low += ticks(delay.low) + switching[0]
        high += ticks(delay.high) + switching[1] + ticks(waits.get(hop, 0.0))
    return spans


def worst_moment(change: RateStep) -> int:
    """What is added counts from the earliest time, and what is taken away until the latest."""
    return change.travel[change.bps < 0]


def as_changes(bursts: Iterable[Burst]) -> list[RateStep]:
    """Each burst as a rise and a fall."""
    return [
        RateStep(each.operation, each.stream, sign * each.bps, sign, (time, time), (number, sign))
        for number, each in enumerate(bursts)
        for sign, time in zip((1, -1), each.during, strict=True)
    ]


def lasting_and_bursts(link: LinkOffer) -> tuple[list[RateStep], list[Burst]]:
    """The changes without what each operation adds only for a moment, and all the bursts.

    A burst is where one operation takes a link above both the load that it finds and the load that
    it leaves. No order of operations avoids that, so it is what the queue is kept for.
    """
    by_operation = defaultdict(list)
    for change in link.changes:
        by_operation[change.operation].append(change)
    lasting, bursts = [], list(link.bursts)
    for own in by_operation.values():
        if len(own) == 1:
            lasting += own
        else:
            _cut_peak(own, lasting, bursts)
    return lasting, bursts


def _cut_peak(own: Sequence[RateStep], lasting: list[RateStep], bursts: list[Burst]) -> None:
    """Part one operation's changes into a burst, and what lasts once that is cut off."""
    steps: dict[int, float] = defaultdict(float)
    for change in own:
        steps[worst_moment(change)] += change.bps
    times = sorted(steps)
    levels = list(accumulate(steps[time] for time in times))
    ceiling = max(0.0, levels[-1])
    above = [
        (start, stop, level - ceiling)
        for (start, stop), level in zip(pairwise(times), levels, strict=False)
        if level > ceiling + 1e-6
    ]
    if not above:
        lasting += own
        return
    operation, stream = own[0].operation, own[0].stream
    bits = sum((stop - start) * bps for start, stop, bps in above) / TICKS_PER_SECOND
    during = above[0][0], above[-1][1]
    bursts.append(Burst(operation, stream, max(bps for _, _, bps in above), bits, during))
    capped = [0.0, *(min(level, ceiling) for level in levels)]
    lasting += (
        RateStep(operation, stream, after - before, 0, (time, time), (operation, time))
        for time, (before, after) in zip(times, pairwise(capped), strict=True)
        if after != before
    )
