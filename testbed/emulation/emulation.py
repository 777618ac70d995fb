"""The `bmv2` and `embedded` back ends. Everything here runs inside the sandbox."""

import asyncio
from collections import Counter
from collections.abc import Mapping
from functools import partial

from testbed.channel import Channel
from testbed.emulation import system
from testbed.emulation.bmv2 import start_bmv2
from testbed.emulation.cabling import Cabling
from testbed.emulation.instruments import read_counters, send_traffic, watch
from testbed.emulation.relay import measure_delays, relay
from testbed.emulation.switch_host import host_switches
from testbed.emulation.worker import Worker
from testbed.interface import Observations, Setup
from testbed.targets import Target, Targets
from topo.network import Hop
from traffic.record import Record
from traffic.streams import ConstantRate

_MTU = 1500
_P4RUNTIME_PORT = 9559
_FIRST_LOOPBACK_PORT = 20_000
_QUIET_S = 0.1


class Emulation:
    """A `Testbed` on Mininet, ready once it is made. It ends with the sandbox."""

    def __init__(self, setup: Setup) -> None:
        wiring, source = setup.wiring, setup.source or ConstantRate(())
        self.cabling = cabling = Cabling(wiring, max(_MTU, source.largest_frame))
        self.targets = _targets(cabling)
        self._forwarders: dict[str, Worker] = {}
        if cabling.relayed:
            work = partial(relay, cabling.relayed, cabling.frame_bytes)
            self._forwarders["delay relay"] = Worker("delay relay", work)
            self._forwarders["delay relay"].hear()
        self._link_delays = measure_delays(cabling)
        self._before = read_counters(cabling, cabling.ends)
        self._sender = Worker("sender", partial(send_traffic, cabling, source))
        self._watcher = Worker("receiver", partial(watch, cabling, setup))
        if setup.backend == "bmv2":
            self.switch_pids = start_bmv2(cabling, self.targets.switches, setup.logs)
        else:
            host = Worker("embedded switch", partial(host_switches, cabling, self.targets.switches))
            host.hear()
            self._forwarders["embedded switch"] = host
            self.switch_pids = [host.pid]
        self._sender.hear()
        self._watcher.hear()

    def channel(self, switch: str) -> Channel:
        """A new connection."""
        return self.targets.channel(switch)

    async def route(self, switch: str, via: str) -> None:
        """In-band: send what is meant for `switch` to the controller's neighbour `via`."""
        await self.targets.route(switch, via)

    async def go_inband(self) -> None:
        """Take away the wires by which the first policies were loaded."""
        await asyncio.to_thread(self.cabling.cut_boot_wires)

    async def start_traffic(self) -> float:
        """Start sending, and return the time that emissions count from."""
        for forwarder in self._forwarders.values():
            await forwarder.ask("forget stalls so far")
        return float(await self._sender.ask("start"))

    async def stop_traffic(self, transit_s: float) -> Observations:
        """Stop sending, and wait for packets that may need `transit_s` to arrive."""
        departures, lateness, unsent = await self._sender.ask("stop")
        arrivals, samples, missed, uncaptured = await self._watcher.ask(transit_s + _QUIET_S)
        overruns, stall_s = {"sender": unsent, "receivers": missed}, 0.0
        for name, forwarder in self._forwarders.items():
            overruns[name], stall = await forwarder.ask("figures")
            stall_s = max(stall_s, stall)
        delivered: Counter[str] = Counter()
        after = read_counters(self.cabling, self.cabling.ends)
        for hop, counters in after.items():
            if hop[0] in self.targets.switches:
                delivered[hop[0]] += counters.received - self._before[hop].received
        overruns["kernel"] = sum(
            each.unsent - self._before[hop].unsent for hop, each in after.items()
        )
        record = Record(departures, arrivals)
        return Observations(
            record, samples, self._link_delays, lateness, stall_s, overruns, delivered, uncaptured
        )

    async def queue_drops(self) -> Mapping[Hop, int]:
        """How many packets each link's queue has dropped so far."""
        ends = {hop: self.cabling.ends[hop] for hop in self.cabling.wiring.capacities}
        pids = {end.pid for end in ends.values()}
        drops = {pid: await asyncio.to_thread(system.qdisc_drops, pid) for pid in pids}
        return {hop: drops[end.pid][end.name] for hop, end in ends.items()}


def _targets(cabling: Cabling) -> Targets:
    wiring, switches, uplinks = cabling.wiring, {}, {}
    for number, switch in enumerate(wiring.network.switches, 1):
        address = f"127.0.0.1:{_FIRST_LOOPBACK_PORT + number}"
        if wiring.control:
            address = f"{wiring.addresses[switch]}:{_P4RUNTIME_PORT}"
        switches[switch] = Target(address, number)
    if wiring.control:
        host = wiring.control.host
        cabling.give_address(host)
        uplinks = {via: cabling.ends[host, via].name for via in wiring.network.neighbours[host]}
    return Targets(switches, uplinks)
