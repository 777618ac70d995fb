"""Networks by name: the generators, and everything in topohub."""

from topo import generators
from topo.errors import InputError
from topo.network import Network


def named_network(name: str, size: int | None = None, seed: int | None = None) -> Network:
    """The network called `name`."""
    if name == "b4":
        return generators.b4()
    if name == "fat-tree":
        return generators.fat_tree(4 if size is None else size)
    if name == "waxman":
        return generators.waxman(20 if size is None else size, seed or 0)
    raise InputError(f'no network is called "{name}"')
