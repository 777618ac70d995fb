"""The `reroute` section: flows, their candidate paths, and what a write costs."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from topo.network import Route
from topo.schema import Model


@dataclass(frozen=True, slots=True)
class RerouteFlow:
    """A flow between two switches: today's `path`, and the `paths` that it may take."""

    name: str
    rate_bps: float
    path: Route
    paths: tuple[Route, ...]


@dataclass(frozen=True)
class Stragglers:
    """A `share` of all writes takes between one and `slowdown` times its cost."""

    share: float = 0.0
    slowdown: float = 2.0


@dataclass(frozen=True)
class Reroute:
    """Flows to rebalance before a deadline."""

    flows: Sequence[RerouteFlow]
    deadline_s: float
    insert_time_s: float
    modify_time_s: float
    measure_rates: bool = False
    switch_weights: Mapping[str, float] = field(default_factory=dict)
    stragglers: Stragglers = Stragglers()

    def with_rates(self, rates: Mapping[str, float]) -> "Reroute":
        """The same problem with measured rates, in bits a second. Flows left out keep theirs."""
        flows = (replace(flow, rate_bps=rates.get(flow.name, flow.rate_bps)) for flow in self.flows)
        return replace(self, flows=tuple(flows))

    def write_time(self, cost_s: float, rng: random.Random) -> float:
        """What a write really takes, where its plan expects `cost_s`."""
        if rng.random() < self.stragglers.share:
            return cost_s * rng.uniform(1.0, self.stragglers.slowdown)
        return cost_s


class RerouteSection(Model): ...
