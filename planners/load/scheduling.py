"""For planners: the dependencies that keep a plan within the links' capacities and queues.

1. `sequence.find_sequence` puts the operations in a line in which each finds the room it needs.
2. Along that line, each operation is given room of its own on every link: spare room, or room that
   an earlier operation leaves, which it then waits for. No room is given twice, so every order that
   respects the waits fits. Operations with room to spare wait for nothing.
3. Bursts and markers share a link's queue. If only k of them fit, each waits for the kth before it.

The load checker then judges the result. Where it objects, the next attempt keeps spare room for
bursts so as not to rely on queues, and the last keeps them strictly apart from all else on their
links. If it still objects, its words say what is in the way.
"""

import math
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from planners.load.checker import check_any_timing, offer_behind_overload
from planners.load.offer import LinkOffer, Offer, Waits
from planners.load.order import TICKS_PER_SECOND, Order
from planners.load.queues import excess_bits
from planners.load.sequence import TightLink, Use, find_sequence
from planners.plan import Operation
from topo.errors import UnsafeError
from topo.network import Hop
from topo.scenario import Problem, Scenario

_LONGEST_DRAIN_S = 60.0
_MOST_REASONS = 8
_MANY_USES = 64
"""With more, lanes allow for all streams at once. That costs few lanes, and is quick to check."""


class NoRoomError(UnsafeError):
    """No order was found. `links` holds what is offered to those that are in the way."""

    def __init__(self, message: str, links: Mapping[Hop, LinkOffer] | None = None) -> None:
        super().__init__(message)
        self.links = links or {}


def make_room(
    scenario: Scenario[Problem],
    operations: Sequence[Operation],
    offer_with: Callable[[Waits], Offer],
) -> Sequence[Operation]:
    """The operations in dependency order, with more dependencies. Raises `UnsafeError`."""
    order, waits = Order(operations, scenario.write_latency), dict[Hop, float]()
    for headroom, apart in ((False, False), (True, False), (False, True)):
        links = [
            tight
            for hop, link in offer_behind_overload(scenario, offer_with, waits).links.items()
            if (tight := TightLink.of(scenario, hop, link, order, headroom))
        ]
        if not links:
            return operations
        if (headroom or apart) and not any(
            it.bursts for link in links for it in link.uses.values()
        ):
            break
        sequence = find_sequence(order, links)
        scheduled = _Dependencies(order, sequence).around(links, apart)
        checked = Order(scheduled, scenario.write_latency)
        verdict = check_any_timing(scenario, checked, offer_with)
        if not verdict.violations:
            return scheduled
        waits = {hop: it.backlog_s for hop, it in verdict.links.items() if it.backlog}
    reasons = [each.problem for each in verdict.violations.values()][:_MOST_REASONS]
    opening = "no order was found that keeps every link within its capacity and queue:"
    raise NoRoomError(
        "\n  ".join([opening, *reasons]),
        {hop: verdict.links[hop].offer for hop in verdict.violations},
    )


