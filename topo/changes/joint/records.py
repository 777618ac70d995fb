"""A joint change: its parts, and what is to be out of service at its end."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

from topo.changes.kind import Problem
from topo.network import Hop, Network
from topo.senders import Senders


@dataclass(frozen=True)
class Drain:
    """Links that are out of service. Those of the `switches` are among them."""

    links: tuple[Hop, ...] = ()
    switches: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, network: Network, links: Iterable[Hop] = (), switches: Iterable[str] = ()
    ) -> "Drain":
        """These links, and all that join these switches to other switches."""
        switches = tuple(switches)
        around = ((it, other) for it in switches for other in network.neighbours[it])
        once: dict[frozenset[str], Hop] = {}
        for link in (*links, *(it for it in around if network.is_switch(it[1]))):
            once.setdefault(frozenset(link), link)
        return cls(tuple(once.values()), switches)

    @cached_property
    def hops(self) -> frozenset[Hop]:
        """Both directions of each link."""
        return frozenset(hop for a, b in self.links for hop in ((a, b), (b, a)))


@dataclass(frozen=True)
class Joint:
    """A change of each kind in `parts`. `down` is out of service at the start, `drain` at the end.

    `tolerated_bps` serves the way back. It holds the loads that the links had at first, which they
    may reach again even if that overloads them.
    """

    kind: ClassVar[str] = "joint"
    parts: Mapping[str, Problem]
    drain: Drain = Drain()
    down: Drain = Drain()
    tolerated_bps: Mapping[Hop, float] = field(default_factory=dict)

    def with_senders(self, senders: Senders, frame_bytes: int) -> "Joint":
        """The same change for other rates and bursts."""
        parts = {kind: part.with_senders(senders, frame_bytes) for kind, part in self.parts.items()}
        return replace(self, parts=parts)
