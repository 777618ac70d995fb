"""The IP packets of a capture, streamed in constant memory."""

from collections import Counter
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from traffic.capture_file import read_frames
from traffic.capture_ipv6 import as_ipv4

# For each link type: where its EtherType lies (raw IP has none), and where its payload starts.
_LINK_LAYERS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked v1
    276: (0, 20),  # Linux cooked v2
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # raw IP
    **dict.fromkeys((0, 108), (None, 4)),  # BSD loopback
}
_IP = (b"\x08\x00", b"\x86\xdd")
_VLAN = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_MPLS = (b"\x88\x47", b"\x88\x48")
_PPPOE, _PPP_IP = b"\x88\x64", (b"\x00\x21", b"\x00\x57")
_TRUNCATED = "truncated inside its headers"


class CapturedPacket(NamedTuple):
    """An IPv4 packet from its header on, and when it was recorded (seconds since 1970)."""

    time_s: float
    ip: bytes


def read_capture(path: str | PathLike[str], skipped: Counter[str]) -> Iterator[CapturedPacket]:
    """The packets in file order. Each that cannot be used is counted in `skipped`, by reason.

    A truncated packet is padded with zeros to its stated length. IPv6 UDP and TCP come with an
    IPv4 header. Raises `InputError` for a file that is no capture.
    """
    for time_s, link_type, frame, wire_length in read_frames(Path(path), skipped):
        start = _ip_start(link_type, frame)
        found = start if isinstance(start, str) else _ip(frame, start, wire_length)
        if isinstance(found, str):
            skipped[found] += 1
        else:
            yield CapturedPacket(time_s, found)


def _ip_start(link_type: int, frame: bytes) -> int | str:
    """Where the IP header starts, or why there is none."""
    if link_type not in _LINK_LAYERS:
        return f"link type {link_type}, which is not Ethernet, Linux cooked or raw IP"
    type_at, at = _LINK_LAYERS[link_type]
    if type_at is None:
        return at
    ether_type = frame[type_at : type_at + 2]
    while ether_type in _VLAN:
        ether_type, at = frame[at + 2 : at + 4], at + 4
    if ether_type in _IP:
        return at
    if ether_type in _MPLS:
        while at + 4 < len(frame) and not frame[at + 2] & 1:
            at += 4
        return at + 4
    if ether_type == _PPPOE and frame[at + 6 : at + 8] in _PPP_IP:
        return at + 8
    return "not IP" if len(ether_type) == 2 else _TRUNCATED


def _ip(frame: bytes, start: int, wire_length: int) -> bytes | str:
    if len(frame) < start + 20:
        return _TRUNCATED
    version, header_length = frame[start] >> 4, 4 * (frame[start] & 15)
    if version != 4:
        return as_ipv4(frame[start:]) if version == 6 else "not IP"
    stated = frame[start + 2] << 8 | frame[start + 3]
    length = stated or wire_length - start  # segmentation offload leaves the length at zero
    if length > 0xFFFF:
        return "longer than an IPv4 packet can be"
    if not 20 <= header_length <= length:
        return "malformed IP header"
    if len(frame) < start + header_length:
        return _TRUNCATED
    packet = frame[start : start + length].ljust(length, b"\0")
    return packet if stated else packet[:2] + length.to_bytes(2) + packet[4:]
