"""Switches on loopback that arbitrate by the letter of the P4Runtime specification.

The rules are those of its sections "Rules for Handling MasterArbitrationUpdate Messages Received
from Controllers" and "Client Arbitration Notifications", for the default role.
"""

import asyncio
import threading
from contextlib import contextmanager

from finsy.proto import p4r
from grpc import StatusCode

from testbed.channel import RpcError
from testbed.embedded.device import Device
from testbed.embedded.server import make_server


class StrictDevice(Device):
    def __init__(self, device_id):
        super().__init__(device_id, lambda *_: None)
        self.highest_ever = None
        self.primary = None
        self.live = {}

    def call(self, method, request):
        if method in ("Write", "SetForwardingPipelineConfig"):
            if self.primary is None or _number(request.election_id) != self.highest_ever:
                raise RpcError(StatusCode.PERMISSION_DENIED, "not the primary")
            self._elections = {self.primary: self.highest_ever}  # as `Device` will check
        return super().call(method, request)

    def hear(self, client, message):
        if not message.HasField("arbitration"):
            return
        if message.arbitration.device_id != self.device_id:
            raise RpcError(StatusCode.NOT_FOUND, "no such device")
        number = _number(message.arbitration.election_id)
        if any(taken == number and other != client for other, taken in self.live.items()):
            raise RpcError(StatusCode.INVALID_ARGUMENT, "the election id is in use")
        self.live[client] = number
        if self.highest_ever is None or number >= self.highest_ever:
            self.primary, self.highest_ever = client, number
            self._notify(self.live)
        elif client == self.primary:
            self.primary = None
            self._notify(self.live)
        else:
            self._notify([client])

    def leave(self, client):
        self.live.pop(client, None)
        if client == self.primary:
            self.primary = None
            self._notify(self.live)

    def _notify(self, clients):
        for client in clients:
            code = StatusCode.ALREADY_EXISTS if self.primary else StatusCode.NOT_FOUND
            message = p4r.StreamMessageResponse()
            update = message.arbitration
            update.device_id = self.device_id
            update.election_id.high, update.election_id.low = divmod(self.highest_ever, 1 << 64)
            update.status.code = (StatusCode.OK if client == self.primary else code).value[0]
            client(message)


def _number(election_id):
    return election_id.high << 64 | election_id.low


@contextmanager
def serving(devices):
    """Serve each device from a thread, and give their addresses."""
    loop, servers = asyncio.new_event_loop(), []
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def start(device):
        servers.append(make_server(device))
        port = servers[-1].add_insecure_port("127.0.0.1:0")
        await servers[-1].start()
        return f"127.0.0.1:{port}"

    try:
        yield [asyncio.run_coroutine_threadsafe(start(device), loop).result() for device in devices]
    finally:
        for server in servers:
            asyncio.run_coroutine_threadsafe(server.stop(0), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
