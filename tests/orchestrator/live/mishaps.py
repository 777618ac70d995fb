"""Things that happen to a controller in mid-migration, on the simulator and on real switches."""

import asyncio
import contextlib
import os
import signal
from dataclasses import replace

from grpc import StatusCode

from orchestrator.control.session import Session, SessionSettings
from testbed.channel import RpcError
from testbed.embedded.device import Device
from testbed.embedded.server import make_server
from testbed.emulation.supervisor import need
from testbed.grpc_channel import GrpcChannel


class Trigger:
    """An `Access` that awaits `strike(switch)` before or after one write, or before one marker."""

    def __init__(self, access, point, strike):
        self.route = access.route
        self.writes, self.struck = [], None
        self._access, self._left, self._strike = access, point, strike
        self._tasks = []

    def channel(self, switch):
        channel = self._access.channel(switch)
        call, send = channel.call, channel.send

        async def watched_call(method, request, timeout_s):
            if method != "Write":
                return await call(method, request, timeout_s)
            await self._pass(switch)
            answer = await call(method, request, timeout_s)
            self.writes.append(switch)
            await self._pass(switch)
            return answer

        async def send_marker(message):
            await self._pass(switch)
            send(message)

        def watched_send(message):
            if message.HasField("packet"):
                self._tasks.append(asyncio.create_task(send_marker(message)))
            else:
                send(message)

        channel.call, channel.send = watched_call, watched_send
        return channel

    async def _pass(self, switch):
        self._left -= 1
        if self._left == 0:
            self.struck = await self._strike(switch)


class Mishaps:
    """An `Access` whose connections can be harmed. Each method returns the switch that it hit."""

    def __init__(self, testbed):
        self.route = testbed.route
        self._testbed = testbed
        self._rivals = []

    async def rival(self, switch, election_id=99):
        """Another controller connects, and stays."""
        self._rivals.append(
            Session(switch, self._testbed.channel(switch), SessionSettings(election_id))
        )
        await self._rivals[-1].claim()
        return switch

    async def visitor(self, switch):
        """Another controller connects, and leaves again."""
        await self.rival(switch)
        await self._rivals.pop().channel.close()
        await asyncio.sleep(0.05)
        return switch

    async def calm(self):
        """Let all rivals and dead connections go."""
        while self._rivals:
            await self._rivals.pop().channel.close()


class SimulatedMishaps(Mishaps):
    def __init__(self, testbed):
        super().__init__(testbed)
        self._channels, self.ghosts = {}, []

    def channel(self, switch):
        self._channels[switch] = _FrailChannel(lambda: self._testbed.channel(switch), self.ghosts)
        return self._channels[switch]

    async def killed_stream(self, switch):
        await self._channels[switch].kill()
        return switch

    async def half_open(self, switch):
        self._channels[switch].mute = True
        return switch

    async def restart(self, switch):
        await self.killed_stream(switch)
        device = self._testbed._fabric.devices[switch]
        device.load(None)
        device._elections.clear()
        return switch

    async def calm(self):
        await super().calm()
        while self.ghosts:
            await self.ghosts.pop().close()


class _FrailChannel:
    def __init__(self, connect, ghosts):
        self._connect, self._inner, self._ghosts = connect, connect(), ghosts
        self.device_id, self.mute = self._inner.device_id, False

    async def call(self, method, request, timeout_s):
        if self.mute:
            await asyncio.sleep(timeout_s)
            raise RpcError(StatusCode.DEADLINE_EXCEEDED, "")
        return await self._inner.call(method, request, timeout_s)

    def open_stream(self, listener):
        inner, self._listener = self._inner, listener
        if not self.mute:
            inner.open_stream(lambda it: self.mute or inner is not self._inner or listener(it))

    def send(self, message):
        if not self.mute:
            self._inner.send(message)

    async def kill(self):
        await self._inner.close()
        self._inner = self._connect()
        self._listener(RpcError(StatusCode.UNAVAILABLE, "reset"))

    async def reconnect(self):
        await self.close()
        self._inner, self.mute = self._connect(), False

    async def close(self):
        if self.mute:  # the switch never hears of it
            self._ghosts.append(self._inner)
        else:
            await self._inner.close()


class RealMishaps(Mishaps):
    """Each connection passes a TCP relay on the sandbox's loopback, which can cut or ignore it."""

    def __init__(self, network, backend):
        super().__init__(network)
        self._backend = backend
        self._targets = dict(network.targets.switches)
        self._pids = dict(zip(self._targets, network.switch_pids, strict=False))
        for pid in self._pids.values():
            need(pid, None)  # these switches die on purpose
        self._addresses, self._servers = {}, []
        self._open = {switch: [] for switch in self._targets}
        self._muted = set()

    async def start(self):
        for switch in self._targets:
            server = await asyncio.start_server(
                lambda *ends, switch=switch: self._relay(switch, *ends), "127.0.0.1", 0
            )
            self._servers.append(server)
            self._addresses[switch] = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"

    def channel(self, switch):
        return GrpcChannel(self._addresses[switch], self._targets[switch].device_id)

    async def killed_stream(self, switch):
        while self._open[switch]:
            self._open[switch].pop().transport.abort()
        await asyncio.sleep(0.05)
        return switch

    async def half_open(self, switch):
        self._muted.update(self._open[switch])
        return switch

    async def restart(self, switch):
        from testbed.emulation.bmv2 import start_bmv2

        target = self._targets[switch]
        if self._backend == "bmv2":
            os.kill(self._pids[switch], signal.SIGKILL)
            os.waitpid(self._pids[switch], 0)
            (self._pids[switch],) = start_bmv2(self._testbed.cabling, {switch: target}, None)
            need(self._pids[switch], None)
        else:  # one process runs all embedded switches, so a new one takes this one's place
            self._servers.append(server := make_server(Device(target.device_id, lambda *_: None)))
            port = server.add_insecure_port("127.0.0.1:0")
            await server.start()
            self._targets[switch] = replace(target, address=f"127.0.0.1:{port}")
        return await self.killed_stream(switch)

    async def calm(self):
        await super().calm()
        self._targets = dict(self._testbed.targets.switches)
        while self._muted:
            self._muted.pop().transport.abort()

    async def _relay(self, switch, reader, writer):
        async def copy(source, sink):
            with contextlib.suppress(OSError):
                while data := await source.read(65536):
                    if sink not in self._muted:
                        sink.write(data)
            if sink not in self._muted:
                sink.close()

        with contextlib.suppress(OSError, asyncio.CancelledError):
            host, port = self._targets[switch].address.split(":")
            far_reader, far_writer = await asyncio.open_connection(host, port)
            self._open[switch] += [writer, far_writer]
            await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))
        if writer not in self._muted:
            writer.close()
