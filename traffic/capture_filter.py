"""Choosing packets with a small part of tcpdump's filter language, without libpcap."""

import re
from collections.abc import Callable
from ipaddress import IPv4Network, IPv6Address

from topo.errors import InputError, listing, suggestion
from traffic.capture_ipv6 import stand_in_address

MAX_FILTER_DEPTH = 32

_Test = Callable[[bytes], bool]

_PROTOCOLS = {"icmp": 1, "igmp": 2, "tcp": 6, "udp": 17, "sctp": 132}
_WITH_PORTS = (6, 17, 132)
_FIELDS = ("host", "net", "port", "portrange")
_SIDES = {"src": (0,), "dst": (1,)}
_WORDS = (*_PROTOCOLS, "ip", "multicast", *_SIDES, *_FIELDS, "not")
_SIGNS = {"&&": "and", "||": "or", "!": "not"}


def parse_filter(text: str) -> Callable[[bytes], bool]:
    """A test of IPv4 packets, from text such as `udp and dst port 5004`. No text takes all."""
    if not text.strip():
        return lambda _: True
    try:
        return _Parser(text).whole()
    except ValueError as error:
        raise InputError(f'the filter "{text[:80]}": {error}') from None


class _Parser:
    """As in tcpdump, `and` and `or` bind equally, and `port 1 or 2` repeats `port`."""

    def __init__(self, text: str) -> None:
        words = re.findall(r"&&|\|\||[()!&|]|[^\s()!&|]+", text.lower())
        self._words = [_SIGNS.get(word, word) for word in reversed(words)]
        self._qualifiers: tuple[str, str, str] | None = None

    def whole(self) -> _Test:
        test = self._chain(0)
        if self._words:
            raise ValueError(f'expected "and" or "or" before "{self._words[-1]}"')
        return test

    def _take(self, *choices: str) -> str:
        return self._words.pop() if self._words and self._words[-1] in choices else ""

    def _chain(self, depth: int) -> _Test:
        steps = [(False, self._term(depth))]
        while joint := self._take("and", "or"):
            steps.append((joint == "and", self._term(depth)))

        def test(ip: bytes) -> bool:
            passed = False
            for is_and, step in steps:
                if passed == is_and:
                    passed = step(ip)
            return passed

        return test

    def _term(self, depth: int) -> _Test:
        if depth > MAX_FILTER_DEPTH:
            raise ValueError(f"nested deeper than the limit of {MAX_FILTER_DEPTH} levels")
        if self._take("not"):
            inner = self._term(depth + 1)
            return lambda ip: not inner(ip)
        if self._take("("):
            inner = self._chain(depth + 1)
            if not self._take(")"):
                raise ValueError('a "(" is not closed')
            return inner
        return self._primitive()

    def _primitive(self) -> _Test:
        protocol = self._take(*_PROTOCOLS, "ip")
        if self._take("multicast"):
            return _of_protocol(protocol, lambda ip: ip[16] >> 4 == 0xE)
        side, field = self._take(*_SIDES), self._take(*_FIELDS)
        if protocol and not side and not field:
            return _of_protocol(protocol, lambda _: True)
        if not self._words:
            raise ValueError("it ends too early")
        value = self._words.pop()
        if side or field:
            self._qualifiers = (protocol, side, field or "host")
        elif self._qualifiers is None or not re.match(r"\d|\w*:", value):
            hint = suggestion(value, _WORDS) or f" (known words: {listing(_WORDS, 20)})"
            raise ValueError(f'"{value}" is not understood here{hint}')
        protocol, side, field = self._qualifiers
        make = _ports if field.startswith("port") else _addresses
        return _of_protocol(protocol, make(value, _SIDES.get(side, (0, 1))))


def _of_protocol(protocol: str, test: _Test) -> _Test:
    number = _PROTOCOLS.get(protocol)
    return test if number is None else lambda ip: ip[9] == number and test(ip)


def _addresses(value: str, sides: tuple[int, ...]) -> _Test:
    try:
        address = stand_in_address(IPv6Address(value).packed) if ":" in value else value
        network = IPv4Network(address, strict=False)
    except ValueError:
        examples = "10.0.0.1, 10.0.0.0/8 or 2001:db8::1"
        raise ValueError(f'"{value}" is not an address such as {examples}') from None
    first, mask = int(network.network_address), int(network.netmask)
    starts = [12 + 4 * side for side in sides]
    return lambda ip: any(int.from_bytes(ip[at : at + 4]) & mask == first for at in starts)


def _ports(value: str, sides: tuple[int, ...]) -> _Test:
    match = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", value)
    ends = sorted(int(end) for end in match.groups() if end) if match else []
    if not ends or ends[-1] > 0xFFFF:
        raise ValueError(f'"{value}" is not a port such as 5004, or a range such as 5000-5010')

    def test(ip: bytes) -> bool:
        at = 4 * (ip[0] & 15)
        is_later_fragment = ip[6] & 0x1F or ip[7]
        if ip[9] not in _WITH_PORTS or is_later_fragment or len(ip) < at + 4:
            return False
        ports = (ip[at] << 8 | ip[at + 1], ip[at + 2] << 8 | ip[at + 3])
        return any(ends[0] <= ports[side] <= ends[-1] for side in sides)

    return test
