"""The queues of all links together. A wait at one link makes the streams burstier at the next.

Links may feed each other in a cycle, so the waits are found by iteration. Any waits will do that
the links cannot exceed while all earlier packets kept to them: the first packet to wait longer
would contradict that. This is the time-stopping argument of Le Boudec and Thiran, section 6.3.2.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from planners.load.cohorts import Cohorts
from planners.load.crossings import Crossings, Floats
from planners.load.server import Jitter, Load, Server, queue_for

_EXACT_ROUNDS = 12
_OVERSHOOT, _CLOSE_ENOUGH = 0.01, 1e-3


@dataclass(frozen=True)
class Surroundings:
    """What the links before one link do to its streams.

    `jitter` is the worst case. The second tier takes the part that `clumped` traffic causes as
    certain, and the rest as a random `spread`.
    """

    jitter: Jitter
    clumped: Jitter
    spread: float = 0.0


@dataclass(frozen=True)
class Need:
    """The queue that one link needs, and the chance of overflow if it has that or more.

    A packet waits at most `wait_s`. Bursts alone cause a backlog of `clumps`.
    """

    queue: float
    chance: float
    wait_s: float
    clumps: float
    surroundings: Surroundings


@dataclass(frozen=True)
class Loads:
    """One link's `overall` load. Each busy period is also covered by one of the `cases`, if any."""

    overall: Load
    cases: Sequence[Load] = ()


def queue_needed(server: Server, load: Load, around: Surroundings, enough: float) -> float:
    """The queue for one load by the better tier. Any answer up to `enough` will do."""
    worst = server.arrivals(load, around.jitter)
    needed = queue_for(worst.backlog(server.capacity), load)
    if needed <= enough:
        return needed
    crowd = server.crowd(load, around.clumped, around.spread, worst)
    return min(needed, queue_for(crowd.queue_needed(enough - load.small_places) + 1, load))


