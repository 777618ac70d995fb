"""Sending a marker, and waiting until every gate that is armed for it has seen it twice."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from finsy.proto import p4r

from orchestrator.control.session import Session
from topo.errors import MachineError, listing

_ATTEMPTS = 6
_SLACK_S = 0.5
_IDENTITY = slice(26, 38)
"""A marker's source, group and token."""

Report = tuple[str, int, int]
"""A switch, and the inport and outport of a marker that reached one of its gates."""


@dataclass(frozen=True)
class Marker:
    """A frame to inject at `inport`, and the reports that confirm it within `travel_s`."""

    frame: bytes
    inport: int
    reports: frozenset[Report]
    travel_s: float


class Markers:
    """`resent` counts the markers that had to be sent again."""

    def __init__(self, sessions: Mapping[str, Session]) -> None:
        self.resent = 0
        self._sessions = sessions
        self._awaited: dict[bytes, tuple[set[Report], asyncio.Event]] = {}
        for name, session in sessions.items():
            session.hear_packet = partial(self._hear, name)

    async def send(self, switch: str, marker: Marker) -> None:
        """Return once the marker is confirmed. Raises `MachineError` if it never is."""
        missing, confirmed = set(marker.reports), asyncio.Event()
        if not missing:
            return
        self._awaited[marker.frame[_IDENTITY]] = missing, confirmed
        try:
            for attempt in range(_ATTEMPTS):
                self.resent += attempt > 0
                for name in sorted({report[0] for report in missing}):
                    await self._sessions[name].claim()  # only the primary hears reports
                await self._sessions[switch].inject(marker.frame, marker.inport)
                try:
                    await asyncio.wait_for(confirmed.wait(), marker.travel_s + _SLACK_S)
                except TimeoutError:
                    continue
                return
        finally:
            del self._awaited[marker.frame[_IDENTITY]]
        gates = listing(f'"{name}" (port {a} to {b})' for name, a, b in sorted(missing))
        raise MachineError(
            f'a marker was sent {_ATTEMPTS} times from switch "{switch}", and never confirmed '
            f"by {gates}. Check the links on the way, and that no other controller is primary"
        )

    def _hear(self, switch: str, packet: p4r.PacketIn) -> None:
        if awaited := self._awaited.get(packet.payload[_IDENTITY]):
            fields = {each.metadata_id: int.from_bytes(each.value) for each in packet.metadata}
            missing, confirmed = awaited
            missing.discard((switch, fields[1], fields[2]))
            if not missing:
                confirmed.set()
