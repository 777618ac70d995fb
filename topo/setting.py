"""What a scenario says that does not depend on its kind."""

from dataclasses import dataclass, field
from pathlib import Path

from topo.network import Network
from topo.units import Interval

DEFAULT_FRAME_BYTES = 1000


@dataclass(frozen=True)
class Setting:
    """What a problem section is read against."""

    network: Network
    frame_bytes: int = DEFAULT_FRAME_BYTES
    write_latency: Interval = field(default_factory=Interval)
    folder: Path = Path()
