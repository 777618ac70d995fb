"""Looking inside the tunnels in which mirrored traffic arrives: GRE, ERSPAN and VXLAN."""

from traffic.capture_ipv6 import Originals
from traffic.capture_reader import ETHERNET, RAW_IP, ip_packet

_UDP, _GRE = 17, 47
_VXLAN_PORTS = (4789, 8472)  # RFC 7348's, and Linux's default
_UDP_AND_VXLAN_BYTES = 16
_HAS_VNI = 0x08
_GRE_OPTIONS = (0x80, 0x20, 0x10)  # checksum, key and sequence number: 4 bytes each (RFC 2890)
_GRE_SEQUENCE = 0x10
_GRE_IP, _GRE_ETHERNET, _ERSPAN_2, _ERSPAN_3 = (0x0800, 0x86DD), 0x6558, 0x88BE, 0x22EB
_MOST_LAYERS = 4


def innermost(packet: bytes, originals: Originals | None = None) -> bytes:
    """The IPv4 packet inside any tunnels, or else the packet itself."""
    for _ in range(_MOST_LAYERS):
        carried = _carried(packet)
        if carried is None:
            break
        link_type, frame = carried
        inner = ip_packet(link_type, frame, len(frame), originals)
        if isinstance(inner, str):
            break
        packet = inner
    return packet


def _carried(packet: bytes) -> tuple[int, bytes] | None:
    """The link type and the frame that a tunnel's packet holds."""
    is_later_fragment = int.from_bytes(packet[6:8]) & 0x1FFF
    payload = packet[4 * (packet[0] & 15) :]
    if is_later_fragment or len(payload) < _UDP_AND_VXLAN_BYTES:
        return None
    if packet[9] == _GRE:
        return _in_gre(payload)
    if packet[9] == _UDP and int.from_bytes(payload[2:4]) in _VXLAN_PORTS and payload[8] & _HAS_VNI:
        return ETHERNET, payload[_UDP_AND_VXLAN_BYTES:]
    return None


def _in_gre(payload: bytes) -> tuple[int, bytes] | None:
    flags, protocol = payload[0], int.from_bytes(payload[2:4])
    rest = payload[4 + sum(4 for option in _GRE_OPTIONS if flags & option) :]
    if protocol in _GRE_IP:
        return RAW_IP, rest
    if protocol == _GRE_ETHERNET:
        return ETHERNET, rest
    if protocol == _ERSPAN_2:  # type I has no sequence number, and no header of its own
        return ETHERNET, rest[8:] if flags & _GRE_SEQUENCE else rest
    if protocol == _ERSPAN_3 and len(rest) > 12:  # the last bit announces 8 more bytes
        return ETHERNET, rest[20:] if rest[11] & 1 else rest[12:]
    return None
