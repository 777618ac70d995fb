"""The rates and bursts of recorded traffic.

Traffic keeps to a token bucket of rate r and depth b if no interval of length t holds more than
b + r t of it (Le Boudec and Thiran, Network Calculus, section 1.2). Each rate has a least depth.
"""

import math
from array import array
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

ROUNDING = 1e-6
"""The error of adding floats, in packets."""


class Timetable:
    """When each packet of one stream is sent in a loop of the capture, and its frame's bytes."""

    def __init__(self) -> None:
        self.times = array("d")
        self.sizes = array("H")

    def note(self, time_s: float, frame_bytes: int) -> None:
        """Add a packet that is no earlier than the others."""
        self.times.append(time_s)
        self.sizes.append(frame_bytes)


@dataclass(frozen=True)
class Envelope:
    """The token buckets of a timetable that is played `loops` times, every `period_s`."""

    timetable: Timetable
    period_s: float
    loops: int

    @property
    def packets(self) -> int:
        """The packets of one loop."""
        return len(self.timetable.times)

    @property
    def rate_pps(self) -> float:
        """The mean rate. A capture of k bursts spans only k - 1 periods, which is allowed for."""
        mean_pps, times = self.packets / self.period_s, self.timetable.times
        if not times or times[0] == times[-1]:
            return mean_pps
        burst = math.ceil(self.burst_packets(mean_pps) - ROUNDING)
        steady_pps = (self.packets - burst) / (times[-1] - times[0])
        # The lower rate is the better description only if it needs no larger burst.
        if 0 < steady_pps < mean_pps and self.burst_packets(steady_pps) <= burst + ROUNDING:
            return steady_pps
        return mean_pps

    def total_bytes(self, added_bytes: int = 0) -> int:
        """The bytes of one loop, if each frame grows by `added_bytes`."""
        return sum(self.timetable.sizes) + added_bytes * self.packets

    def burst_packets(self, rate_pps: float) -> float:
        """The least depth of a bucket of packets."""
        return self._depth(np.ones(self.packets), rate_pps)

    def burst_bytes(self, bytes_a_second: float, added_bytes: int = 0) -> float:
        """The least depth of a bucket of bytes, if each frame grows by `added_bytes`."""
        return self._depth(np.array(self.timetable.sizes, float) + added_bytes, bytes_a_second)

    def _depth(self, amounts: NDArray[np.float64], rate: float) -> float:
        times = np.asarray(self.timetable.times)
        # The worst interval starts in one loop and ends in the next. Any whole loops between those
        # add what each sends above the rate.
        between = max(self.loops - 2, 0) * max(float(amounts.sum()) - rate * self.period_s, 0.0)
        if self.loops > 1:
            times, amounts = np.append(times, times + self.period_s), np.tile(amounts, 2)
        ahead = np.cumsum(amounts) - rate * times
        least_before = np.minimum.accumulate(ahead - amounts)
        return float((ahead - least_before).max()) + between
