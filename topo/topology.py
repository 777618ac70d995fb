"""The `topology` section of a scenario."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from topo.errors import PlacedError, suggestion
from topo.network import Link, Network
from topo.schema import Capacity, Model, Name, TimeRange
from topo.units import Interval


class LinkOptions(Model):
    """What a link may say beyond its two ends."""

    delay: TimeRange | None = None
    capacity: Capacity | None = None
    queue: Annotated[int, Field(ge=1)] | None = None

    def applied_to(self, link: Link) -> Link:
        """The link, with the options that are given."""
        return replace(
            link,
            delay=self.delay or link.delay,
            capacity_bps=self.capacity or link.capacity_bps,
            queue=self.queue or link.queue,
        )


def _with_options(link: Any) -> Any:
    if not isinstance(link, list) or len(link) not in (2, 3):
        raise ValueError("write a link as [a, b] or [a, b, {delay: 5ms}]")
    return link if len(link) == 3 else [*link, {}]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class TopologySection(Model):
    """Switches, links and hosts."""

    switches: list[Name] = []
    links: list[Annotated[tuple[Name, Name, LinkOptions], BeforeValidator(_with_options)]] = []
    hosts: dict[Name, Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]] = {}
    defaults: LinkOptions = LinkOptions()
    switching_delay: TimeRange = Interval()

    def resolve(self, folder: Path) -> Network:
        """The network. Files are looked for in `folder`."""
        named = self.switches + [end for a, b, _ in self.links for end in (a, b)]
        switches = dict.fromkeys(name for name in named if name not in self.hosts)
        links: dict[frozenset[str], Link] = {}
        for index, (a, b, options) in enumerate(self.links):
            place = ("topology", "links", index)
            if a == b:
                raise PlacedError(place, f'a link cannot join "{a}" to itself')
            if frozenset((a, b)) in links:
                raise PlacedError(place, f'"{a}" and "{b}" are joined twice')
            for host, other in ((a, b), (b, a)):
                if host in self.hosts and other not in self.hosts[host]:
                    raise PlacedError(place, f'"{host}" is a host, and not attached to "{other}"')
            link = Link(a, b)
            if a in switches and b in switches:
                link = self.defaults.applied_to(link)
            links[frozenset((a, b))] = options.applied_to(link)
        for host, attachments in self.hosts.items():
            for switch in attachments:
                if switch not in switches:
                    cause = f'no switch is called "{switch}"{suggestion(switch, switches)}'
                    raise PlacedError(("topology", "hosts", host), cause)
                links.setdefault(frozenset((host, switch)), Link(host, switch))
        if not switches:
            raise PlacedError(("topology",), "the network has no switch")
        return Network(
            tuple(switches), tuple(self.hosts), tuple(links.values()), self.switching_delay
        )
