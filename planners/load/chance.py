"""The second tier: the chance that independent streams overflow a queue.

The worst case has every stream send at the same moment, which is absurdly rare among many. Two
bounds say how rare, and the better one counts. Time is measured in slots here: a slot is the time
in which the link sends one packet.

* `_Poisson` takes the bursts of each sender to come at random. Paced senders are more regular than
  that, and are taken to stay so behind other queues. That is the "negligible jitter" conjecture of
  Bonald, Proutière and Roberts (INFOCOM 2001). Kingman's bound (1970) then gives the tail.
* `_Periodic` uses the true number of streams, which matters on a link that is nearly full. It is a
  Chernoff bound for each length of a busy period, summed over the lengths, as for the queue of
  periodic sources in Norros, Roberts, Simonian and Virtamo (1991).

What is not left to chance, such as a handover, comes as the curve `certain`.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planners.load.curves import Curve

ACCEPTED = 1e-7
"""The greatest chance of finding its queue full that one link may give a packet."""

_Floats = NDArray[np.float64]
_LEAST_CHANCE = 1e-300  # a chance that is merely tiny must not read as a worst case that fits
_BISECTIONS = 24
_FEW_PLACES = 8
# Chernoff's bound holds for any exponent, and any blocks of lengths. Finer ones only cost time.
_GREATEST_EXPONENT = 16.0
_EXPONENTS = np.geomspace(1e-5, _GREATEST_EXPONENT, 48)
_BLOCK_GROWTH = 1.2


class Senders(NamedTuple):
    """Up to `streams` senders of one `burst`, which together fill up to `load` of the link."""

    streams: float
    burst: int
    load: float


class Crowd:
    """The streams of one link. Together they fill at most `load` of it.

    `certain` bounds what comes above that load for a common cause. `spread` is the variance of
    the packets by which the streams are early or late. No busy period outlasts `longest`.
    """

    def __init__(
        self, senders: Sequence[Senders], load: float, certain: Curve, spread: float, longest: float
    ) -> None:
        self._poisson = _Poisson(senders, load, certain)
        self._periodic = _Periodic(senders, load, certain, spread, longest)

    def queue_needed(self, enough: float, worst: float) -> float:
        """A queue that overflows with no more than the accepted chance.

        Any answer up to `enough` will do, and none above the `worst` case is of use.
        """
        needed = self._poisson.queue_needed()
        # A few streams do all coincide now and then, so no bound can gain much on their worst case.
        if needed <= enough or worst <= _FEW_PLACES:
            return needed
        return min(needed, self._periodic.queue_needed())

    def chance(self, queue: float) -> float:
        """A bound on the chance that a packet finds a queue of this length full."""
        chance = self._poisson.chance(queue)
        if chance > ACCEPTED:
            chance = min(chance, self._periodic.chance(queue))
        return max(chance, _LEAST_CHANCE)


class _Poisson:
    """The work that a burst finds exceeds x with a chance of at most exp(-decay * x)."""

    def __init__(self, senders: Sequence[Senders], load: float, certain: Curve) -> None:
        # The last packet of a burst also waits for the others.
        own = max((group.burst for group in senders), default=1) - 1
        # Each line of `certain` takes its height from the queue, and adds its rate to the load.
        self._tails = [
            (line.height + own, _decay(_burstiest(senders, load + line.rate)))
            for line in certain.lines()
            if load + line.rate < 1
        ]

    def queue_needed(self) -> float:
        queues = (fixed - math.log(ACCEPTED) / decay for fixed, decay in self._tails if decay)
        return min(queues, default=math.inf)

    def chance(self, queue: float) -> float:
        chances = (math.exp(-decay * max(queue - fixed, 0.0)) for fixed, decay in self._tails)
        return min(chances, default=1.0)


def _burstiest(senders: Sequence[Senders], load: float) -> tuple[tuple[int, float], ...]:
    """The part of a load that comes in bursts of each size.

    The streams need not be there all at once, so the load is filled with the burstiest first.
    """
    parts = {1: load}
    for group in sorted(senders, key=lambda group: -group.burst):
        taken = min(group.load, parts[1])
        if group.burst > 1:
            parts[group.burst] = parts.get(group.burst, 0.0) + taken
            parts[1] -= taken
    return tuple(parts.items())


@lru_cache(maxsize=4096)
def _decay(loads: tuple[tuple[int, float], ...]) -> float:
    """The greatest d for which the sum of load * (exp(d * burst) - 1) / burst is at most d.

    `loads` are pairs of a burst and a load. The answer is rounded down.
    """
    low, high = 0.0, _GREATEST_EXPONENT / max(burst for burst, _ in loads)
    for _ in range(_BISECTIONS):
        decay = (low + high) / 2
        if sum(load * math.expm1(decay * burst) / burst for burst, load in loads) <= decay:
            low = decay
        else:
            high = decay
    return low


class _Periodic:
    """A packet finds more than q ahead only if, for some n, the last n slots brought over q + n.

    The lengths n are taken in blocks. Each block is judged by the variation of its longest, and
    the spare capacity of its shortest. Arrays have a row for each block.
    """

    def __init__(
        self, senders: Sequence[Senders], load: float, certain: Curve, spread: float, longest: float
    ) -> None:
        self._senders, self._load, self._spread = senders, load, spread
        self._certain, self._longest = certain, longest

    def queue_needed(self) -> float:
        if self._edges is None:
            return math.inf
        lengths = np.diff(self._edges)
        # Each block may use an equal part of the accepted chance.
        surprise = np.log(lengths * len(lengths) / ACCEPTED)[:, None]
        return max(
            float((expected + ((log_moments + surprise) / _EXPONENTS).min(axis=1)).max())
            for expected, log_moments in self._views
        )

    def chance(self, queue: float) -> float:
        if self._edges is None:
            return 1.0
        worst = 0.0
        for expected, log_moments in self._views:
            log_chances = (log_moments - np.outer(queue - expected, _EXPONENTS)).min(axis=1)
            chances = np.diff(self._edges) * np.exp(np.minimum(log_chances, 0.0))
            worst = max(worst, float(chances.sum()))
        return min(worst, 1.0)

    @cached_property
    def _edges(self) -> _Floats | None:
        """The edges of the blocks, or None if a busy period need never end."""
        if self._longest == math.inf:
            return None
        edges = [0]
        while edges[-1] <= self._longest:
            edges.append(math.floor(edges[-1] * _BLOCK_GROWTH) + 1)
        return np.array(edges, float)

    @cached_property
    def _views(self) -> list[tuple[_Floats, _Floats]]:
        """The backlog to expect and the log moments of the rest, as each kind of packet sees it."""
        assert self._edges is not None
        shortest, longest = self._edges[:-1], self._edges[1:]
        expected = np.full(len(longest), math.inf)
        for height, rate in self._certain.lines():
            growth = self._load + rate - 1
            # Lengths are rounded up to whole slots, which can hide one slot of sending.
            by_line = height + 1 + np.maximum(growth * shortest, growth * longest)
            expected = np.minimum(expected, by_line)
        by_group = [self._log_moments(group, longest) for group in self._senders]
        # Being early or late adds a term that is normal at worst.
        log_moments = sum(by_group, np.zeros((len(longest), 1))) + self._spread * _EXPONENTS**2 / 2
        views = [(expected, log_moments)]
        for group, own in zip(self._senders, by_group, strict=True):
            if group.burst > 1:
                # For the last packet of a burst, that burst is no matter of chance.
                others = self._log_moments(group._replace(streams=group.streams - 1), longest)
                views.append((expected + group.burst - 1, log_moments - own + others))
        return views

    def _log_moments(self, group: Senders, slots: _Floats) -> _Floats:
        """Of one group. They are concave in the rate, so equal rates are the worst (Jensen)."""
        if group.streams <= 0:
            return np.zeros((len(slots), len(_EXPONENTS)))
        load = min(group.load, self._load + self._certain.rate)
        periods = load * slots / (group.burst * group.streams)
        return group.streams * _log_moment(periods, group.burst * _EXPONENTS)


def _log_moment(periods: _Floats, exponents: _Floats) -> _Floats:
    """The log of E[exp(exponent * X)], where X is a sender's bursts in an interval less their mean.

    An interval of k + p periods holds k bursts, and one more with the chance p. The moment grows
    with p up to a peak, which is therefore a bound for all longer intervals.
    """
    peak = 1 / exponents - np.exp(-exponents) / -np.expm1(-exponents)
    chance = np.clip(np.minimum.outer(periods, peak), _LEAST_CHANCE, None)
    moment = np.logaddexp(np.log1p(-chance), np.log(chance) + exponents)
    return np.asarray(moment - chance * exponents)
