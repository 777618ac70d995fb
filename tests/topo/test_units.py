import pytest

from topo import units
from topo.units import Interval


@pytest.mark.parametrize("text", ["10Mbps", "10 Mbit/s", "10mbit", "0.01 Gb/s", "1e4 kbps"])
def test_spellings_of_one_capacity_agree(text):
    assert units.parse_capacity(text) == 10e6


@pytest.mark.parametrize("text", ["100ms", "0.1 s", ".1s", "100000us", "100000 \u00b5s", "1e8ns"])
def test_spellings_of_one_time_agree(text):
    assert units.parse_time(text) == 0.1


def test_only_zero_needs_no_unit():
    assert units.parse_time("0") == units.parse_time(0) == 0
    with pytest.raises(ValueError, match='"5" has no unit'):
        units.parse_time(5)


def test_an_interval_is_one_time_or_a_pair():
    assert units.parse_interval("5ms") == Interval(0.005, 0.005)
    assert units.parse_interval(["0", "1s"]) == Interval(0, 1)


def test_a_rate_converts_between_packets_and_bits():
    for rate in (units.parse_rate("0.5 kpps"), units.parse_rate("4Mbps")):
        assert (rate.pps(1000), rate.bps(1000)) == (500, 4e6)


@pytest.mark.parametrize(
    ("parse", "value", "cause"),
    [
        (units.parse_time, "soon", "expected a time"),
        (units.parse_time, "-1ms", "not negative"),
        (units.parse_time, "1e999s", "must be finite"),
        (units.parse_time, "1,5ms", "ambiguous"),
        (units.parse_time, "5Mbps", '"Mbps" is not a unit for a time'),
        (units.parse_capacity, "10MB/s", '"MB/s" is not a unit'),
        (units.parse_capacity, "0Mbps", "more than zero"),
        (units.parse_rate, "0", "more than zero"),
        (units.parse_size, "1.5B", "whole number of bytes"),
        (units.parse_interval, ["2s", "1s"], "the least time comes first"),
        (units.parse_interval, ["1s"], "one time or a pair"),
    ],
)
def test_a_bad_quantity_names_its_fault(parse, value, cause):
    with pytest.raises(ValueError, match=cause):
        parse(value)


def test_quantities_are_shown_in_the_unit_that_suits():
    assert [units.format_time(it) for it in (0.04, 0.9999, 2.5)] == ["40 ms", "0.9999 s", "2.5 s"]
    assert [units.format_bps(it) for it in (500, 1.05e6)] == ["500 bit/s", "1.05 Mbit/s"]
