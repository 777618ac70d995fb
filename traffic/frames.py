"""Test frames: a body that Scapy builds once, and a stamp that ends each copy."""

import struct
from functools import lru_cache
from ipaddress import IPv4Address

HOST_MAC = "02:00:00:00:00:01"
"""Every host has this address, so that switches need not rewrite any and nobody needs ARP."""

STAMP = struct.Struct("!HIId")
"""Magic number, stream, sequence number and time of sending."""

MAGIC = 0x4854
TTL = 255
HEADER_BYTES = 42
TEST_PORT = 5004
FIRST_SOURCE_PORT = 49152


def destination_mac(destination: IPv4Address) -> str:
    """The Ethernet address at which a host hears an IP address."""
    if not destination.is_multicast:
        return HOST_MAC
    return (0x01005E000000 | int(destination) & 0x7FFFFF).to_bytes(6).hex(":")


@lru_cache(maxsize=4096)
def udp_body(
    source: IPv4Address,
    destination: IPv4Address,
    frame_bytes: int,
    connection: int = 0,
    ttl: int = TTL,
) -> bytes:
    """A UDP frame up to its stamp. It has no UDP checksum, as the stamp differs in each copy."""
    from scapy.layers.inet import UDP

    udp = UDP(sport=FIRST_SOURCE_PORT + connection, dport=TEST_PORT, chksum=0)
    payload = udp / bytes(frame_bytes - HEADER_BYTES)
    return ip_frame(source, destination, payload, ttl=ttl)[: -STAMP.size]


def ip_frame(
    source: IPv4Address,
    destination: IPv4Address,
    payload: object,
    protocol: int = 17,
    ttl: int = TTL,
) -> bytes:
    """An Ethernet frame around an IPv4 payload, which is bytes or Scapy layers."""
    from scapy.layers.inet import IP
    from scapy.layers.l2 import Ether

    ethernet = Ether(src=HOST_MAC, dst=destination_mac(destination))
    ip = IP(src=str(source), dst=str(destination), ttl=ttl, proto=protocol)
    return bytes(ethernet / ip / payload)
