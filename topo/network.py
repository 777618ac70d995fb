"""The description of a network, apart from any running one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from topo.errors import Place, PlacedError, listing, suggestion
from topo.units import Interval

DEFAULT_QUEUE = 50

Hop = tuple[str, str]
"""One direction of a link: (from, to)."""

Route = tuple[str, ...]
"""The nodes of a path, in order."""


@dataclass(frozen=True)
class Link:
    """A two-way link. Each direction has the whole capacity, and a queue counted in packets."""

    a: str
    b: str
    delay: Interval = field(default_factory=Interval)
    capacity_bps: float | None = None
    queue: int = DEFAULT_QUEUE


@dataclass(frozen=True)
class Network:
    """Switches, hosts and links. `links` includes the links of hosts; a pair has at most one."""

    switches: tuple[str, ...]
    hosts: tuple[str, ...]
    links: tuple[Link, ...]
    switching_delay: Interval = field(default_factory=Interval)

    @cached_property
    def neighbours(self) -> Mapping[str, Mapping[str, Link]]:
        """For each node, the link to each neighbour."""
        neighbours: dict[str, dict[str, Link]] = {node: {} for node in self.switches + self.hosts}
        for link in self.links:
            neighbours[link.a][link.b] = neighbours[link.b][link.a] = link
        return neighbours

    @cached_property
    def _switch_set(self) -> frozenset[str]:
        return frozenset(self.switches)

    def is_switch(self, node: str) -> bool:
        """Whether `node` names a switch."""
        return node in self._switch_set

    def link(self, a: str, b: str) -> Link:
        """The link between two neighbours."""
        return self.neighbours[a][b]

    def hop_delay(self, a: str, b: str) -> Interval:
        """The time from reaching `a` to reaching `b`: through `a` if a switch, then the link."""
        link = self.link(a, b).delay
        switching = self.switching_delay if self.is_switch(a) else Interval()
        return Interval(switching.low + link.low, switching.high + link.high)

    def path_delay(self, path: Sequence[str]) -> Interval:
        """The time from reaching the first node of a path to reaching its last."""
        delays = [self.hop_delay(a, b) for a, b in pairwise(path)]
        return Interval(sum(each.low for each in delays), sum(each.high for each in delays))

    def require_node(self, name: str, place: Place) -> None:
        """Refuse a name that is neither a switch nor a host."""
        if name not in self.neighbours:
            hint = suggestion(name, self.neighbours)
            raise PlacedError(place, f'no switch or host is called "{name}"{hint}')

    def require_switch(self, name: str, place: Place) -> None:
        """Refuse a name that is not a switch."""
        self.require_node(name, place)
        if not self.is_switch(name):
            raise PlacedError(place, f'"{name}" is a host, and a switch is needed here')

    def require_host(self, name: str, place: Place) -> None:
        """Refuse a name that is not a host."""
        self.require_node(name, place)
        if self.is_switch(name):
            raise PlacedError(place, f'"{name}" is a switch, and a host is needed here')

    def require_link(self, a: str, b: str, place: Place) -> None:
        """Refuse two nodes that are not neighbours."""
        self.require_node(a, place)
        self.require_node(b, place)
        if b not in self.neighbours[a]:
            others = listing(self.neighbours[a]) or "none"
            cause = f'no link joins "{a}" and "{b}" (the neighbours of "{a}" are {others})'
            raise PlacedError(place, cause)

    def require_path(self, path: Sequence[str], place: Place) -> None:
        """Refuse a path that uses no link, leaves the links, or has a loop."""
        if len(path) < 2:
            raise PlacedError(place, "a path needs at least two nodes")
        seen = {path[0]}
        for a, b in pairwise(path):
            self.require_link(a, b, place)
            if b in seen:
                raise PlacedError(place, f'the path has a loop: it visits "{b}" twice')
            seen.add(b)
