"""The `multicast` section of a scenario file."""

from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field, RootModel, SkipValidation

from topo.changes.kind import Setting
from topo.changes.multicast.records import Group, Multicast
from topo.changes.multicast.trees import Tree, TreeRecipe, compute_tree, join_paths
from topo.errors import Place, PlacedError
from topo.network import Network
from topo.reading.schema import Burst, Model, Name, SendingRate, validate


def _check_address(text: str) -> str:
    try:
        if IPv4Address(text).is_multicast:
            return text
    except ValueError:
        pass
    raise ValueError(f'"{text}" is not an IPv4 multicast address, such as 232.1.1.1')


class _Paths(RootModel[list[list[Name]]]):
    """A tree, as the path from the source to each receiver."""

    model_config = ConfigDict(coerce_numbers_to_str=True)


# Trees and groups are validated one by one, so that a fault's place holds only keys of the file.
_TreeEntry = SkipValidation[list[list[Name]] | TreeRecipe]


class GroupEntry(Model):
    """One multicast group."""

    group: Annotated[str, AfterValidator(_check_address)] = Field(
        description="The group's IPv4 address, such as 232.1.1.1."
    )
    source: Name = Field(description="The host that sends.")
    rate: SendingRate = Field(description="What the source sends, such as 500pps or 2Mbps.")
    burst: Burst = 1
    receivers: list[Name] | None = Field(None, description="The hosts that computed trees reach.")
    old: _TreeEntry = Field(
        default_factory=lambda: TreeRecipe.model_validate({}),
        description="The tree before: paths, or how to compute it. [] if the group starts.",
    )
    new: SkipValidation[list[list[Name]] | TreeRecipe | None] = Field(
        default=None,
        description="The tree after: paths, or how to compute it. [] if the group ends. "
        "With `drain`, the planner chooses it if it is left out.",
    )

    def resolve(self, setting: Setting, place: Place) -> Group:
        """The group, with both trees."""
        network = setting.network
        network.require_host(self.source, (*place, "source"))
        self._check_receivers(network, self.receivers or [], place)
        if self.receivers is not None and not self._takes_receivers():
            cause = "no tree uses these receivers, since both name their own"
            raise PlacedError((*place, "receivers"), cause)
        old = self._tree(network, self.old, {}, (*place, "old"))
        is_open = "new" not in self.model_fields_set
        if is_open and not setting.draining:
            raise PlacedError(place, 'the key "new" is missing')
        new = old if is_open else self._tree(network, self.new, old, (*place, "new"))
        if not old and not new:
            raise PlacedError(place, "the group has no receiver, before or after")
        rate_pps = self.rate.pps(setting.frame_bytes)
        return Group(self.group, self.source, rate_pps, old, new, open=is_open, burst=self.burst)

    def _takes_receivers(self) -> bool:
        trees: tuple[object, ...] = (self.old, self.new)
        return not all(
            isinstance(tree, list | None) or (isinstance(tree, Mapping) and "receivers" in tree)
            for tree in trees
        )

    def _tree(self, network: Network, entry: object, old: Tree, place: Place) -> Tree:
        if isinstance(entry, list):
            return join_paths(network, self.source, validate(_Paths, entry, place).root, old, place)
        if not isinstance(entry, Mapping | TreeRecipe):
            raise PlacedError(place, "expected a list of paths, or keys such as {avoid: [s1]}")
        recipe = validate(TreeRecipe, entry, place)
        self._check_receivers(network, recipe.receivers or [], place)
        receivers = self.receivers if recipe.receivers is None else recipe.receivers
        if receivers is None:
            if not old:
                raise PlacedError(place, f'give the {place[-1]} tree\'s paths, or its "receivers"')
            receivers = [node for node in old if not network.is_switch(node)]
        return compute_tree(network, self.source, receivers, recipe, old, place)

    def _check_receivers(self, network: Network, receivers: Sequence[str], place: Place) -> None:
        seen = set()
        for index, host in enumerate(receivers):
            here = (*place, "receivers", index)
            network.require_host(host, here)
            if host == self.source:
                raise PlacedError(here, f'"{host}" is the source')
            if host in seen:
                raise PlacedError(here, f'"{host}" is listed twice')
            seen.add(host)


class MulticastSection(RootModel[list[SkipValidation[GroupEntry]]]):
    """The groups that change their trees."""

    def resolve(self, setting: Setting) -> Multicast:
        """The groups, checked against the network."""
        if not self.root:
            raise PlacedError(("multicast",), "list at least one group")
        groups: dict[str, Group] = {}
        for index, data in enumerate(self.root):
            place = ("multicast", index)
            entry = validate(GroupEntry, data, place)
            if entry.group in groups:
                raise PlacedError((*place, "group"), f"the group {entry.group} is listed twice")
            groups[entry.group] = entry.resolve(setting, place)
        return Multicast(tuple(groups.values()))
