from collections import Counter
from ipaddress import IPv4Address
from itertools import takewhile

import pytest

from traffic.streams import ConstantRate, Stream


def stream(rate_pps, burst):
    ends = IPv4Address("10.0.0.1"), IPv4Address("10.0.0.2")
    return Stream("s", "h", *ends, rate_pps, 100, burst=burst)


@pytest.mark.parametrize("seed", range(3))
def test_bursts_leave_back_to_back_at_the_mean_rate(seed):
    source = ConstantRate([stream(200, 40), stream(200, 1), stream(30, 3)], seed)
    sent = list(takewhile(lambda emission: emission[0] < 2, source.emissions()))
    assert [time for time, *_ in sent] == sorted(time for time, *_ in sent)
    assert Counter(index for _, index, _ in sent) == {0: 400, 1: 400, 2: 60}
    at_once = Counter((time, index) for time, index, _ in sent)
    assert {(index, count) for (_, index), count in at_once.items()} == {(0, 40), (1, 1), (2, 3)}
