"""Networks from the files and names that users bring."""

from os import PathLike, fspath
from pathlib import Path

from topo.document import Document
from topo.errors import InputError
from topo.importers.draft import build_network
from topo.importers.files import read_topology_file
from topo.importers.named import named_network
from topo.network import Network
from topo.schema import validate
from topo.topology import TopologySection

__all__ = ["load_topology", "names_a_file"]


def load_topology(file_or_name: str | PathLike[str], encoding: str | None = None) -> Network:
    """The network of a topology file, a scenario, or a name such as `b4` or `Abilene`."""
    source = fspath(file_or_name)
    if not names_a_file(source):
        try:
            return named_network(source)
        except InputError:
            if Path(source).suffix[1:].isalpha():
                raise InputError(f"{source}: no such file") from None
            raise
    found = read_topology_file(Path(source), encoding)
    if not isinstance(found, Document):
        return build_network(found)
    with found.explaining():
        section = validate(TopologySection, found.data["topology"], ("topology",))
        return section.resolve(Path(source).parent)


def names_a_file(source: str) -> bool:
    """Whether `load_topology` takes this for a file. A folder called `b4` does not hide B4."""
    try:
        return Path(source).exists() and not Path(source).is_dir()
    except OSError:
        return False
