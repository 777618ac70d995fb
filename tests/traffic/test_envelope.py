import random

import pytest

from tests.support import CASES
from traffic.envelope import Envelope, Timetable


def deepest(packets, rate):
    """By the definition: the most that any interval holds beyond the rate."""
    return max(
        sum(amount for _, amount in packets[first : last + 1])
        - rate * (packets[last][0] - packets[first][0])
        for first in range(len(packets))
        for last in range(first, len(packets))
    )


@pytest.mark.parametrize("seed", range(40 * CASES))
def test_a_bucket_is_as_deep_as_the_worst_interval_of_all_loops(seed):
    rng, timetable = random.Random(seed), Timetable()
    for time_s in sorted(round(rng.random() ** 3, 2) for _ in range(rng.randint(1, 8))):
        timetable.note(time_s, rng.choice((64, 1500)))
    loops, period_s = rng.randint(1, 4), 1.1
    played = [
        (time_s + loop * period_s, size)
        for loop in range(loops)
        for time_s, size in zip(timetable.times, timetable.sizes, strict=True)
    ]
    envelope, factor = Envelope(timetable, period_s, loops), rng.choice((0.5, 1, 1.3, 4))
    pps = factor * envelope.packets / period_s
    assert envelope.burst_packets(pps) == pytest.approx(deepest([(at, 1) for at, _ in played], pps))
    rate, labelled = factor * envelope.total_bytes(4) / period_s, [(at, n + 4) for at, n in played]
    assert envelope.burst_bytes(rate, 4) == pytest.approx(deepest(labelled, rate))
