"""What each kind of scenario means in table entries and in traffic."""

from collections.abc import Mapping
from typing import Any

from orchestrator.adapters.adapter import Adapter
from orchestrator.adapters.inband import InbandAdapter
from orchestrator.adapters.multicast import MulticastAdapter
from orchestrator.adapters.tunnels import RerouteAdapter, SplitAdapter
from testbed.wiring import Site
from topo.scenario import Problem, Scenario

_ADAPTERS: Mapping[str, type[Adapter[Any]]] = {
    "multicast": MulticastAdapter,
    "inband": InbandAdapter,
    "split": SplitAdapter,
    "reroute": RerouteAdapter,
}


def adapter_for(
    scenario: Scenario[Problem], seed: int = 0, site: Site | None = None
) -> Adapter[Any]:
    """The adapter of a scenario. It serves the way back too."""
    return _ADAPTERS[scenario.kind](scenario, seed, site or Site())
