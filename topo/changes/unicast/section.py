"""The `unicast` section of a scenario file."""

from typing import Literal

from pydantic import Field, RootModel, SkipValidation

from topo.changes.kind import Setting
from topo.changes.unicast.records import Unicast, UnicastFlow
from topo.errors import Place, PlacedError
from topo.network import Network, Route
from topo.reading.schema import Burst, Model, Name, SendingRate, validate


class UnicastFlowEntry(Model):
    """One flow, for whose destination each switch holds one rule."""

    name: Name = Field(description="What plans and results call the flow.")
    rate: SendingRate = Field(description="What the source sends, such as 500pps or 2Mbps.")
    burst: Burst = 1
    old: list[Name] = Field(description="The path before, from host to host.")
    new: list[Name] | None = Field(
        None,
        description="The path after, between the same hosts. Optional with `drain`.",
    )
    through: list[Name] = Field([], description="Every packet must cross each of these switches.")
    through_any: list[Name] | None = Field(
        None, description="Every packet must cross at least one of these switches."
    )
    chain: list[Name] = Field([], description="Every packet must cross these, in this order.")
    loop_freedom: Literal["relaxed", "strong"] = Field(
        "relaxed", description="With strong, no loop may exist even where no packet can reach it."
    )

    def resolve(self, setting: Setting, place: Place) -> UnicastFlow:
        """The flow, with both paths checked against the network and against its own rule."""
        network = setting.network
        old = _path(network, self.old, (*place, "old"))
        if self.new is None and not setting.draining:
            raise PlacedError(place, 'the key "new" is missing')
        new = old if self.new is None else _path(network, self.new, (*place, "new"))
        for index, role in ((0, "start at"), (-1, "end at"), (1, "enter the network at")):
            if old[index] != new[index]:
                cause = f'both paths must {role} "{old[index]}", and this one has "{new[index]}"'
                raise PlacedError((*place, "new", index % len(new)), cause)
        if self.through_any == []:
            raise PlacedError((*place, "through_any"), "list at least one switch, or leave it out")
        flow = UnicastFlow(
            self.name,
            self.rate.bps(setting.frame_bytes),
            old,
            new,
            _switches(network, self.through, (*place, "through")),
            _switches(network, self.through_any or [], (*place, "through_any")),
            _switches(network, self.chain, (*place, "chain")),
            self.loop_freedom == "strong",
            open=self.new is None,
            burst=self.burst,
        )
        for key, path in (("old", old), ("new", new)):
            if breach := flow.breach(path):
                raise PlacedError((*place, key), f"the path breaks the flow's rule: it {breach}")
        return flow


def _path(network: Network, nodes: list[str], place: Place) -> Route:
    network.require_path(nodes, place)
    for index, node in enumerate(nodes):
        require = network.require_switch if 0 < index < len(nodes) - 1 else network.require_host
        require(node, (*place, index))
    return tuple(nodes)


def _switches(network: Network, names: list[str], place: Place) -> tuple[str, ...]:
    seen = set()
    for index, name in enumerate(names):
        network.require_switch(name, (*place, index))
        if name in seen:
            raise PlacedError((*place, index), f'"{name}" is listed twice')
        seen.add(name)
    return tuple(names)


class UnicastSection(RootModel[list[SkipValidation[UnicastFlowEntry]]]):
    """The flows whose rules change switch by switch."""

    def resolve(self, setting: Setting) -> Unicast:
        """The flows, checked against the network."""
        if not self.root:
            raise PlacedError(("unicast",), "list at least one flow")
        flows: dict[str, UnicastFlow] = {}
        for index, data in enumerate(self.root):
            place = ("unicast", index)
            entry = validate(UnicastFlowEntry, data, place)
            if entry.name in flows:
                raise PlacedError((*place, "name"), f'two flows are called "{entry.name}"')
            flows[entry.name] = entry.resolve(setting, place)
        return Unicast(tuple(flows.values()))
