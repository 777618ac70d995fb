"""Squeezing a scenario to the least queue and capacity with which the checker accepts a plan."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from orchestrator import InputError, Plan, Scenario, UnsafeError, check_plan, make_plan
from tests.proof.cases import PLANNERS, spoiled

ROOMY_QUEUE, LONGEST_QUEUE = 64, 4096
CAPACITY_STEPS = 5
PLANNING_S = 5.0


@dataclass(frozen=True)
class Accepted:
    scenario: Scenario
    plan: Plan
    verdict: object


def with_links(scenario, change):
    links = tuple(map(change, scenario.network.links))
    return replace(scenario, network=replace(scenario.network, links=links))


def accepted(scenario, plan):
    with suppress(InputError):  # a spoiled plan may make no sense
        if (verdict := check_plan(scenario, plan)).safe:
            return Accepted(scenario, plan, verdict)
    return None


class Squeezer:
    """Links in `pinned` are overloaded by their rates alone, and stay as they are."""

    def __init__(self, scenario, rng):
        self._drawn, self._rng = scenario, rng
        self._planner = rng.choice(PLANNERS[scenario.kind])
        self._pinned = set()

    def squeezed(self):
        """A plan at the very edge of what the checker accepts, or None if there is no plan."""
        if not (start := self._roomy()):
            return None
        plan, factor, queue = start
        if self._rng.random() < 0.3 and (slipped := spoiled(plan, self._rng)):
            roomier = [more for more in (factor, 2 * factor) if self._fits(slipped, more, queue)]
            if roomier:
                plan, factor = slipped, roomier[0]
        queue = self._least_queue(plan, factor, queue)
        # A planner that knows of the short queues has shorter waits, and may pace its writes.
        shorter = self._rng.choice((queue, queue, queue, max(2 * queue // 3, 1)))
        if plan.planner != "spoiled" and (better := self._planned(factor, shorter)):
            plan = better
            queue = self._least_queue(plan, factor, shorter)
        if self._rng.random() < 0.7:
            factor = self._least_factor(plan, factor, queue)
        return self._fits(plan, factor, queue)

    def _roomy(self):
        """A plan for the scenario with long queues, and with more capacity if that is needed."""
        nothing = Plan([])
        endless = self._sized(1.0, 10**6)
        self._pinned = set(map(frozenset, check_plan(endless, nothing).overloaded))
        for factor, queue in ((1.0, ROOMY_QUEUE), (1.0, 512), (1.6, 512), (2.5, LONGEST_QUEUE)):
            if plan := self._planned(factor, queue):
                return plan, factor, queue
        return None

    def _planned(self, factor, queue):
        with suppress(UnsafeError):
            plan = make_plan(self._sized(factor, queue), self._planner, time_limit_s=PLANNING_S)
            return plan if self._fits(plan, factor, queue) else None
        return None

    def _least_queue(self, plan, factor, enough):
        too_short = 0
        if enough < ROOMY_QUEUE and not self._fits(plan, factor, max(enough - 1, 1)):
            return enough
        while too_short + 1 < enough:
            queue = max(math.isqrt(max(too_short, 1) * enough), too_short + 1)
            if self._fits(plan, factor, queue):
                enough = queue
            else:
                too_short = queue
        return enough

    def _least_factor(self, plan, enough, queue):
        too_little = enough / 4
        for _ in range(CAPACITY_STEPS):
            factor = math.sqrt(too_little * enough)
            if self._fits(plan, factor, queue):
                enough = factor
            else:
                too_little = factor
        return enough

    def _fits(self, plan, factor, queue):
        """To call one more link overloaded is no way of accepting a plan."""
        found = accepted(self._sized(factor, queue), plan)
        if found and set(map(frozenset, found.verdict.overloaded)) <= self._pinned:
            return found
        return None

    def _sized(self, factor, queue):
        def sized(link):
            if not link.capacity_bps or frozenset((link.a, link.b)) in self._pinned:
                return link
            return replace(link, capacity_bps=round(link.capacity_bps * factor), queue=queue)

        return with_links(self._drawn, sized)
