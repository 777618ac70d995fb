"""How unevenly a weighted split deals out its packets.

The P4 program gives each packet of a flow a point, by steps of the golden ratio. A path takes the
packets whose points lie in its range. Of n packets in a row, a range of weight w gets at most
w n + excess(n), where excess(n) is the discrepancy of the first n points.
"""

from functools import cache

from planners.load.curves import Line
from topo.limits import WEIGHT_UNITS

STEP = 40_503
"""What `split` in p4src/unicast.p4 adds to a flow's point for each packet."""

MOST_EXCESS = 9.0
"""No number of packets has a greater excess. A test tries them all."""

_CYCLES = (1, 3, 8, 21, 55, 233)
"""After each of these numbers of packets the points lie very evenly. Any numbers would be sound."""


def excess(packets: int) -> float:
    """The most by which any range gets more than its weight of this many packets in a row."""
    points = sorted(packet * STEP % WEIGHT_UNITS for packet in range(packets))
    leads = [rank - packets * point / WEIGHT_UNITS for rank, point in enumerate(points)]
    # The worst range begins just at one point, and ends just after another.
    return 1 + max(leads) - min(leads)


@cache
def excess_lines() -> tuple[Line, ...]:
    """Lines that all lie above excess(n). Their rates are per packet of the flow.

    A run of n packets is a number of whole cycles and a shorter rest, and their excesses add up.
    """
    excesses = {packets: excess(packets) for packets in range(1, max(_CYCLES) + 1)}
    lines = []
    for cycle in _CYCLES:
        rate = excesses[cycle] / cycle
        height = max(excesses[rest] - rate * rest for rest in range(1, cycle + 1))
        lines.append(Line(height, rate))
    return tuple(lines)


def most_excess(packets: float) -> float:
    """A bound on the excess of any run of up to so many packets, which may be infinitely many."""
    return min(MOST_EXCESS, *(line.height + line.rate * packets for line in excess_lines()))
