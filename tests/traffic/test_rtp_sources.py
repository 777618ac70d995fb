"""Which RTP streams a capture holds: by address, on two legs, inside tunnels and in fragments."""

from collections import Counter
from pathlib import Path

import pytest
from scapy.layers.inet import IP, UDP, defragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import GRE

from orchestrator import Trace, load_scenario, make_plan, run_experiment
from tests.traffic.captures import ETHERNET, ipv4
from tests.traffic.test_rtp import rtp
from traffic.capture_reader import read_capture
from traffic.capture_tunnels import innermost
from traffic.capture_writer import PcapWriter

FAULTS = Path(__file__).with_name("faults")


def replayed(capture, planner="marker", **options):
    scenario = load_scenario(FAULTS / "two-paths.yaml")
    plan, trace = make_plan(scenario, planner), Trace(FAULTS / capture, **options)
    result = run_experiment(scenario, plan, backend="simulated", trace=trace)
    return result, result.rtp


@pytest.mark.parametrize("capture", ["two-groups-close-seq.pcap", "two-groups-ssrc0.pcap"])
def test_groups_with_the_same_ports_and_ssrc_are_two_streams(capture):
    result, streams = replayed(capture, "oneshot")
    assert [(stream.source, stream.destination) for stream in streams] == [
        ("192.0.2.1", "239.1.1.1"),
        ("192.0.2.2", "239.1.1.2"),
    ]
    assert {(stream.duplicated_in_capture, stream.other_leg) for stream in streams} == {(0, None)}
    assert sum(stream.lost for stream in streams) == result.lost > 0


@pytest.mark.parametrize("loops", [1, 2])
def test_two_legs_miss_packets_that_their_merge_does_not(loops):
    _, (red, blue) = replayed("red-blue.pcap", loops=loops)
    assert (red.missing_in_capture, blue.missing_in_capture) == (10 * loops, 3 * loops)
    assert (red.other_leg, blue.other_leg) == (blue.destination, red.destination)
    assert red.missing_on_both_legs == blue.missing_on_both_legs == 0


def test_ipv6_legs_keep_their_addresses_and_share_a_gap(tmp_path):
    with PcapWriter(tmp_path / "legs.pcap") as writer:
        for number in range(40):
            for group, lacks in (("ff3e::1", (5, 6)), ("ff3e::2", (6, 7, 8))):
                if number not in lacks:
                    udp = UDP(sport=5004, dport=5004) / rtp(number)[28:]
                    packet = IPv6(src="2001:db8::1", dst=group) / udp
                    writer.write(number / 100, bytes(12) + b"\x86\xdd" + bytes(packet))
    _, (one, _) = replayed(tmp_path / "legs.pcap")
    assert (one.source, one.destination, one.other_leg) == ("2001:db8::1", "ff3e::1", "ff3e::2")
    assert (one.missing_in_capture, one.missing_on_both_legs) == (2, 1)


def test_timestamps_that_step_once_a_frame_give_their_clock():
    assert [stream.clock_hz for stream in replayed("anc-90khz.pcap")[1]] == [90_000]


@pytest.mark.parametrize("capture", ["erspan.pcap", "vxlan.pcap"])
def test_a_mirrored_stream_is_found(capture):
    result, (stream,) = replayed(capture, "oneshot")
    assert (stream.destination, stream.destination_port) == ("239.1.1.1", 5004)
    assert (stream.received + stream.lost, stream.lost) == (400, result.lost)


INNER = ipv4(b"inside")


@pytest.mark.parametrize(
    "gre",
    [
        GRE(proto=0x0800) / INNER,
        GRE(proto=0x6558, chksum_present=1, key_present=1) / (ETHERNET + INNER),
        GRE(proto=0x88BE) / (ETHERNET + INNER),
        GRE(proto=0x22EB, seqnum_present=1) / (bytes(12) + ETHERNET + INNER),
        GRE(proto=0x22EB) / (bytes(11) + b"\x01" + bytes(8) + ETHERNET + INNER),
    ],
    ids=["IP", "Ethernet", "ERSPAN I", "ERSPAN III", "ERSPAN III with a subheader"],
)
def test_each_form_of_gre_is_opened_unless_it_is_cut_short(gre):
    outer = bytes(IP(src="192.0.2.8", dst="192.0.2.9") / gre)
    assert innermost(outer) == INNER
    for length in range(20, len(outer) - len(INNER) + 20):
        assert innermost(outer[:length]) == outer[:length]


def test_ipv6_fragments_become_datagrams_with_right_checksums():
    skipped = Counter()
    fragments = [IP(packet.ip) for packet in read_capture(FAULTS / "fragments6.pcap", skipped)]
    datagrams = defragment(fragments)
    assert (len(fragments), len(datagrams), skipped) == (24, 12, Counter())
    for datagram in datagrams:
        stated = datagram[UDP].chksum
        del datagram[UDP].chksum
        assert (IP(bytes(datagram))[UDP].chksum, datagram[UDP].len) == (stated, 2008)
    assert replayed("fragments6.pcap")[0].sent == 24
