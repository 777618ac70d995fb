"""Packets and capture files, built byte by byte from the formats' specifications."""

import struct
from collections.abc import Iterable
from ipaddress import IPv4Address

ETHERNET = bytes(12) + b"\x08\x00"


def ipv4(
    payload: bytes = b"data",
    source: str = "10.0.0.1",
    destination: str = "10.0.0.2",
    ports: tuple[int, int] = (1000, 2000),
    protocol: int = 17,
    fragment: int = 0,
) -> bytes:
    header = struct.pack("!BxH2xHBB2x", 0x45, 28 + len(payload), fragment, 64, protocol)
    addresses = IPv4Address(source).packed + IPv4Address(destination).packed
    return header + addresses + struct.pack("!HHH2x", *ports, 8 + len(payload)) + payload


def pcap(
    frames: Iterable[bytes],
    link_type: int = 1,
    order: str = "<",
    nanoseconds: bool = False,
    snap: int = 65535,
) -> bytes:
    """Frame n is at 100.25 + n seconds."""
    magic, quarter = (0xA1B23C4D, 250_000_000) if nanoseconds else (0xA1B2C3D4, 250_000)
    records = (
        struct.pack(order + "IIII", 100 + index, quarter, len(frame[:snap]), len(frame))
        + frame[:snap]
        for index, frame in enumerate(frames)
    )
    return struct.pack(order + "IHH8xII", magic, 2, 4, snap, link_type) + b"".join(records)


def block(kind: int, body: bytes, order: str = "<") -> bytes:
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def section(order: str = "<") -> bytes:
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type: int = 1, options: bytes = b"", order: str = "<") -> bytes:
    return block(1, struct.pack(order + "H2xI", link_type, 0) + options, order)


def enhanced(frame: bytes, ticks: int, index: int = 0, order: str = "<") -> bytes:
    header = struct.pack(order + "IIIII", index, *divmod(ticks, 2**32), len(frame), len(frame))
    return block(6, header + frame, order)


def pcapng(frames: Iterable[bytes], order: str = "<") -> bytes:
    """Frame n is at 100.25 + n seconds."""
    packets = (
        enhanced(frame, 100_250_000 + index * 10**6, order=order)
        for index, frame in enumerate(frames)
    )
    return section(order) + interface(order=order) + b"".join(packets)
