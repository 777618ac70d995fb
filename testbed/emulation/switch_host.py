"""One process that runs every embedded switch of a network."""

import asyncio
import os
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from multiprocessing.connection import Connection

from testbed.embedded.server import make_server
from testbed.emulation.backplane import Backplane, Inlet
from testbed.emulation.cabling import Cabling
from testbed.targets import Target
from topo.network import Hop
from traffic.sockets import BUSY_PPS, NAP_S, Ring, namespace_of, open_outlets

_RING_SLOTS = 8192
_LEAST_RING_SLOTS = 512
_RATE_WINDOW_S = 0.005
_ROUNDS_A_TURN = 8
"""A frame that leaves one switch is at once waiting for the next, so the ring is read again."""


def host_switches(
    cabling: Cabling, targets: Mapping[str, Target], in_memory: Collection[Hop], parent: Connection
) -> None:
    """Forward and serve. Frames on the hops `in_memory` do not go through the kernel.

    "passed" is answered with the frames that reached each switch in memory. Any other message
    gets the failed sends and the worst lateness.
    """
    asyncio.run(_SwitchHost(cabling, targets, in_memory).serve(parent))


class _SwitchHost:
    def __init__(
        self, cabling: Cabling, targets: Mapping[str, Target], in_memory: Collection[Hop]
    ) -> None:
        self._cabling, self._targets = cabling, targets
        ends = {hop: end for hop, end in cabling.ends.items() if hop[0] in targets}
        self._outlets = open_outlets(ends.values())
        senders = {hop: self._outlets[end].send for hop, end in ends.items()}
        ids = {switch: target.device_id for switch, target in targets.items()}
        self._backplane = Backplane(cabling.wiring.ports, ids, senders, in_memory)
        self._inlets: defaultdict[int, dict[int, Inlet]] = defaultdict(dict)
        for hop, end in ends.items():
            self._inlets[end.pid][end.index()] = self._backplane.inlet(*hop)
        self._stall = 0.0
        self._busy, self._taken, self._since = False, 0, 0.0

    async def serve(self, parent: Connection) -> None:
        loop, cabling, servers = asyncio.get_running_loop(), self._cabling, []
        for switch, target in self._targets.items():
            servers.append(make_server(self._backplane.devices[switch]))
            with namespace_of(cabling.pids[switch]):
                servers[-1].add_insecure_port(target.address)
            await servers[-1].start()
        for pid, by_index in self._inlets.items():
            slots = max(_RING_SLOTS // len(self._inlets), _LEAST_RING_SLOTS)
            ring = Ring(pid, cabling.frame_bytes, slots)
            loop.add_reader(ring.fileno(), self._forward, ring, by_index)
        parent.send(None)
        try:
            while True:
                parent.send(self._answer(await asyncio.to_thread(parent.recv)))
        except (EOFError, ConnectionError):
            os._exit(0)  # the parent is gone, and gRPC would print each call that the loop cancels

    def _answer(self, message: object) -> object:
        if message == "passed":
            return self._backplane.passed()
        stall, self._stall = self._stall, 0.0
        return sum(outlet.failures for outlet in self._outlets.values()), stall

    def _forward(self, ring: Ring, inlets: Mapping[int, Inlet]) -> None:
        for _ in range(_ROUNDS_A_TURN):
            frames = ring.take(128)
            if not frames and self._busy:
                time.sleep(NAP_S)
                frames = ring.take(128)
            if not frames:
                self._busy = False
                return
            self._backplane.receive(frames, inlets)
            now = time.monotonic()
            self._stall = max(self._stall, now - frames[0][1])
            self._taken += len(frames)
            if now - self._since > _RATE_WINDOW_S:
                self._busy = self._taken > BUSY_PPS * (now - self._since)
                self._taken, self._since = 0, now
