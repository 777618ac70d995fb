"""The last resort: a search over single moves, which chooses the routes and their order together.

A state says where each stream is. The search takes first the states in which fewest streams still
have to move. It tries every move of those streams, and the moves by which others make room for a
move that is blocked. Streams that are in nobody's way are never looked at, so their number does
not matter. The states are exponentially many, and the search is bounded, so it proves nothing.
"""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, islice

from planners import time_limit
from planners.joint.rehearsal import Move, Need, Rehearsal
from planners.joint.stops import part_way, way_around
from planners.part import Demand, Placement
from topo.network import Hop

_MOST_PLACEMENTS, _MOST_IN_THE_WAY = 16, 12
_PARTS = (1 / 2, 1 / 3, 2 / 3)
"""How far towards another placement a divisible stream may also go."""
_MOST_TRIALS = 100_000
_TRIALS_A_ROUTE = 50
"""Finding a route takes about as long as trying this many moves."""

_State = frozenset[tuple[Demand, int]]
"""The streams that are not where they began, each with the number of its placement."""


class Search:
    """`hints` are placements that are worth trying. All runs together have one budget."""

    def __init__(self, rehearsal: Rehearsal, hints: Mapping[Demand, Placement]) -> None:
        self._rehearsal, self._placer, self._hints = rehearsal, rehearsal.placer, hints
        self._must_move = [
            demand
            for demand in self._placer.placed
            if demand in self._placer.displaced or demand.new not in (None, demand.old)
        ]
        self._placements: dict[Demand, list[Placement]] = {}
        self._needs: dict[tuple[Demand, int, int], Sequence[Need]] = {}
        self._final: dict[tuple[Demand, int], bool] = {}
        self._trials_left = _MOST_TRIALS

    def run(self) -> list[Move] | None:
        """Moves after which every stream may stay where it is, if any are found."""
        start: _State = frozenset()
        came_by: dict[_State, tuple[_State, Move] | None] = {start: None}
        arrival, here = count(), start
        frontier = [(len(self._must_move), 0, next(arrival), start)]
        with self._rehearsal.from_the_start():
            while frontier and self._trials_left > 0 and not time_limit.is_over():
                unsettled, depth, _, state = heapq.heappop(frontier)
                if not unsettled:
                    return _moves_to(state, came_by)
                self._go(here, state)
                here, at = state, dict(state)
                for demand, number in self._possible_moves(at):
                    now = at.get(demand, 0)
                    after = state - {(demand, now)}
                    if number:
                        after |= {(demand, number)}
                    if after not in came_by:
                        came_by[after] = state, Move(demand, self._placements[demand][number])
                        gain = self._is_final(demand, number) - self._is_final(demand, now)
                        label = unsettled - gain, depth + 1, next(arrival), after
                        heapq.heappush(frontier, label)
        return None

    def _go(self, here: _State, there: _State) -> None:
        for demand, _ in here - there:
            self._placer.put(demand, demand.old)
        for demand, number in there - here:
            self._placer.put(demand, self._placements[demand][number])

    def _possible_moves(self, at: Mapping[Demand, int]) -> Iterator[tuple[Demand, int]]:
        """The moves that fit now, of the streams that must move and of those in their way."""
        asked = [
            demand
            for demand in dict.fromkeys((*self._must_move, *sorted(at, key=_name)))
            if not self._is_final(demand, at.get(demand, 0))
        ]
        most = len(asked) + _MOST_IN_THE_WAY
        blocked: dict[Hop, None] = {}
        for demand in asked:  # the list grows as streams are found to be in the way
            now = at.get(demand, 0)
            if (now and not demand.can_stop) or self._trials_left <= 0:
                continue
            newly_blocked: dict[Hop, None] = {}
            for number in self._choices(demand, blocked):
                if number != now and (demand.can_stop or self._is_final(demand, number)):
                    if lacking := self._lacking(demand, now, number):
                        newly_blocked |= dict.fromkeys(hop for hop in lacking if hop not in blocked)
                    else:
                        yield demand, number
            blocked |= newly_blocked
            others = {other for hop in newly_blocked for other in self._placer.crossing(hop)}
            largest = sorted(others.difference(asked), key=lambda other: (-other.bps, other.name))
            asked += largest[: most - len(asked)]

    def _choices(self, demand: Demand, blocked: Mapping[Hop, None]) -> range:
        """The numbers of a stream's placements. The first is where it began."""
        if demand not in self._placements:
            known = self._placements[demand] = [demand.old]
            others = list(islice(self._placer.router.alternatives(demand), _MOST_PLACEMENTS))
            self._trials_left -= _TRIALS_A_ROUTE * len(others)
            if demand.divisible:
                ends = others if demand.new is None else [demand.new, *others]
                others += [part_way(demand.old, end, share) for end in ends for share in _PARTS]
            for placement in (demand.new, self._hints.get(demand), *others):
                if placement is not None and placement not in known:
                    known.append(placement)
        known = self._placements[demand]
        # In a large network, the few shortest placements may all be full.
        if _MOST_PLACEMENTS <= len(known) < 2 * _MOST_PLACEMENTS:
            self._trials_left -= _TRIALS_A_ROUTE
            shut = dict.fromkeys((*blocked, *self._placer.router.closed), math.inf)
            way = way_around(self._rehearsal, demand, shut)
            if way and way not in known:
                known.append(way)
        return range(len(known))

    def _lacking(self, demand: Demand, now: int, number: int) -> Mapping[Hop, float]:
        self._trials_left -= 1
        if (demand, now, number) not in self._needs:
            known = self._placements[demand]
            needs = self._rehearsal.needs(demand, known[now], known[number])
            self._needs[demand, now, number] = needs
        return self._rehearsal.lacking(demand, self._needs[demand, now, number])

    def _is_final(self, demand: Demand, number: int) -> bool:
        """Whether a stream may end on this placement."""
        if (demand, number) not in self._final:
            placement = self._placements[demand][number] if number else demand.old
            if demand.new is None:
                self._final[demand, number] = not self._placer.router.is_drained(placement)
            else:
                self._final[demand, number] = placement == demand.new
        return self._final[demand, number]


def _moves_to(state: _State, came_by: Mapping[_State, tuple[_State, Move] | None]) -> list[Move]:
    moves = []
    while step := came_by[state]:
        state, move = step
        moves.append(move)
    return moves[::-1]


def _name(demand: Demand) -> str:
    return demand.name
