"""The scenario file: a network and one change to make in it."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Annotated, Generic, TypeVar

from pydantic import AfterValidator

from topo.document import Document
from topo.errors import PlacedError
from topo.faults import Faults
from topo.inband import Inband, InbandSection
from topo.multicast import Multicast, MulticastSection
from topo.network import Network
from topo.reroute import Reroute, RerouteSection
from topo.schema import Model, Size, TimeRange, validate
from topo.setting import DEFAULT_FRAME_BYTES, Setting
from topo.split import Split, SplitSection
from topo.topology import TopologySection
from topo.units import Interval

FORMAT = 1
KINDS = ("multicast", "inband", "split", "reroute")
FRAME_BYTES = range(64, 9001)

Problem = Multicast | Inband | Split | Reroute
P = TypeVar("P", bound=Problem, covariant=True)


@dataclass(frozen=True)
class Scenario(Generic[P]):
    """A checked scenario."""

    network: Network
    problem: P
    write_latency: Interval = field(default_factory=Interval)
    frame_bytes: int = DEFAULT_FRAME_BYTES
    title: str = ""
    faults: Faults | None = None

    @property
    def kind(self) -> str:
        """One of `KINDS`."""
        return type(self.problem).__name__.lower()


def _check_frame_size(size: int) -> int:
    if size not in FRAME_BYTES:
        raise ValueError(f"a frame has {FRAME_BYTES[0]} to {FRAME_BYTES[-1]} bytes")
    return size


class ScenarioFile(Model):
    """A Hitless scenario."""

    format: int
    title: str = ""
    topology: TopologySection
    write_latency: TimeRange = Interval()
    frame_size: Annotated[Size, AfterValidator(_check_frame_size)] = DEFAULT_FRAME_BYTES
    multicast: MulticastSection | None = None
    inband: InbandSection | None = None
    split: SplitSection | None = None
    reroute: RerouteSection | None = None
    faults: Faults | None = None


def load_scenario(path: str | PathLike[str]) -> Scenario[Problem]:
    """Read and check a YAML or JSON scenario. Raises `InputError` with the line of any fault."""
    return resolve_scenario(Document.read(Path(path)), Path(path).parent)


def parse_scenario(text: str, folder: Path = Path()) -> Scenario[Problem]:
    """Like `load_scenario`, from text. Files that it names are looked for in `folder`."""
    return resolve_scenario(Document(text, "scenario"), folder)


def resolve_scenario(document: Document, folder: Path) -> Scenario[Problem]:
    """The scenario that a document holds."""
    with document.explaining():
        require_format(document.data, FORMAT)
        file = validate(ScenarioFile, document.data)
        kinds = [kind for kind in KINDS if getattr(file, kind) is not None]
        if len(kinds) != 1:
            raise PlacedError(tuple(kinds[1:2]), f"give exactly one of {', '.join(KINDS)}")
        network = file.topology.resolve(folder)
        setting = Setting(network, file.frame_size, file.write_latency, folder)
        problem = getattr(file, kinds[0]).resolve(setting)
        for index, switch in enumerate(file.faults.switches if file.faults else ()):
            network.require_switch(switch, ("faults", "switches", index))
    return Scenario(network, problem, file.write_latency, file.frame_size, file.title, file.faults)


def require_format(data: object, known: int) -> None:
    """Refuse another format first, since its keys would only give misleading errors."""
    if isinstance(data, dict) and str(data.get("format", known)) != str(known):
        cause = f"this version of Hitless reads format {known}, not {data['format']}"
        raise PlacedError(("format",), cause)
