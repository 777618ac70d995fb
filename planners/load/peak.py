"""The worst moment of one link, and what the ways of finding it share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from planners.load.offer import LinkOffer, RateStep


@dataclass(frozen=True)
class Peak:
    """The changes that are in effect at the worst moment.

    The positions in `landed` are of the latest operations to have landed by then, the last of them
    `age` ticks before. A peak that is not `exact` is only an upper bound.
    """

    changes: Sequence[RateStep] = ()
    landed: Sequence[int] = ()
    age: int = 0
    exact: bool = True

    @property
    def added(self) -> float:
        """What the changes add up to."""
        return sum(change.bps for change in self.changes)


class PeakFinder(Protocol):
    """Searches every order and timing of one plan."""

    def peak(self, changes: Sequence[RateStep], enough: float) -> Peak:
        """The most that the changes can add. Any upper bound up to `enough` will do."""

    def bound(self, changes: Sequence[RateStep]) -> Peak:
        """The best upper bound that is quick to find."""


class WriteTiming(Protocol):
    """What a proof assumes of the times that writes take."""

    def finders(self, link: LinkOffer) -> Sequence[PeakFinder]:
        """Finders to try in turn on one link. All give upper bounds, and the last the best."""