class Queues:
    """The `servers` are those of the crossings' hops, and `sizes` the places in their queues."""

    def __init__(
        self, crossings: Crossings, servers: Sequence[Server], sizes: Sequence[int]
    ) -> None:
        self._crossings, self._servers, self._sizes = crossings, servers, sizes
        self._capacity: Floats = np.array([server.capacity for server in servers])
        self._full_s: Floats = np.array(sizes) / self._capacity

    def behind_full_queues(self) -> list[Jitter]:
        """The jitter at each link that no load can exceed."""
        return self._jitters(self._crossings.along(self._full_s))

    def needs(self, loads: Sequence[Loads], thorough: bool = True) -> list[Need]:
        """What each link needs. Unless `thorough`, the waits are found sooner and less tightly."""
        rounds = _EXACT_ROUNDS if thorough else 0
        jitters, backlogs = self._worst_case(loads, rounds)
        waits = self._waits_behind(backlogs)
        queues = [queue_for(most, own.overall) for most, own in zip(backlogs, loads, strict=True)]
        clumped, clumps = self._clumps(loads, waits, rounds)
        needs = [
            Need(queue, 0.0, float(wait_s), float(clump), Surroundings(jitter, together))
            for queue, wait_s, clump, jitter, together in zip(
                queues, waits, clumps, jitters, clumped, strict=True
            )
        ]
        if all(queue <= size for queue, size in zip(queues, self._sizes, strict=True)):
            return needs
        return self._second_tier(loads, needs, waits, thorough)

    def worst_waits(self, loads: Sequence[Loads]) -> Floats:
        """The longest wait at each link."""
        return self._waits_behind(self._worst_case(loads, 0)[1])

    def chance_on_any_way(self, chances: Sequence[float]) -> float:
        """The most that the links' chances add up to along the way of one packet."""
        if not any(chances):
            return 0.0
        before = self._crossings.most(self._crossings.along(np.array(chances)))
        return min(max(map(math.fsum, zip(before, chances, strict=True))), 1.0)

    def _worst_case(self, loads: Sequence[Loads], rounds: int) -> tuple[list[Jitter], Floats]:
        """The jitter and the backlog at each link."""
        backlog = _Remembered(lambda link, jitter: self._backlog(link, loads[link], jitter))
        plain_backlog = _Remembered(
            lambda link, jitter: self._servers[link].plain_backlog(loads[link].overall, jitter)
        )

        def jitters(waits: Floats) -> list[Jitter]:
            by_row = self._crossings.along(waits)
            plain = self._jitters(by_row)
            if not rounds:
                return plain
            early = self._cohorts.early(by_row, waits, plain_backlog.of_all(plain), self._capacity)
            whole = self._crossings.early_in_whole_packets(by_row)
            return [
                Jitter(
                    [float(early[inlet.number]) for inlet in server.inlets],
                    jitter.most_s,
                    [whole[inlet.number] for inlet in server.inlets],
                )
                for server, jitter in zip(self._servers, plain, strict=True)
            ]

        def waits_given(waits: Floats) -> Floats:
            return self._waits_behind(backlog.of_all(jitters(waits)))

        found = jitters(_fixed_point(waits_given, self._full_s, rounds))
        return found, backlog.of_all(found)

    def _waits_behind(self, backlogs: Floats) -> Floats:
        """A backlog includes the packet itself, which waits only for the others."""
        return np.clip((backlogs - 1) / self._capacity, 0.0, self._full_s)

    def _backlog(self, link: int, loads: Loads, jitter: Jitter) -> float:
        server = self._servers[link]
        overall = server.arrivals(loads.overall, jitter).backlog(server.capacity)
        # A case may begin in the middle of a busy period, where the feeders' speeds tell nothing.
        cases = (server.arrivals(case, jitter, shaped=False) for case in loads.cases)
        return min(overall, max((case.backlog(server.capacity) for case in cases), default=overall))

    def _clumps(
        self, loads: Sequence[Loads], worst_s: Floats, rounds: int
    ) -> tuple[list[Jitter], Floats]:
        """The jitter that holds up all streams at once, and the backlog of bursts at each link.

        A stream pays in full for the bursts that arise at each link on its way. A clump that one
        queue hands to the next is the same excess again, so it pays only for the longest of those.
        """
        crossings = self._crossings
        backlog = _Remembered(
            lambda link, jitter: self._servers[link].clumps(loads[link].overall, jitter)
        )
        own = backlog.of_all([server.no_jitter for server in self._servers])
        own_s = np.minimum(own / self._capacity, worst_s)
        from_own = crossings.along(own_s)

        def jitters(handed_s: Floats) -> list[Jitter]:
            return self._jitters(from_own + crossings.along(handed_s, np.maximum))

        def handed_on(handed_s: Floats) -> Floats:
            return backlog.of_all(jitters(handed_s)) / self._capacity - own_s

        clumped = jitters(_fixed_point(handed_on, worst_s - own_s, rounds))
        return clumped, backlog.of_all(clumped)

    def _second_tier(
        self, loads: Sequence[Loads], needs: Sequence[Need], worst_s: Floats, thorough: bool
    ) -> list[Need]:
        """Judge by chance the links whose worst case does not fit."""
        found = self._with_spread(loads, needs, worst_s)
        is_short = (need.queue > size for need, size in zip(found, self._sizes, strict=True))
        if thorough and any(is_short):
            # Few packets wait as long as the worst case, so the links beyond see less spread.
            likely_s = worst_s.copy()
            for link, (server, need) in enumerate(zip(self._servers, found, strict=True)):
                if server.is_crowd:
                    queue = queue_needed(server, loads[link].overall, need.surroundings, 0)
                    likely_s[link] = min(queue / server.capacity, worst_s[link])
            if (likely_s < worst_s).any():
                found = self._with_spread(loads, needs, likely_s)
        return found

    def _with_spread(
        self, loads: Sequence[Loads], needs: Sequence[Need], waits_s: Floats
    ) -> list[Need]:
        # Waits at different links are taken as independent, so it is their squares that add up.
        spreads = self._crossings.spread(self._crossings.along(waits_s**2))
        found = []
        for link, need in enumerate(needs):
            server, size, load = self._servers[link], self._sizes[link], loads[link].overall
            jitter, clumped = need.surroundings.jitter, need.surroundings.clumped
            around = Surroundings(jitter, clumped, spreads[link])
            queue, chance = need.queue, 0.0
            if queue > size:
                crowd = server.crowd(load, clumped, around.spread, server.arrivals(load, jitter))
                room = size - load.small_places
                queue = min(queue, queue_for(crowd.queue_needed(room) + 1, load))
                chance = crowd.chance(room) if queue <= size else 0.0
            found.append(Need(queue, chance, need.wait_s, need.clumps, around))
        return found

    def _jitters(self, by_row: Floats) -> list[Jitter]:
        early, most_s = self._crossings.early(by_row), self._crossings.most(by_row)
        return [
            Jitter([early[inlet.number] for inlet in server.inlets], longest_s)
            for server, longest_s in zip(self._servers, most_s, strict=True)
        ]

    @cached_property
    def _cohorts(self) -> Cohorts:
        return Cohorts(self._crossings)


class _Remembered:
    """A backlog for each link, worked out again only where the jitter has changed."""

    def __init__(self, backlog: Callable[[int, Jitter], float]) -> None:
        self._backlog = backlog
        self._last: dict[int, tuple[Jitter, float]] = {}

    def of_all(self, jitters: Sequence[Jitter]) -> Floats:
        for link, jitter in enumerate(jitters):
            if link not in self._last or self._last[link][0] != jitter:
                self._last[link] = jitter, self._backlog(link, jitter)
        return np.array([backlog for _, backlog in self._last.values()])


def _fixed_point(waits_given: Callable[[Floats], Floats], most: Floats, exact: int) -> Floats:
    """Waits that no packet can exceed. None is above `most`, which is known to hold."""
    waits = np.zeros(len(most))
    for rounds in count():
        found = np.minimum(waits_given(waits), most)
        longer = found > waits
        if not longer.any():
            break
        # Waits that feed each other only creep towards their limit, so later rounds overshoot.
        overshoot = 1 + _OVERSHOOT * max(rounds - exact, 0) ** 2
        waits = np.where(longer, np.minimum(found * overshoot, most), waits)
    # These waits hold, and so do those that follow from them. That takes the overshoot back.
    for _ in range(exact):
        if np.allclose(found, waits, rtol=_CLOSE_ENOUGH, atol=0):
            break
        waits, found = found, np.minimum(waits_given(found), found)
    return waits
