"""One process that runs every embedded switch of a network."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from multiprocessing.connection import Connection

from testbed.embedded.device import Device
from testbed.embedded.server import make_server
from testbed.emulation.cabling import Cabling
from testbed.targets import Target
from traffic.sockets import Outlet, Ring, namespace_of

_RING_SLOTS = 8192
_LEAST_RING_SLOTS = 512
_ROUNDS_A_TURN = 8
"""A frame that leaves one switch is at once waiting for the next, so the ring is read again."""


def host_switches(cabling: Cabling, targets: Mapping[str, Target], parent: Connection) -> None:
    """Forward and serve. Any message is answered with failed sends and the worst lateness."""
    asyncio.run(_SwitchHost(cabling).serve(targets, parent))


class _SwitchHost:
    def __init__(self, cabling: Cabling) -> None:
        self._cabling = cabling
        self._outlets: list[Outlet] = []
        self._stall = 0.0

    async def serve(self, targets: Mapping[str, Target], parent: Connection) -> None:
        loop, cabling = asyncio.get_running_loop(), self._cabling
        inlets: defaultdict[int, dict[int, tuple[Device, int]]] = defaultdict(dict)
        servers = []
        for switch, target in targets.items():
            ports = cabling.wiring.ports[switch]
            ends = {port: cabling.ends[switch, other] for other, port in ports.items()}
            outlets = {port: Outlet(end) for port, end in ends.items()}
            self._outlets += outlets.values()
            device = Device(target.device_id, partial(_transmit, outlets))
            for port, end in ends.items():
                inlets[end.pid][end.index()] = device, port
            servers.append(make_server(device))
            with namespace_of(cabling.pids[switch]):
                servers[-1].add_insecure_port(target.address)
            await servers[-1].start()
        for pid, by_index in inlets.items():
            slots = max(_RING_SLOTS // len(inlets), _LEAST_RING_SLOTS)
            ring = Ring(pid, cabling.frame_bytes, slots)
            loop.add_reader(ring.fileno(), self._forward, ring, by_index)
        parent.send(None)
        while True:
            await asyncio.to_thread(parent.recv)
            parent.send((sum(outlet.failures for outlet in self._outlets), self._stall))
            self._stall = 0.0

    def _forward(self, ring: Ring, inlets: Mapping[int, tuple[Device, int]]) -> None:
        for _ in range(_ROUNDS_A_TURN):
            frames = ring.take(64)
            if not frames:
                return
            self._stall = max(self._stall, time.monotonic() - frames[0][1])
            for index, _arrival, frame in frames:
                if inlet := inlets.get(index):
                    inlet[0].receive(inlet[1], frame)


def _transmit(outlets: Mapping[int, Outlet], port: int, frame: bytes) -> None:
    if outlet := outlets.get(port):
        outlet.send(frame)
