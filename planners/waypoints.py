"""The cheapest loop-free path that crosses certain switches.

Such a path is made of segments that share no switch, and finding those is NP-hard. The search is
decremental state-space relaxation (Righini and Salani, Networks 51(3), 2008). Dijkstra's algorithm
finds the cheapest walk that crosses the waypoints. If that visits a switch twice, later walks may
visit that switch only once, and the search runs again. A walk without a repeat is the best path.
If there is no walk, there is no path. Each guarded switch can double the work, but few are needed.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from topo.network import Hop, Route

_MOST_STEPS = 300_000


class UndecidedError(Exception):
    """The search has used up its steps, which says nothing about whether a path exists."""


class _Progress(NamedTuple):
    """What a walk has done for the rule so far."""

    crossed: frozenset[str] = frozenset()
    crossed_any: bool = False
    in_chain: int = 0


@dataclass(frozen=True)
class Waypoints:
    """A path crosses all of `through`, one of `through_any`, and `chain` in its order.

    With `may_loop`, a plan can also keep the rule by a route that visits a switch twice. That no
    loop-free path exists then proves nothing.
    """

    through: Sequence[str] = ()
    through_any: Sequence[str] = ()
    chain: Sequence[str] = ()
    may_loop: bool = False

    def _after(self, progress: _Progress, node: str) -> _Progress | None:
        """The progress once a walk has come to a node, or None if that breaks the chain."""
        crossed, crossed_any, in_chain = progress
        if node in self.chain:
            if self.chain.index(node) != in_chain:
                return None
            in_chain += 1
        if node in self.through:
            crossed |= {node}
        return _Progress(crossed, crossed_any or node in self.through_any, in_chain)

    def cheapest_path(
        self,
        neighbours: Mapping[str, Iterable[str]],
        ends: tuple[str, str],
        cost: Callable[[Hop], float],
    ) -> Route | None:
        """The best path, or None if there is none. A hop of infinite cost is never taken.

        Raises `UndecidedError`.
        """
        guarded = {ends[0]: 1}  # each with its bit in a set of visited switches
        steps = count()
        while walk := self._cheapest_walk(neighbours, ends, cost, guarded, steps):
            repeated = next((node for node in walk if walk.count(node) > 1), None)
            if repeated is None:
                return walk
            guarded[repeated] = 1 << len(guarded)
        return None

    def _cheapest_walk(
        self,
        neighbours: Mapping[str, Iterable[str]],
        ends: tuple[str, str],
        cost: Callable[[Hop], float],
        guarded: Mapping[str, int],
        steps: "count[int]",
    ) -> Route | None:
        source, target = ends
        goal = _Progress(frozenset(self.through), bool(self.through_any), len(self.chain))
        start = self._after(_Progress(), source)
        if start is None:
            return None
        frontier: list[tuple[float, int, Route, _Progress, int]]
        frontier = [(0.0, 0, (source,), start, guarded[source])]
        settled = defaultdict[tuple[str, _Progress], list[int]](list)
        while frontier:
            total, _, walk, progress, visited = heapq.heappop(frontier)
            node = walk[-1]
            if node == target:
                if progress == goal:
                    return walk
                continue
            # A cheaper walk that got as far, and used up no other guarded switch, can do all
            # that this one can.
            if any(earlier & ~visited == 0 for earlier in settled[node, progress]):
                continue
            settled[node, progress].append(visited)
            for other in neighbours[node]:
                if (step := next(steps)) > _MOST_STEPS:
                    raise UndecidedError
                bit, price = guarded.get(other, 0), cost((node, other))
                onward = self._after(progress, other)
                if onward is not None and not visited & bit and price < math.inf:
                    label = total + price, step, (*walk, other), onward, visited | bit
                    heapq.heappush(frontier, label)
        return None
