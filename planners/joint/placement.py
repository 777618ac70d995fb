"""Choosing where streams end, so that they avoid a drain and fit the links.

Streams that must move go first, the largest first, each by its cheapest route. Links that are then
too full are relieved by negotiated congestion (McMurchie and Ebeling's PathFinder, 1995): a link
grows dearer for as long as it is overloaded, and some of its streams choose again. Bystanders are
the last to be asked, and go home afterwards if they fit. Each choice is one run of Dijkstra's
algorithm. Packing streams into links is NP-hard, so this may miss a placement that exists.
"""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence, Set

from planners import time_limit
from planners.joint.routes import Cost, Router
from planners.part import Demand, Placement
from topo.limits import FULL
from topo.network import Hop, Route

_ROUNDS, _PATIENCE = 400, 60
_SHARES = 64
_FAMILIAR, _OVERLOAD = 0.2, 8.0
SLACK_BPS = 1e-3


class Placer:
    """`placed` holds where each stream is, and `limits` what each hop with a capacity may carry.

    The streams that start on an overloaded hop may stay there, but it is no room for others. On the
    way back, streams may return to the `tolerated` hops.
    """

    def __init__(
        self,
        router: Router,
        demands: Sequence[Demand],
        limits: Mapping[Hop, float],
        tolerated: Container[Hop] = (),
    ) -> None:
        self.router, self.limits = router, limits
        self.placed: dict[Demand, Placement] = {}
        self.load = defaultdict[Hop, float](float)
        self.history = defaultdict[Hop, float](float)
        self._crossing = defaultdict[Hop, dict[Demand, None]](dict)
        self._shunned = Counter[tuple[Demand, Hop]]()
        self._rng = random.Random(0)
        self.open = [demand for demand in demands if demand.new is None]
        self.overloaded: dict[Hop, Set[Demand]] = {}
        self._newcomers = Counter[Hop]()
        for demand in demands:
            self.put(demand, demand.old)
        self.overloaded = {
            hop: set(self._crossing[hop])
            for hop in limits
            if self.load[hop] > self.capacity(hop) * FULL and hop not in tolerated
        }
        self.put_all({demand: demand.new for demand in demands if demand.new is not None})
        crossing = (demand for hop in sorted(router.closed) for demand in self._crossing[hop])
        self.displaced = dict.fromkeys(demand for demand in crossing if demand.new is None)

    @property
    def moved(self) -> dict[Demand, Placement]:
        """The open streams that are not where they began."""
        return {it: self.placed[it] for it in self.open if self.placed[it] != it.old}

    def crossing(self, hop: Hop) -> Iterable[Demand]:
        """The streams on a hop."""
        return self._crossing[hop]

    def capacity(self, hop: Hop) -> float:
        """The capacity of a hop's link."""
        return self.router.network.link(*hop).capacity_bps or math.inf

    def limit(self, hop: Hop, demand: Demand | None = None) -> float:
        """What a hop may carry, with the streams that it has now and with this one."""
        at_start = self.overloaded.get(hop)
        if at_start and (self._newcomers[hop] or (demand and demand not in at_start)):
            return self.capacity(hop)
        return self.limits.get(hop, math.inf)

    def excess(self) -> dict[Hop, float]:
        """By how much each hop that is too full is over its limit."""
        over = ((hop, self.load[hop] - self.limit(hop)) for hop in self.limits)
        return {hop: bps for hop, bps in over if bps > SLACK_BPS}

    def put(self, demand: Demand, placement: Placement) -> None:
        """Move a stream, or with an empty placement lift it off the network."""
        for hop, bps in demand.loads(self.placed.get(demand, {})).items():
            self.load[hop] -= bps
            del self._crossing[hop][demand]
            if hop in self.overloaded and demand not in self.overloaded[hop]:
                self._newcomers[hop] -= 1
        for hop, bps in demand.loads(placement).items():
            self.load[hop] += bps
            self._crossing[hop][demand] = None
            if hop in self.overloaded and demand not in self.overloaded[hop]:
                self._newcomers[hop] += 1
        self.placed[demand] = placement

    def put_all(self, placements: Mapping[Demand, Placement]) -> None:
        """Move several streams."""
        for demand, placement in placements.items():
            if placement != self.placed[demand]:
                self.put(demand, placement)

    def place(self, demands: Iterable[Demand]) -> None:
        """Choose afresh for these streams, the largest first."""
        ordered = sorted(demands, key=lambda it: (it.choices is None, -it.bps))
        for demand in ordered:
            self.put(demand, {})
        for demand in ordered:
            self._choose(demand)

    def shun(self, demand: Demand) -> None:
        """Make a stream dislike the hops to which it has moved."""
        fresh = demand.loads(self.placed[demand]).keys() - demand.loads(demand.old).keys()
        self._shunned.update((demand, hop) for hop in fresh)

    def negotiate(self) -> bool:
        """Whether the streams were brought to fit. If not, they are as close to it as they got."""
        least, best, stalled = math.inf, {}, 0
        for number in range(_ROUNDS):
            if not (excess := self.excess()):
                self._send_home()
                return True
            if (total := sum(excess.values())) < least * (1 - 1e-3):
                least, best, stalled = total, self.moved, 0
            elif (stalled := stalled + 1) > _PATIENCE:
                break
            if number and time_limit.is_over():
                break
            for hop in excess:
                self.history[hop] += 0.3
                self._relieve(hop, at_random=number % 3 == 2)
        for demand in {**self.moved, **best}:
            self.put(demand, best.get(demand, demand.old))
        return False

    def _cost(self, demand: Demand, bps: float) -> Cost:
        familiar, load, history = demand.loads(demand.old), self.load, self.history

        def cost(hop: Hop) -> float:
            base = (_FAMILIAR if hop in familiar else 1.0) + 4 * self._shunned.get((demand, hop), 0)
            if not bps or hop not in self.limits:
                return base
            after, limit = load[hop] + bps, self.limit(hop, demand)
            if after <= limit + SLACK_BPS:  # a link with room left can absorb bursts
                return base * (1 + (after / limit) ** 4) + history[hop] / 4
            return (base + _OVERLOAD * (1 + min((after - limit) / bps, 1))) * (1 + history[hop])

        return cost

    def _choose(self, demand: Demand) -> None:
        self.put(demand, {})
        if not demand.divisible:
            cheapest = self.router.cheapest(demand, self._cost(demand, demand.bps))
            # A search through waypoints may give up at these prices, but it has found a way before.
            self.put(demand, cheapest or self.router.cheapest(demand, lambda _: 1.0) or demand.old)
            return
        shares, cost = Counter[Route](), self._cost(demand, demand.bps / _SHARES)
        for _ in range(_SHARES):
            shares.update(list(self.router.cheapest(demand, cost) or ()))
            self.put(demand, {route: count / _SHARES for route, count in shares.items()})

    def _relieve(self, hop: Hop, at_random: bool) -> None:
        """Let streams on a hop choose again, until it fits or enough of them have been asked."""
        excess = self.load[hop] - self.limit(hop)

        def suitability(demand: Demand) -> tuple[bool, float]:
            # One that just covers the excess is best, and then the largest of those that do not.
            misfit = demand.bps / excess if demand.bps >= excess else 4 * excess / demand.bps
            is_bystander = self.placed[demand] == demand.old
            return is_bystander and not at_random, misfit * self._rng.uniform(
                1, 20 if at_random else 2
            )

        movable = (
            [it for it in self._crossing[hop] if it.new is None and it.bps] if excess > 0 else []
        )
        asked = Counter[bool]()
        for demand in sorted(movable, key=suitability):
            if self.load[hop] <= self.limit(hop) + SLACK_BPS:
                return
            is_bystander = self.placed[demand] == demand.old
            if asked[is_bystander] < 8:  # refusals; a hop that few will leave is not worth more
                self._choose(demand)
                asked[is_bystander] += demand in self._crossing[hop]

    def _send_home(self) -> None:
        away = [it for it in self.moved if it not in self.displaced]
        while away:
            left = []
            for demand in sorted(away, key=lambda it: it.bps):
                now, home = demand.loads(self.placed[demand]), demand.loads(demand.old)
                room = (self.limit(it, demand) - self.load[it] + now.get(it, 0.0) for it in home)
                if all(
                    bps <= spare + SLACK_BPS for bps, spare in zip(home.values(), room, strict=True)
                ):
                    self.put(demand, demand.old)
                else:
                    left.append(demand)
            away = left if len(left) < len(away) else []
