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
from collections.abc import Collection, Container, Iterable, Mapping, Sequence

from planners import time_limit
from planners.joint.routes import Cost, Router
from planners.load.placing import queue_holds
from planners.part import Demand, Placement
from topo.limits import FULL
from topo.network import Hop, Route

_ROUNDS, _PATIENCE = 400, 60
_SHARES = 64
_FAMILIAR, _OVERLOAD = 0.2, 8.0
_EASING = 0.04
SLACK_BPS = 1e-3


class Placer:
    """`placed` holds where each stream is, and `limits` what each hop with a capacity may carry.

    The streams that start on an overloaded hop may stay there, but it is no room for others. On the
    way back, streams may return to the `tolerated` hops.

    While it `minds_queues`, a hop is also too full if its queue cannot hold its streams, and one of
    them is new there.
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
        self.minds_queues = True
        self._holds: dict[Hop, bool] = {}
        self._eased: dict[Hop, float] = {}
        self._short_queues: set[Hop] = set()
        self._newcomers = Counter[Hop]()
        self._at_start = defaultdict[Hop, set[Demand]](set)
        for demand in demands:
            for hop in demand.loads(demand.old):
                self._at_start[hop].add(demand)
            self.put(demand, demand.old)
        self.overloaded = {
            hop: self._at_start[hop]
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
        """The rate that must leave each hop that is too full."""
        return {hop: bps for hop in self.limits if (bps := self._excess(hop))}

    def _excess(self, hop: Hop) -> float:
        if (bps := self.load[hop] - self.limit(hop)) > SLACK_BPS:
            return bps
        if self.minds_queues and self._newcomers[hop]:
            if (bps := self.load[hop] - self._eased.get(hop, math.inf)) > SLACK_BPS:
                return bps
            if hop not in self._holds:
                self._holds[hop] = self._queue_holds(hop)
            if not self._holds[hop]:
                self._short_queues.add(hop)
                return self.load[hop] / len(self._crossing[hop])  # no one stream is to blame
        return 0.0

    def _queue_holds(self, hop: Hop, *more: tuple[float, int]) -> bool:
        streams = [
            (
                demand.loads(self.placed[demand])[hop] if demand.divisible else demand.bps,
                demand.burst,
            )
            for demand in self._crossing[hop]
        ]
        return queue_holds(self.router.network.link(*hop), [*streams, *more])

    def _would_crowd(self, hop: Hop, demand: Demand, bps: float) -> bool:
        """Whether a stream would overfill a queue. Only those that were found short are asked."""
        if not self.minds_queues or hop not in self._short_queues:
            return False
        if demand in self._at_start[hop] and not self._newcomers[hop]:
            return False
        if self.load[hop] + bps > self._eased.get(hop, math.inf) + SLACK_BPS:
            return True
        return not self._queue_holds(hop, (bps, demand.burst))

    def put(self, demand: Demand, placement: Placement) -> None:
        """Move a stream, or with an empty placement lift it off the network."""
        for hop, bps in demand.loads(self.placed.get(demand, {})).items():
            self.load[hop] -= bps
            del self._crossing[hop][demand]
            self._holds.pop(hop, None)
            if demand not in self._at_start[hop]:
                self._newcomers[hop] -= 1
        for hop, bps in demand.loads(placement).items():
            self.load[hop] += bps
            self._crossing[hop][demand] = None
            self._holds.pop(hop, None)
            if demand not in self._at_start[hop]:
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

    def ease(self, hops: Collection[Hop]) -> None:
        """Want less on these hops than they have now, since their queues did not hold that."""
        for hop in hops:
            self._eased[hop] = self.load[hop] - _EASING * self.capacity(hop)
        self._short_queues.update(hops)
        self.minds_queues = True

    def shun(self, demand: Demand) -> None:
        """Make a stream dislike the hops to which it has moved."""
        fresh = demand.loads(self.placed[demand]).keys() - demand.loads(demand.old).keys()
        self._shunned.update((demand, hop) for hop in fresh)

    def negotiate(self) -> bool:
        """Whether the streams were brought to fit. If not, they are as close to it as they got.

        Our word on a queue is only a guide. So if no placement suits the queues, one that suits the
        capacities will do, and the checker judges it.
        """
        if self._negotiate():
            return True
        queues_were_in_the_way = self.minds_queues and bool(self._short_queues)
        self.minds_queues = False
        self._eased.clear()
        return queues_were_in_the_way and self._negotiate()

    def _negotiate(self) -> bool:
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
            if after <= limit + SLACK_BPS:
                if self._would_crowd(hop, demand, bps):
                    return (base + _OVERLOAD) * (1 + history[hop])
                # A link with room left can absorb bursts.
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
        excess = self._excess(hop)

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
            if not self._excess(hop):
                return
            is_bystander = self.placed[demand] == demand.old
            if asked[is_bystander] < 8:  # refusals; a hop that few will leave is not worth more
                self._choose(demand)
                asked[is_bystander] += demand in self._crossing[hop]

    def _send_home(self) -> None:
        """Put back the bystanders that fit where they began, the smallest first."""
        away = [demand for demand in self.moved if demand not in self.displaced]
        while away:
            left = []
            for demand in sorted(away, key=lambda demand: demand.bps):
                now = self.placed[demand]
                self.put(demand, demand.old)
                if any(self._excess(hop) for hop in demand.loads(demand.old)):
                    self.put(demand, now)
                    left.append(demand)
            away = left if len(left) < len(away) else []
