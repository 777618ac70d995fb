"""Arrival curves, in packets and seconds.

The source is Le Boudec and Thiran, "Network Calculus" (2001). Traffic has the arrival curve `a` if
no interval of length t brings more than a(t) packets. A sender with a burst of 3 packets and a rate
of 100 packets a second has the curve `Curve(3, 100)`, which is 3 + 100 t.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from topo.limits import FULL


class Line(NamedTuple):
    """The bound `height + rate * t`, which is a token bucket."""

    height: float
    rate: float


class Curve(NamedTuple):
    """A concave curve. It starts at `burst` and rises by `rate`, until its first bend.

    Each bend is a time, and the amount by which the rate falls then. They are in order of time.
    """

    burst: float = 0.0
    rate: float = 0.0
    bends: tuple[tuple[float, float], ...] = ()

    def lines(self) -> Iterator[Line]:
        """One line for each straight piece. The curve is the least of them."""
        height, rate = self.burst, self.rate
        yield Line(height, rate)
        for time, fall in self.bends:
            height, rate = height + fall * time, rate - fall
            yield Line(height, rate)

    def backlog(self, capacity: float) -> float:
        """The most packets that a link of this speed holds, with the one that it is sending.

        That is the greatest value of a(t) - capacity * t (Theorem 1.4.1). The curve is concave,
        so it is reached at the first time from which the curve rises no faster than the link sends.
        """
        backlog, rate, now = self.burst, self.rate, 0.0
        for time, fall in self.bends:
            if rate <= capacity * FULL:
                break
            backlog += (rate - capacity) * (time - now)
            rate, now = rate - fall, time
        return backlog if rate <= capacity * FULL else math.inf


def total(curves: Iterable[Curve]) -> Curve:
    """The curve of several kinds of traffic together."""
    burst, rate, bends = 0.0, 0.0, list[tuple[float, float]]()
    for curve in curves:
        burst += curve.burst
        rate += curve.rate
        bends += curve.bends
    return Curve(burst, rate, tuple(sorted(bends)))


def least(lines: Iterable[Line]) -> Curve:
    """The curve of traffic that obeys all these bounds. At least one of them must be finite."""
    first, *others = sorted(line for line in lines if math.isfinite(line.height + line.rate))
    pieces = [(0.0, first)]  # each line, with the time from which it is the least
    for line in others:
        if line.rate >= pieces[-1][1].rate:
            continue  # it starts higher and rises no slower
        while True:
            since, last = pieces[-1]
            crossing = (line.height - last.height) / (last.rate - line.rate)
            if crossing > since or len(pieces) == 1:
                break
            pieces.pop()
        pieces.append((crossing, line))
    bends = tuple(
        (time, pieces[index][1].rate - line.rate) for index, (time, line) in enumerate(pieces[1:])
    )
    return Curve(first.height, first.rate, bends)
