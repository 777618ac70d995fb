import shutil
import subprocess
from itertools import product

import pytest

from tests.traffic.captures import ETHERNET, ipv4, pcap
from topo.errors import InputError
from traffic.capture_filter import parse_filter
from traffic.capture_ipv6 import stand_in_address

PACKETS = [
    ipv4(b"x" * 20, "10.0.0.1", "232.1.1.1", (1000, 5004)),
    ipv4(b"x" * 20, "10.0.1.1", "10.0.0.1", (5004, 80), protocol=6),
    ipv4(b"x" * 20, "10.0.0.1", "192.168.0.9", (1000, 5004), fragment=100),
    ipv4(b"x" * 20, "192.168.0.9", "10.0.1.1", (80, 80), protocol=1),
]
CHOSEN = {
    "udp": [0, 2],
    "ip": [0, 1, 2, 3],
    "port 5004": [0, 1],
    "udp dst port 5004": [0],
    "src portrange 5000-5010": [1],
    "port 80": [1],
    "dst port 80 or 5004": [0, 1],
    "host 10.0.0.1": [0, 1, 2],
    "dst 10.0.0.1": [1],
    "src net 10.0.0.0/16 && !tcp": [0, 2],
    "ip multicast": [0],
    "icmp or udp and port 5004": [0],
    "icmp or (udp and port 5004)": [0, 3],
    "not (tcp or icmp)": [0, 2],
}


def chosen(text):
    return [index for index, packet in enumerate(PACKETS) if parse_filter(text)(packet)]


@pytest.mark.parametrize("text", CHOSEN)
def test_a_filter_chooses_its_packets(text):
    assert chosen(text) == chosen(text.upper()) == CHOSEN[text]


def test_no_filter_takes_everything():
    assert chosen(" ") == [0, 1, 2, 3]


def test_an_ipv6_address_finds_its_converted_packets():
    stand_in = stand_in_address(bytes.fromhex("20010db8" + "0" * 23 + "1"))
    packet = PACKETS[0][:12] + stand_in + PACKETS[0][16:]
    assert parse_filter("src host 2001:db8::1")(packet)
    assert not parse_filter("src host 2001:db8::2")(packet)


@pytest.mark.skipif(not shutil.which("tcpdump"), reason="needs tcpdump")
def test_tcpdump_agrees():
    pairs = list(product(list(CHOSEN)[::3], repeat=2))
    for text in [*CHOSEN, *(f"{a} and not {b}" for a, b in pairs)]:
        printed = subprocess.run(
            ["tcpdump", "-nqttr", "-", text],
            input=pcap(ETHERNET + packet for packet in PACKETS),
            capture_output=True,
        )
        assert printed.returncode == 0 or b"rejects all packets" in printed.stderr
        assert chosen(text) == [int(line[:3]) - 100 for line in printed.stdout.splitlines()], text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("prot 80", 'did you mean "port"'),
        ("port", "ends too early"),
        ("port 70000", "is not a port"),
        ("host example.org", "is not an address"),
        ("(udp", "is not closed"),
        ("udp tcp", 'expected "and" or "or" before "tcp"'),
        ("(" * 5000, "nested deeper"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_filter_names_its_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_filter(text)
