"""One real switch with a host on each of four ports, and short ways to ask it things."""

import asyncio
import time

from finsy.proto import p4r

from orchestrator.control.codec import codec, to_bytes
from testbed.channel import STATUS_CODES, RpcError
from testbed.emulation.network import RunningNetwork
from testbed.wiring import Wiring
from topo.network import Link, Network
from traffic.sockets import Outlet, Ring

PORTS = (1, 2, 3, 4)
ELECTION = 10
_PATIENCE_S = 10.0


def start_switch(backend):
    hosts = tuple(f"h{port}" for port in PORTS)
    network = Network(("s",), hosts, tuple(Link("s", host) for host in hosts))
    return RunningNetwork(Wiring(network), backend, None)


def entity(key, action=None):
    made = p4r.Entity()
    codec().encode(key, action, made)
    return made


class Client:
    """A controller. `heard` holds what came on its stream."""

    def __init__(self, network, election=None):
        self.channel = network.channel("s")
        self.election = election
        self.heard = []

    def arbitrate(self, device_id=1):
        self.channel.open_stream(self.heard.append)
        update = {"device_id": device_id, "election_id": {"low": self.election}}
        self.channel.send(p4r.StreamMessageRequest(arbitration=update))

    async def standing(self):
        """What the next message on the stream says."""
        give_up = time.monotonic() + _PATIENCE_S
        while not self.heard and time.monotonic() < give_up:
            await asyncio.sleep(0.005)
        message = self.heard.pop(0)
        if isinstance(message, RpcError):
            return f"ended: {message.code.name}"
        update = message.arbitration
        return f"{STATUS_CODES[update.status.code].name}, highest {update.election_id.low}"

    async def status(self, method, request, device_id=1):
        """The status code, and those of the updates if they have any."""
        request.device_id = device_id
        if self.election and hasattr(request, "election_id"):
            request.election_id.low = self.election
        try:
            await self.channel.call(method, request, _PATIENCE_S)
        except RpcError as error:
            each = (STATUS_CODES[it.canonical_code].name for it in error.errors)
            return " ".join([error.code.name, *each])
        return "OK"

    async def load(self, action="VERIFY_AND_COMMIT", device_id=1):
        request = p4r.SetForwardingPipelineConfigRequest(action=action, config=codec().config)
        return await self.status("SetForwardingPipelineConfig", request, device_id)

    async def write(self, kind, *entities, **fields):
        updates = [p4r.Update(type=kind, entity=each) for each in entities]
        return await self.status("Write", p4r.WriteRequest(updates=updates, **fields))

    async def put(self, entries, kind="INSERT"):
        assert await self.write(kind, *(entity(*each) for each in entries.items())) == "OK"

    async def read(self, **wanted):
        """The entities, or the status of a failure."""
        request = p4r.ReadRequest(device_id=1, entities=[p4r.Entity(**wanted)])
        try:
            return (await self.channel.call("Read", request, _PATIENCE_S)).entities
        except RpcError as error:
            return error.code.name

    async def entries(self, **wanted):
        found = await self.read(**wanted)
        if isinstance(found, str):
            return found
        return sorted("{} -> {}".format(*codec().decode(each)) for each in found)

    async def counter(self, name, index=0):
        cell = {"counter_id": codec().counter_ids[name], "index": {"index": index}}
        data = (await self.read(counter_entry=cell))[0].counter_entry.data
        return [data.packet_count, data.byte_count]

    def packet_out(self, inport, frame):
        fields = [{"metadata_id": n, "value": to_bytes(it)} for n, it in ((1, inport), (2, 0))]
        self.channel.send(p4r.StreamMessageRequest(packet={"payload": frame, "metadata": fields}))


class Wires:
    """A frame that leaves late is counted with the next probe, and so still shows."""

    def __init__(self, network, client, expected):
        cabling = network.cabling
        self._outlets = {port: Outlet(cabling.ends[f"h{port}", "s"]) for port in PORTS}
        self._rings = {port: Ring(cabling.pids[f"h{port}"], 1600, 256) for port in PORTS}
        self._client = client
        self._expected = expected
        self._sent = 0
        self.answers = {}

    async def probe(self, name, inport, *frames, by_controller=False):
        """Note what leaves, by port and in order, when the frames enter."""
        for frame in frames:
            if by_controller:
                self._client.packet_out(inport, bytes(frame))
            else:
                self._outlets[inport].send(bytes(frame))
                self._sent += 1
        await self._settle()
        left, started = [], time.monotonic()
        quiet_s = 0.02 if self._expected else 0.5
        while (waited := time.monotonic() - started) < quiet_s or (
            waited < _PATIENCE_S and len(left) < len(self._expected.get(name, ()))
        ):
            await asyncio.sleep(0.01)
            left += self._collect()
        self.answers[name] = [f"{to}: {it.hex()}" for to, it in sorted(left, key=lambda x: x[0])]

    async def _settle(self):
        """Wait until the pipeline has seen every frame, so that no write overtakes one."""
        give_up = time.monotonic() + _PATIENCE_S
        while (await self._client.counter("arrivals"))[0] < self._sent:
            assert time.monotonic() < give_up
            await asyncio.sleep(0.005)

    def _collect(self):
        left = [(f"port {n}", it[2]) for n, ring in self._rings.items() for it in ring.take()]
        while self._client.heard:
            packet = self._client.heard.pop(0).packet
            fields = [int.from_bytes(each.value) for each in packet.metadata]
            left.append((f"controller {fields}", packet.payload))
        return left
