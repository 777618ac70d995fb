"""One group, in time: whether new feeds have filled, and what a change of feed can cost.

A gate that changes its feed without a marker jumps in the stream by the difference between the
delays of its two feeds. A jump ahead loses packets, and a jump back repeats them.
"""

import math
from collections.abc import Collection, Iterable
from functools import cached_property

from planners.load.offer import Waits
from planners.load.ways import gather, longest, reach, shortest
from planners.multicast.checker.connection import GroupMigration
from planners.multicast.checker.gates import Branches, Phase, UnsafePlanError, branches_of
from planners.multicast.checker.search import CutFinder
from planners.multicast.checker.steps import Step
from planners.toolkit import HarmBound
from topo.limits import MAX_SWITCHES_ON_PATH
from topo.network import Hop
from topo.units import format_time

_ROUNDING_S = 1e-6
_UNSTATED_HOP_S = 20e-6
"""What each further hop of a branch is taken to add, even where the scenario states no delay."""


class Timing:
    """The delays of one group's links, with the given waits in their queues."""

    def __init__(self, migration: GroupMigration, waits: Waits, least_write_s: float) -> None:
        self._migration, self._gates, self._network = migration, migration.gates, migration.network
        self._waits, self._least_write_s = waits, least_write_s

    def slowest_s(self, hop: Hop) -> float:
        """The most time from reaching a hop's switch to reaching its far end."""
        network = self._network
        return network.link(*hop).delay.high + network.switching_delay.high + self._wait_s(hop)

    @cached_property
    def latest_s(self) -> dict[Hop, float]:
        """The most time from the source to the far end of each link."""
        return longest(self._gates.feeds, self.slowest_s)

    def lag_s(self, branch: Collection[Hop], other: Collection[Hop]) -> float:
        """By how much a branch can be slower than another. It is negative if it never is."""
        unstated_s = _UNSTATED_HOP_S * max(len(branch) - len(other), 0)
        lag_s = sum(map(self.slowest_s, branch)) - sum(map(self._quickest_s, other))
        return round(lag_s + unstated_s, 12)

    def require_filled(self, gates: Iterable[Hop]) -> None:
        """Raise `UnsafePlanError` if a feed of these gates can change before its path has filled.

        The other checks look at one instant, but a packet meets the gates on its way at earlier
        ones. The two agree if whatever a replace waits for has had time to reach it.
        """
        needed = reach(gates, self._gates.feeds)
        for gate, step, _, phase in self._migration.jumps:
            if gate in needed and step.kind == "replace" and phase.feed:
                self._require_filled(gate, step, phase.feed)

    @cached_property
    def may_loop(self) -> bool:
        """Whether packets can be caught in a loop, from which no receiver that stays may hang."""
        gates, jumps = self._gates, self._migration.jumps
        above = gates.steps_above
        cyclic = [
            it for it, step, _, new in jumps if above.get(new.feed or it, 0) >> step.position & 1
        ]
        try:
            self.require_filled(cyclic)
        except UnsafePlanError:
            return True
        return bool(cyclic) and CutFinder(gates).find(cyclic) is not None

    def harm(self) -> HarmBound:
        """The most packets that the group's receivers can lose, and get twice."""
        migration = self._migration
        staying = set(migration.staying)
        bits = {gate: 1 << number for number, gate in enumerate(migration.hosts)}
        stays = sum(bits[gate] for gate in staying)
        below = gather(bits, self._gates.fed)
        lost = repeated = unsteady = 0
        # If gates are only added again, a receiver that stays comes to them by a marker.
        exposed = stays if any(old.feed for _, _, old, _ in migration.jumps) else 0
        for gate, step, old, new in migration.jumps:
            kept, others = (below.get(gate, 0) & mask for mask in (exposed, ~stays))
            ahead_s, back_s = self._jump_s(gate, step, old, new)
            lost += kept.bit_count() * self._packets(ahead_s, gate)
            if back_s is None:
                unsteady |= kept
            else:
                repeated += kept.bit_count() * self._packets(back_s, gate)
            if others:
                steady = back_s is not None and not self.may_loop
                most = self._packets(back_s or 0.0, gate) if steady else self._under_way(gate)
                repeated += others.bit_count() * most
        if unsteady:
            # Packets never stop coming, so repeats make up for losses and for the added delay.
            hosts = [gate for gate in staying if bits[gate] & unsteady]
            spans_s = (self.latest_s[gate] - self._soonest_s.get(gate, 0.0) for gate in hosts)
            repeated += lost + sum(map(self._packets, spans_s, hosts))
            repeated += len(hosts) * len(migration.jumps) * migration.group.burst
        return HarmBound(lost, repeated)

    def buffer_s(self) -> float:
        """The widest spread of one-way delay at a receiver, over every way that gates allow."""
        feeds = self._gates.feeds
        latest = longest(feeds, lambda hop: self.slowest_s(hop) + _UNSTATED_HOP_S)
        soonest = shortest(feeds, lambda hop: self._quickest_s(hop) + _UNSTATED_HOP_S)
        spreads = [latest[it] - soonest[it] for it in self._migration.hosts if it in soonest]
        for _, old, new in self._migration.rehomings:
            spreads += latest[old] - soonest[new], latest[new] - soonest[old]
        return round(max([0.0, *spreads]), 6)

    def _require_filled(self, gate: Hop, replace: Step, feed: Hop) -> None:
        gates, unmet, travel_s = self._gates, replace.upto, 0.0
        unmet &= ~sum(1 << it.start.position for it in gates.of(gate) if it.start)
        link: Hop | None = feed
        while link and gates.steps_above.get(link, 0) & unmet:
            travel_s += self.slowest_s(link)
            begun = [it for it in gates.of(link) if not it.start or it.start.precedes(replace)]
            own = [it.start for it in begun if it.start]
            self._require_lead(own, replace, travel_s)
            unmet &= ~sum(1 << step.position for step in own)
            phase = begun[-1]
            if phase.end and not replace.precedes(phase.end):  # the way from here on is not known
                if further := gates.steps_above[link] & unmet:
                    most_s = self.latest_s[gate] - self.slowest_s(gate)
                    steps = (it for it in gates.order.steps if further >> it.position & 1)
                    travel_s += self.latest_s[link] - self.slowest_s(link)
                    self._require_lead(steps, replace, min(travel_s, most_s))
                return
            link = phase.feed

    def _require_lead(self, steps: Iterable[Step], replace: Step, travel_s: float) -> None:
        if travel_s <= replace.wait_s + self._least_write_s + _ROUNDING_S:
            return
        leads_s: dict[Step, float] = {}
        for step in steps:
            leads_s = leads_s or self._gates.order.leads_s(replace, self._least_write_s)
            if travel_s > leads_s[step] + _ROUNDING_S:
                problem = (
                    f'the feed changes before its new path has filled: "{replace.id}" can land '
                    f'{format_time(leads_s[step])} after "{step.id}", '
                    f"but packets need {format_time(travel_s)} to get there"
                )
                raise UnsafePlanError(problem, self._gates.order.ids(replace.upto))

    def _jump_s(self, gate: Hop, step: Step, old: Phase, new: Phase) -> tuple[float, float | None]:
        """How far a gate can jump ahead, and back if both its feeds stand still meanwhile."""
        # The gate was absent or shut, so no staying receiver needs it.
        if not (old.feed and new.feed) or gate[::-1] in (old.feed, new.feed):
            return 0.0, None
        if branches := self._steady_branches(step, old.feed, new.feed):
            return self.lag_s(*branches), self.lag_s(*reversed(branches))
        unstated_s = _UNSTATED_HOP_S * min(len(self._gates.phases), MAX_SWITCHES_ON_PATH)
        return self.latest_s[old.feed] - self._soonest_s.get(new.feed, 0.0) + unstated_s, None

    def _steady_branches(self, step: Step, old_feed: Hop, new_feed: Hop) -> Branches | None:
        trails = (self._gates.steady_trail(step, feed)[0] for feed in (old_feed, new_feed))
        found = branches_of(*trails)
        phases = (phase for branch in (found[1] if found else ()) for phase in branch.values())
        moved = any(phase.start and phase.start.kind != "add" for phase in phases)
        return found[1] if found and not moved else None

    def _packets(self, seconds: float, gate: Hop) -> int:
        """The most packets that reach a gate in this time, bunched by whatever lies above it."""
        if seconds < 0:
            return 0
        seconds += self._bunched_s + self._queued_s.get(gate, 0.0)
        group = self._migration.group
        return math.floor(group.rate_pps * seconds + 1e-6) + group.burst

    def _under_way(self, gate: Hop) -> int:
        """A repeat needs a packet that was under way at the jump, and arrives within its life."""
        if not self.may_loop:
            return self._packets(max(self.latest_s.values()) + _UNSTATED_HOP_S * 255, gate)
        life_s = MAX_SWITCHES_ON_PATH * (
            max(map(self.slowest_s, self._gates.phases)) + _UNSTATED_HOP_S
        )
        return self._packets(life_s, gate) + MAX_SWITCHES_ON_PATH  # one packet can lap a short loop

    @cached_property
    def _bunched_s(self) -> float:
        return sum(max(self.lag_s(*it[3]), 0.0) for it in self._migration.handovers)

    @cached_property
    def _queued_s(self) -> dict[Hop, float]:
        if self._waits.keys().isdisjoint(self._gates.feeds):
            return {}
        total = longest(self._gates.feeds, self._wait_s)
        return {hop: wait_s - self._wait_s(hop) for hop, wait_s in total.items()}

    @cached_property
    def _soonest_s(self) -> dict[Hop, float]:
        return shortest(self._gates.feeds, self._quickest_s)

    def _wait_s(self, hop: Hop) -> float:
        return self._waits.get(hop, 0.0)

    def _quickest_s(self, hop: Hop) -> float:
        return self._network.link(*hop).delay.low + self._network.switching_delay.low
