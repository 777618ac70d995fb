"""What a live network has beside the scenario's streams: hosts that run users' programs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address

from orchestrator.control.entries import Action, Key
from testbed.wiring import Wiring


@dataclass(frozen=True)
class Host:
    """`ports` gives the port that leads to it at each of its switches.

    Hosts of our own networks need no `mac`, as they all share one and send no ARP.
    """

    address: IPv4Address
    ports: Mapping[str, int]
    mac: int | None = None

    @classmethod
    def of(cls, wiring: Wiring, name: str, mac: int | None = None) -> "Host":
        """A host of a scenario's network."""
        switches = filter(wiring.network.is_switch, wiring.network.neighbours[name])
        return cls(wiring.addresses[name], {at: wiring.ports[at][name] for at in switches}, mac)

    def attachments(self) -> Iterator[tuple[str, Key, Action]]:
        """The entries by which its switches answer its ARP requests and address frames to it."""
        if self.mac is not None:
            for switch, port in self.ports.items():
                yield switch, Key("host", (port,)), Action("attached", (self.mac,))


@dataclass(frozen=True)
class Site:
    """`hosts` are those to which Hitless keeps routes.

    `mtu` is the largest packet that hosts send, if links are to be probed for it. `set_uplink`
    makes a host send by one of its switches, if the host is ours.
    """

    hosts: Mapping[str, Host] = field(default_factory=dict)
    mtu: int | None = None
    set_uplink: Callable[[str, str], None] | None = None
