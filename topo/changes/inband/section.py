"""The `inband` section: a change of policies, sent through the network that it changes."""

from collections.abc import Mapping
from itertools import pairwise

from pydantic import Field

from topo.changes.inband.policy import Policy, Rule, follow
from topo.changes.inband.records import Inband, Keep
from topo.changes.inband.weights import WeightsSection
from topo.changes.kind import Setting
from topo.errors import Place, PlacedError
from topo.network import Network, Route
from topo.reading.schema import Burst, Model, Name, SendingRate
from topo.units import Rate

DEFAULT_KEEP_RATE = Rate(100.0, in_packets=True)


class RuleEntry(Model):
    """One rule of a policy."""

    to: Name | None = Field(default=None, description="The destination; any, if left out.")
    came_from: Name | None = Field(
        default=None, alias="from", description="The neighbour it came from; any, if left out."
    )
    out: Name | None = Field(default=None, description="The neighbour to send it to.")
    drop: bool = Field(default=False, description="Drop the packet, in place of `out`.")

    def resolve(self, network: Network, switch: str, place: Place) -> Rule:
        """The rule, as one of `switch`."""
        if self.drop == (self.out is not None):
            raise PlacedError(place, 'give either "out" or "drop: true"')
        if self.to is not None:
            network.require_node(self.to, (*place, "to"))
        for key, neighbour in (("from", self.came_from), ("out", self.out)):
            if neighbour is not None:
                network.require_link(switch, neighbour, (*place, key))
        return Rule(self.to, self.came_from, self.out)


class KeepEntry(Model):
    """Two hosts that must stay connected."""

    between: list[Name] = Field(description="The two hosts.")
    through: Name | None = Field(default=None, description="A switch that every packet must pass.")
    rate: SendingRate = Field(
        default=DEFAULT_KEEP_RATE, description="What a run sends each way; 100pps if left out."
    )
    burst: Burst = 1

    def resolve(self, setting: Setting, controller: str, place: Place) -> Keep:
        """The pair."""
        network, hosts_place = setting.network, (*place, "between")
        if len(self.between) != 2 or self.between[0] == self.between[1]:
            raise PlacedError(hosts_place, "name two different hosts, such as [h1, h2]")
        for host in self.between:
            network.require_host(host, hosts_place)
            if host == controller:
                raise PlacedError(hosts_place, f'"{host}" is the controller; name another host')
            if len(network.neighbours[host]) != 1:
                raise PlacedError(hosts_place, f'"{host}" must be attached to exactly one switch')
        if self.through is not None:
            network.require_switch(self.through, (*place, "through"))
        a, b = self.between
        return Keep(a, b, self.through, self.rate.pps(setting.frame_bytes), self.burst)


class InbandSection(Model):
    """A change of policies, sent through the network that it changes."""

    controller: Name = Field(description="The host that sends the writes.")
    replies: bool = Field(default=False, description="Whether answers travel in-band too.")
    old: dict[Name, list[RuleEntry]] = Field(
        default={}, description="Each switch's rules at the start. The first match wins."
    )
    new: dict[Name, list[RuleEntry]] = Field(
        default={}, description="Each switch's rules at the end. One left out keeps its rules."
    )
    weights: WeightsSection | None = Field(
        default=None, description="Adds shortest-path rules below each switch's written rules."
    )
    keep: list[KeepEntry] = Field(default=[], description="Hosts that must stay connected.")

    def resolve(self, setting: Setting) -> Inband:
        """The problem. Refuses one whose start is already cut off."""
        network = setting.network
        network.require_host(self.controller, ("inband", "controller"))
        given = {*self.model_fields_set, *(self.weights.model_fields_set if self.weights else ())}
        is_open = setting.draining and "new" not in given
        if self.weights is None and not ("old" in given and (is_open or "new" in given)):
            raise PlacedError(("inband",), 'give the policies as "old" and "new", or "weights"')
        old = dict.fromkeys(network.switches, ()) | _written(network, self.old, "old")
        new = old | _written(network, self.new, "new")
        if self.weights is not None:
            old_paths, new_paths = self.weights.resolve(network, ("inband", "weights"))
            old = {switch: rules + old_paths[switch] for switch, rules in old.items()}
            new = {switch: rules + new_paths[switch] for switch, rules in new.items()}
        keep = tuple(
            entry.resolve(setting, self.controller, ("inband", "keep", index))
            for index, entry in enumerate(self.keep)
        )
        problem = Inband(self.controller, self.replies, old, old if is_open else new, keep, is_open)
        _require_control(network, problem)
        _require_kept(network, problem)
        return problem


def _written(network: Network, rules: Mapping[str, list[RuleEntry]], key: str) -> dict[str, Policy]:
    policies = {}
    for switch, entries in rules.items():
        place = ("inband", key, switch)
        network.require_switch(switch, place)
        policies[switch] = tuple(
            entry.resolve(network, switch, (*place, index)) for index, entry in enumerate(entries)
        )
    return policies


def _require_control(network: Network, problem: Inband) -> None:
    controller = problem.controller
    for switch in problem.changing:
        routes = [
            follow(network, problem.old, (controller, via), switch)
            for via in network.neighbours[controller]
        ]
        if all(route[-1] != switch for route in routes):
            fates = "; ".join(_fate(network, route) for route in routes)
            cause = f'"{switch}" must change, but the old policies do not reach it: {fates}'
            raise PlacedError(("inband", "old"), cause)
        back = follow(network, problem.old, (switch,), controller)
        if problem.replies and back[-1] != controller:
            cause = f'"{switch}" must change, but the old policies lose its replies'
            raise PlacedError(("inband", "old", switch), f"{cause}: {_fate(network, back)}")


def _require_kept(network: Network, problem: Inband) -> None:
    listed: set[frozenset[str]] = set()
    for index, pair in enumerate(problem.keep):
        place = ("inband", "keep", index)
        if frozenset((pair.a, pair.b)) in listed:
            raise PlacedError(place, f'"{pair.a}" and "{pair.b}" are listed twice')
        listed.add(frozenset((pair.a, pair.b)))
        for key, policies in (("old", problem.old), ("new", problem.new)):
            for source, to in ((pair.a, pair.b), (pair.b, pair.a)):
                route = follow(network, policies, (source, *network.neighbours[source]), to)
                cause = f'the {key} policies do not take packets from "{source}" to "{to}"'
                if route[-1] != to:
                    raise PlacedError(place, f"{cause}: {_fate(network, route)}")
                if pair.through is not None and pair.through not in route:
                    cause += f' through "{pair.through}": they go {" > ".join(route)}'
                    raise PlacedError(place, cause)


def _fate(network: Network, route: Route) -> str:
    if not network.is_switch(route[-1]):
        end = "ends at a host"
    else:
        hops = list(pairwise(route))
        end = "loops" if len(set(hops)) < len(hops) else "is dropped"
    return f"{' > '.join(route)} {end}"
