"""For the checker: the most load on one link, by a sweep through time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from planners.split.writes import Span
from topo.network import Route

_NEVER = 10**400


class Change(NamedTuple):
    """What a write does to the traffic that reaches a link by one way, `travel` after landing."""

    way: Route
    travel: Span
    added_bps: float


@dataclass(frozen=True)
class Peak:
    """The most that writes add to a link's load: when, by which writes, and when those land."""

    time: int
    added_bps: Mapping[int, float]
    landings: Mapping[int, int]

    @property
    def total_bps(self) -> float:
        """What all the writes add."""
        return sum(self.added_bps.values())


class _Piece(NamedTuple):
    """What a write adds at most while its age is from `start` up to `stop`."""

    start: int
    stop: int
    added_bps: float


def sweep(changes: Mapping[int, Sequence[Change]], landings: Mapping[int, Span]) -> Peak:
    """The peak if each write can land anywhere in its span, whatever the others do.

    That is exact for writes to different flows that do not wait for each other, and otherwise
    an upper bound.
    """
    pieces = {write: _pieces(each) for write, each in changes.items()}

    def worst(write: int, time: int) -> _Piece:
        early, late = landings[write]
        possible = (it for it in pieces[write] if it.start + early <= time < it.stop + late)
        return max(possible, key=lambda piece: piece.added_bps)

    jumps: dict[int, float] = defaultdict(float)
    for write, each in pieces.items():
        level = 0.0
        for time in sorted({it.start + landing for it in each[1:] for landing in landings[write]}):
            added = worst(write, time).added_bps
            jumps[time] += added - level
            level = added
    load, most, when = 0.0, 0.0, -1
    for time in sorted(jumps):
        load += jumps[time]
        if load > most:
            most, when = load, time
    chosen = {write: worst(write, when) for write in pieces}
    return Peak(
        when,
        {write: piece.added_bps for write, piece in chosen.items()},
        {write: min(landings[write][1], when - piece.start) for write, piece in chosen.items()},
    )


def _pieces(changes: Sequence[Change]) -> list[_Piece]:
    edges = sorted({edge for change in changes for edge in change.travel})
    return [
        _Piece(
            start,
            stop,
            sum(
                added
                for _, (soonest, latest), added in changes
                if start >= (soonest if added > 0 else latest)
            ),
        )
        for start, stop in pairwise([-_NEVER, *edges, _NEVER])
    ]