class _Dependencies:
    def __init__(self, order: Order, sequence: Sequence[int]) -> None:
        self._order, self._sequence = order, sequence
        self._rank = {position: rank for rank, position in enumerate(sequence)}
        self._after = defaultdict[int, dict[int, None]](dict)
        self._wait = defaultdict[int, int](int)

    def around(self, links: Sequence[TightLink], apart: bool) -> list[Operation]:
        for link in links:
            uses = sorted(link.uses.values(), key=lambda use: self._rank[use.position])
            most_bps = self._share(uses, link.spare_bps, lambda use: use.bps)
            most_streams = self._share(uses, link.spare_streams, lambda use: use.streams)
            queueing = [use for use in uses if use.burst_bps or use.markers]
            lanes, drain_s = _lanes(link, queueing, most_bps, round(most_streams))
            if not lanes or (apart and any(use.burst_bps for use in queueing)):
                self._one_by_one(link, uses)
                continue
            # Each waits for the one that is `lanes` before it, so at most that many overlap.
            for earlier, later in zip(queueing, queueing[lanes:], strict=False):
                self._await(later, earlier, drain_s)
        return [self._operation(position) for position in self._sequence]

    def _share(self, uses: Sequence[Use], spare: float, amount: Callable[[Use], float]) -> float:
        """Hand out the room of one link. Gives the most by which its load can rise."""
        lots: deque[tuple[Use, float]] = deque()
        risen = 0.0
        for use in uses:
            if (wanted := amount(use)) < 0:
                lots.append((use, -wanted))
                continue
            free = max(min(wanted, spare - risen), 0.0)
            wanted, risen = wanted - free, risen + free
            while lots and wanted > 1e-6:
                giver, size = lots.popleft()
                self._await(use, giver)
                if size > wanted + 1e-6:
                    lots.appendleft((giver, size - wanted))
                wanted -= size
            risen += max(
                wanted, 0.0
            )  # there is no room, and the checker will say how much is missing
        return risen

    def _one_by_one(self, link: TightLink, uses: Sequence[Use]) -> None:
        """Each use of a link waits for the last, and after a burst until a full queue is empty."""
        loads = accumulate((use.bps for use in uses), initial=link.offer.bps)
        for (earlier, later), load_bps in zip(pairwise(uses), list(loads)[1:], strict=False):
            bits = earlier.burst_bits + link.limits.queue * link.limits.frame_bits
            spare_bps = link.limits.capacity_bps - load_bps
            self._await(later, earlier, _drain_s(bits, spare_bps) if earlier.burst_bps else 0.0)

    def _await(self, later: Use, earlier: Use, drain_s: float = 0.0) -> None:
        self._after[later.position][earlier.position] = None
        wait = earlier.lasts + math.ceil(drain_s * TICKS_PER_SECOND)
        self._wait[later.position] = max(self._wait[later.position], wait)

    def _operation(self, position: int) -> Operation:
        operation = self._order.operations[position]
        if position not in self._after:
            return operation
        after = dict.fromkeys((*operation.after, *self._order.ids(self._after[position])))
        wait_s = max(operation.wait_s, self._wait[position] / TICKS_PER_SECOND)
        return replace(operation, after=tuple(after), wait_s=wait_s)


def _lanes(link: TightLink, uses: Sequence[Use], bps: float, streams: int) -> tuple[int, float]:
    """How many of these uses a link takes at once, and the time its queue then needs to empty."""
    limits, load_bps = link.limits, link.offer.bps + bps
    spare_bps = max(limits.capacity_bps - load_bps, 0.0)
    rates, volumes, bursts, markers = (
        list(accumulate(sorted(column, reverse=True), initial=0))
        for column in (
            [use.burst_bps for use in uses],
            [use.burst_bits for use in uses],
            [use.bursts for use in uses],
            [use.markers for use in uses],
        )
    )

    most_bps = spare_bps + 1e-3 if link.headroom_bps else math.inf

    everything = link.offer.bps + rates[-1] + sum(max(use.bps, 0.0) for use in link.uses.values())
    streams = streams if len(uses) <= _MANY_USES else len(link.uses) + round(bursts[-1])

    def overflows(count: int) -> bool:
        bits = excess_bits(spare_bps, volumes[count], rates[count], 0.0, math.inf)
        present = link.offer.streams + streams + round(bursts[count])
        backlog = math.ceil(bits / limits.frame_bits)
        return rates[count] > most_bps or not limits.holds(
            load_bps + rates[count] if len(uses) <= _MANY_USES else everything,
            present,
            round(markers[count]),
            backlog,
        )

    if not uses or not overflows(len(uses)):
        return len(uses) or 1, 0.0
    lanes = bisect_left(range(1, len(uses)), True, key=overflows)
    bits = volumes[lanes] + limits.queue * limits.frame_bits
    return lanes, _drain_s(bits, spare_bps) if rates[lanes] > spare_bps + 1e-3 else 0.0


def _drain_s(bits: float, spare_bps: float) -> float:
    """No wait helps on a link that has next to nothing to spare."""
    seconds = bits / spare_bps if spare_bps > 0 else math.inf
    return seconds if seconds <= _LONGEST_DRAIN_S else 0.0
