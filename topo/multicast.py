"""Multicast groups and the trees that they move between."""

from collections.abc import Mapping
from dataclasses import dataclass

from topo.schema import Model

Tree = Mapping[str, str]
"""Each node's parent. The first switch's parent is the source; the hosts in it are receivers."""


@dataclass(frozen=True)
class Group:
    """One stream and its two trees. A tree is empty when the group starts or ends."""

    address: str
    source: str
    rate_pps: float
    old: Tree
    new: Tree


@dataclass(frozen=True)
class Multicast:
    """Groups that move from their old trees to their new ones."""

    groups: tuple[Group, ...]


class MulticastSection(Model): ...
