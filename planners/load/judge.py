"""Judging every link of an offer: cheaply at first, and more closely where that is not enough."""

import math
from collections.abc import Collection, Mapping, Set
from dataclasses import replace

from planners.load.findings import Fault, LinkFinding
from planners.load.link import Events, LoadSearch, Rates, find_rates
from planners.load.overload import (
    behind,
    behind_relief,
    bunching_others,
    can_exceed,
    changing_their_way,
    is_returning,
    newcomers,
    once_relieved,
    shielded_streams,
    spills,
)
from planners.load.peak import PeakFinder, WriteTiming
from planners.load.queues import Loads, Need, queue_needed
from planners.load.server import Jitter, Load
from planners.load.traffic import Traffic
from planners.load.ways import reach
from topo.limits import FULL
from topo.network import Hop

MOST_FAULTS = 10
"""With more links at fault, the slowest search is not tried on them."""


class Judge:
    """Each look gives bounds that hold, so the first look without a fault settles the matter.

    With `exact_peak`, the peak of the busiest link is the true one. `sizes` replace some queues.
    """

    def __init__(
        self,
        traffic: Traffic,
        timing: WriteTiming,
        exact_peak: bool = False,
        sizes: Mapping[Hop, int] | None = None,
    ) -> None:
        self._traffic, self._exact_peak, self._sizes = traffic, exact_peak, sizes or {}
        self.queues = traffic.queues(sizes)
        self._limits = {
            hop: replace(limits, queue=self._sizes.get(hop, limits.queue))
            for hop, limits in traffic.limits.items()
        }
        self._finders = {hop: timing.finders(link) for hop, link in traffic.offer.links.items()}
        self._rates: dict[Hop, Rates] = {}
        self._loads: dict[Hop, Loads] = {}
        self._jitters = dict(zip(traffic.hops, self.queues.jitters(), strict=True))
        self._needs_at_start: dict[Hop, Need] = {}
        self._looked_at: dict[Hop, tuple[PeakFinder, Jitter]] = {}
        self._too_fast: set[Hop] = set()

    def findings(self, first_look_only: bool = False) -> dict[Hop, LinkFinding]:
        """The finding of each link."""
        self._first_look()
        thorough = self._traffic.is_small
        found = self._judge_queues(thorough)
        # Behind a link that is over its capacity, a closer look at the queues tells nothing.
        if self._too_fast or first_look_only:
            return found
        for finder, everywhere in ((0, False), (0, True), (-1, False), (-1, True)):
            doubts = [hop for hop, finding in found.items() if self._is_in_doubt(finding)]
            faults = sum(bool(finding.fault) for finding in found.values())
            if not doubts or (finder and faults > MOST_FAULTS):
                break
            earlier = dict(self._loads), dict(self._rates)
            for hop in self._before(doubts) if everywhere else doubts:
                self._closer_look(hop, self._finders[hop][finder])
            if (self._loads, self._rates) != earlier or not thorough:
                found, thorough = self._judge_queues(thorough=True), True
        return found

    def _is_in_doubt(self, finding: LinkFinding) -> bool:
        if finding.fault in (Fault.QUEUE, Fault.MARKER):
            return True
        return bool(finding.need.chance) and self._traffic.is_small

    def _before(self, hops: Collection[Hop]) -> list[Hop]:
        """These links, and all whose queues can affect them."""
        found = reach(hops, self._traffic.feeders)
        return [hop for hop in self._traffic.hops if hop in found]

    def _first_look(self) -> None:
        links, highest = self._traffic.offer.links, 0.0

        def fullness(hop: Hop) -> float:
            rises = sum(step.bps for step in links[hop].changes if step.bps > 0)
            return (links[hop].bps + rises) / self._limits[hop].capacity_bps

        # The fullest links go first, so that a cheap bound below their peak settles the rest.
        for hop in sorted(links, key=fullness, reverse=True):
            events, limits = self._traffic.events[hop], self._limits[hop]
            room = limits.most_bps * FULL - events.offer.bps
            enough = math.inf
            if self._exact_peak:
                enough = highest * limits.capacity_bps - events.offer.bps
            elif len(self._too_fast) >= MOST_FAULTS:
                room = math.inf  # the plan has failed, and further examples would only take time
            for finder in self._finders[hop]:
                rates = find_rates(events, limits, finder, room, enough)
                if not (too_fast := self._is_too_fast(hop, rates, room)):
                    break
            if too_fast:
                self._too_fast.add(hop)
            highest = max(highest, (events.offer.bps + rates.peak.added) / limits.capacity_bps)
            self._rates[hop] = rates
            self._loads[hop] = self._search(hop, events, rates, self._finders[hop][0], False)

    def _is_too_fast(self, hop: Hop, rates: Rates, room_bps: float) -> bool:
        """Lasting load must fit the capacity. Bursts may exceed it, unless the queue is full."""
        if rates.lasting.added > room_bps:
            return True
        limits, bursts = self._limits[hop], self._traffic.events[hop].bursts
        # Less than one packet more is lost in the noise of a link that drops anyway.
        is_noticed = sum(burst.bits for burst in bursts) > limits.frame_bits
        return limits.saturated and rates.peak.added > room_bps and is_noticed

    def _closer_look(self, hop: Hop, finder: PeakFinder) -> None:
        events, rates = self._traffic.events[hop], self._rates[hop]
        if self._looked_at.get(hop) == (finder, self._jitters[hop]):
            return
        self._looked_at[hop] = finder, self._jitters[hop]
        if not (rates.lasting.exact and rates.peak.exact) or finder is not self._finders[hop][0]:
            closer = find_rates(events, self._limits[hop], finder, math.inf, -math.inf)
            # A search can run out of its budget, and an earlier one may have used a better finder.
            self._rates[hop] = rates = Rates(
                min(closer.lasting, rates.lasting, key=lambda peak: peak.added),
                min(closer.peak, rates.peak, key=lambda peak: peak.added),
            )
        self._loads[hop] = self._search(hop, events, rates, finder, True)

    def _search(
        self, hop: Hop, events: Events, rates: Rates, finder: PeakFinder, exact: bool
    ) -> Loads:
        server, limits = self._traffic.servers[hop], self._limits[hop]
        lasting_bps = events.offer.bps + rates.lasting.added
        if lasting_bps > limits.capacity_bps * FULL:
            # What is too much is dropped. The wait still varies as it would on a link just full.
            return Loads(Load(server.capacity, server.capacity))
        jitter = self._jitters[hop]
        return LoadSearch(events, server, limits.queue, jitter, finder, exact).loads(rates)

    def _judge_queues(self, thorough: bool) -> dict[Hop, LinkFinding]:
        traffic, found = self._traffic, {}
        rounds = traffic.rounds if thorough else 0
        needs = self.queues.needs([self._loads[hop] for hop in traffic.hops], rounds)
        for hop, need in zip(traffic.hops, needs, strict=True):
            self._jitters[hop] = need.surroundings.jitter
            finding = found[hop] = LinkFinding(
                traffic.events[hop],
                self._limits[hop],
                self._rates[hop],
                self._loads[hop].overall,
                need,
            )
            if finding.limits.saturated:
                self._judge_saturated(hop, finding)
            elif need.queue > finding.limits.queue and (
                not self._too_fast or finding.utilisation > FULL
            ):
                finding.fault = Fault.QUEUE
                if thorough:
                    self._excuse_if_crowded(hop, finding)
            if hop in self._too_fast:
                finding.fault = Fault.RATE
        overloaded = {hop for hop, finding in found.items() if finding.overloaded}
        relieved = behind_relief(traffic, overloaded)
        for hop in overloaded & behind(traffic, overloaded):
            self._judge_shielded(hop, found[hop], overloaded, hop in relieved)
        for hop, spilling in spills(traffic).items():
            finding = found[hop]
            spill_bps = sum(limits.capacity_bps for limits in spilling)
            too_fast = finding.peak_bps + spill_bps > finding.limits.capacity_bps * FULL
            too_many = finding.need.queue + sum(limits.queue for limits in spilling)
            if _has_vital_marker(finding) and too_fast and too_many > finding.limits.queue:
                finding.fault = finding.fault or Fault.MARKER
        return found

    def _judge_shielded(
        self, hop: Hop, finding: LinkFinding, overloaded: Set[Hop], is_relieved: bool
    ) -> None:
        """A link behind an overloaded one may only seem overloaded, and then become so."""
        if finding.fault or is_returning(finding.offer):
            return
        finding.shielded = shielded_streams(self._traffic, hop, overloaded)
        if not finding.shielded:
            return
        if not finding.limits.saturated:
            # Paced streams on a link that the plan relieves too get a warning instead.
            is_paced = self._traffic.servers[hop].largest_burst == 1
            finding.in_doubt = (
                is_relieved and is_paced and finding.offer.end_bps < finding.offer.bps
            )
            finding.fault = Fault.QUEUE if is_relieved and not finding.in_doubt else None
        elif is_relieved and can_exceed(self._traffic, hop):
            finding.fault = Fault.UNSHIELDED
        elif self._is_disturbed(hop, finding):
            finding.fault = Fault.DISTURBED
        finding.overloaded = not finding.fault

    def _is_disturbed(self, hop: Hop, finding: LinkFinding) -> bool:
        """Whether the plan can change the pace at which a link's streams reach it."""
        finding.disturbing = changing_their_way(self._traffic, hop)
        finding.disturbing |= bunching_others(self._traffic, hop, self._before([hop]))
        return bool(finding.disturbing)

    def _judge_saturated(self, hop: Hop, finding: LinkFinding) -> None:
        finding.overloaded = True
        if _has_vital_marker(finding):
            finding.fault = Fault.MARKER
        elif not is_returning(finding.offer) and not self._spares_newcomers(hop, finding):
            finding.fault = Fault.NEWCOMER

    def _excuse_if_crowded(self, hop: Hop, finding: LinkFinding) -> None:
        """A queue is not the plan's fault if it is too short anyway, and gets nothing more."""
        if not self._needs_at_start:
            start = self._traffic.at_start
            self._needs_at_start = start.needs_at_rest(start.rounds, self._sizes)
        offer, at_start, need = finding.offer, self._needs_at_start[hop], finding.need
        server, queue = self._traffic.servers[hop], finding.limits.queue
        if at_start.queue > queue:
            finding.overloaded = True
            # The small packets of the plan make clumps too, of less than one packet each.
            more = need.surroundings.clumped - at_start.surroundings.clumped
            is_clumpier = more >= 1 + finding.load.small_work
            spared = is_returning(offer) or (
                not self._is_disturbed(hop, finding) and self._spares_newcomers(hop, finding)
            )
        elif is_returning(offer):  # it may have been crowded before the change that this undoes
            rate = offer.end_bps / server.frame_bits
            at_end = Load(rate, rate, finding.events.bursts_at_end)
            finding.overloaded = queue_needed(server, at_end, need.surroundings, queue) > queue
            is_clumpier = finding.peak_bps > finding.limits.capacity_bps * FULL
            spared = finding.overloaded
        else:
            return
        if spared and not is_clumpier and not _has_vital_marker(finding):
            finding.fault = None

    def _spares_newcomers(self, hop: Hop, finding: LinkFinding) -> bool:
        """Whether streams come to an overloaded link only once it is healthy, and keep it so."""
        traffic, limits = self._traffic, finding.limits
        if not newcomers(finding.events):
            return True
        if (offer := once_relieved(finding.events, limits, traffic.order)) is None:
            return False
        gone = {step.stream for step in finding.offer.changes}
        gone -= {step.stream for step in offer.changes}
        starting = [stream for stream in finding.events.starting if stream.name not in gone]
        events = Events(hop, offer, traffic.order, finding.events.streams, starting)
        finder = self._finders[hop][-1]
        rates = find_rates(events, limits, finder, math.inf, -math.inf)
        if offer.bps + rates.lasting.added > limits.capacity_bps * FULL:
            return False
        load = self._search(hop, events, rates, finder, True).overall
        around = finding.need.surroundings
        return queue_needed(traffic.servers[hop], load, around, limits.queue) <= limits.queue


def _has_vital_marker(finding: LinkFinding) -> bool:
    return any(marker.vital for marker in finding.offer.markers)
