"""Several kinds in one network. Each has its own adapter, and they share wiring and numbers."""

import math
import random
from collections import ChainMap, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from functools import cached_property
from ipaddress import IPv4Address
from itertools import chain
from typing import Any

from orchestrator.adapters import adapter_for
from orchestrator.adapters.adapter import Adapter, Delays, Rollout, State
from orchestrator.adapters.drawing import Steps, Traffic, heaviest, total_load
from orchestrator.adapters.numbers import Held, Name, Numbers
from orchestrator.control.entries import Key, Tables, TableUpdate, View
from orchestrator.control.markers import Marker
from planners.joint.operations import KINDS, LinkWrite
from planners.joint.parts import Parts
from planners.joint.summary import load_by_kind
from planners.plan import Operation, Plan
from testbed.wiring import Control, Numbering
from topo.changes.joint import Joint
from topo.network import Hop, Network
from topo.scenario import Scenario
from traffic.streams import Stream
from traffic.tally import Audience
from traffic.waypoints import Waypoints


class JointAdapter(Adapter[Joint]):
    """The operations `down` and `up`. Every other goes to the adapter of its kind."""

    def __init__(self, scenario: Scenario[Joint], seed: int, numbering: Numbering) -> None:
        self._parts = Parts(scenario)
        self._adapters = {
            kind: adapter_for(replace(scenario, problem=problem), seed, numbering)  # type: ignore[arg-type]
            for kind, problem in scenario.problem.parts.items()
        }
        super().__init__(scenario, seed, numbering)
        self.wiring = replace(self.wiring, may_go_down=scenario.problem.drain.hops)
        self._all = list(self._adapters.values())
        self.TABLES = tuple(chain.from_iterable(each.TABLES for each in self._all))
        self.LEGEND = " ".join(filter(None, (each.LEGEND for each in self._all)))
        self.STEADY_S = max(each.STEADY_S for each in self._all)
        for adapter in self._all:
            adapter.wiring = self.wiring
        self.renumber(Held())

    def __reduce__(self) -> tuple[object, ...]:
        # The sandbox makes its own, as the kinds' functions cannot be pickled.
        return JointAdapter, (self.scenario, self.wiring.seed, self.wiring.numbering)

    def renumber(self, held: Held) -> None:
        """Flows of different kinds take their addresses, slots and labels from the same pools."""
        self.numbers = numbers = Numbers(held)
        for adapter in self._all:
            adapter.renumber(held)
            adapter.numbers = numbers
            adapter._allot(numbers)

    def held_in(self, state: Mapping[str, Tables]) -> Held:
        """The numbers of every kind."""
        found = [each.held_in(state) for each in self._all]
        reserved = defaultdict[Name, set[int]](set)
        for pool, numbers in chain.from_iterable(each.reserved.items() for each in found):
            reserved[pool].update(numbers)
        return Held(dict(ChainMap(*(dict(each.numbers) for each in found))), reserved)

    def owns(self, key: Key) -> bool:
        """Whether any kind speaks for this entry."""
        return any(each.owns(key) for each in self._all)

    def link_change(self, operation: Operation) -> tuple[Hop, bool] | None:
        """The link of a `down` or an `up`."""
        return LinkWrite.of(operation) if operation.kind in KINDS else None

    def final_arrivals_pps(self) -> Mapping[str, float]:
        """Each stream arrives once at each switch that it crosses."""
        rates, bits = defaultdict[str, float](float), 8 * self.scenario.frame_bytes
        for _, demand in self._parts.demands():
            placement = demand.old if demand.new is None else demand.new
            for (_, node), bps in demand.loads(placement).items():
                rates[node] += bps / bits
            for first in {route[0] for route in placement}:
                rates[first] += demand.bps / bits
        return rates

    def link_table(self) -> Sequence[Sequence[str]]:
        """Each link's load by kind, before and after."""
        return load_by_kind(self._parts)

    def marked_stream(self, operation: Operation) -> str | None:
        """As its kind says."""
        return own.marked_stream(operation) if (own := self._of(operation)) else None

    def marker(
        self, rollout: Rollout[Joint], operation: Operation, state: Mapping[str, View]
    ) -> Marker:
        """As its kind says."""
        kind = str(self._parts.owner(operation))
        return self._adapters[kind].marker(_for(kind, rollout), operation, state)

    def uplink(self, operation: Operation) -> str | None:
        """As its kind says."""
        return own.uplink(operation) if (own := self._of(operation)) else None

    def busy_s(self, operation: Operation, rng: random.Random) -> float | None:
        """As its kind says."""
        return own.busy_s(operation, rng) if (own := self._of(operation)) else None

    @cached_property
    def flow_addresses(self) -> Mapping[str, IPv4Address]:
        """Those of every kind."""
        return {flow: it for each in self._all for flow, it in each.flow_addresses.items()}

    def left_by(self, plans: Iterable[Plan], state: State) -> Iterator[tuple[str, Key]]:
        """Those of every kind."""
        plans = list(plans)
        return chain.from_iterable(each.left_by(plans, state) for each in self._all)

    def deadline_s(self, problem: Joint) -> float:
        """The earliest of any kind."""
        own = (self._adapters[kind].deadline_s(it) for kind, it in problem.parts.items())
        return min(own, default=math.inf)

    def under_deadline(self, problem: Joint, plan: Plan) -> Plan:
        """Those of the kinds that have a deadline."""
        operations: list[Operation] = []
        for kind, own in self._plans(plan.operations).items():
            if self._adapters[kind].deadline_s(problem.parts[kind]) < math.inf:
                operations += own.operations
        return Plan(operations)

    def prepare(self, rollout: Rollout[Joint]) -> None:
        """Prepare every kind."""
        for kind, plan in self._plans(rollout.plan.operations).items():
            self._adapters[kind].prepare(_for(kind, replace(rollout, plan=plan)))

    def tidying(
        self, rollout: Rollout[Joint], landed: Collection[str], in_doubt: Collection[str]
    ) -> list[Operation]:
        """That of every kind, if anything was skipped."""
        skipped = any(each.id not in landed for each in rollout.plan.operations)
        return [
            removal
            for kind, plan in (self._plans(rollout.plan.operations).items() if skipped else ())
            for removal in self._adapters[kind].tidying(
                _for(kind, replace(rollout, plan=plan)), landed, in_doubt
            )
        ]

    def round_trip_s(self) -> float:
        """That of the kind which steers the controller's packets."""
        return max(each.round_trip_s() for each in self._all)

    def routes(
        self, state: Mapping[str, Tables], down: Set[Hop] = frozenset()
    ) -> Mapping[str, str | None]:
        """Those of the kind which steers the controller's packets."""
        steering = self._parts.control
        return self._adapters[steering[0]].routes(state, down) if steering else dict.fromkeys(state)

    def streams(self) -> Sequence[Stream]:
        """Those of each kind in turn."""
        return [stream for each in self._all for stream in each.streams()]

    def streams_under(self, plan: Plan) -> Sequence[Stream]:
        """Those of each kind in turn."""
        plans = self._plans(plan.operations).items()
        return [it for kind, own in plans for it in self._adapters[kind].streams_under(own)]

    def waypoints(self) -> Mapping[int, Waypoints]:
        """Those of each kind, by the numbers that the streams have among all."""
        found, first = dict[int, Waypoints](), 0
        for adapter in self._all:
            found |= {first + stream: it for stream, it in adapter.waypoints().items()}
            first += len(adapter.streams())
        return found

    def moved(self, plan: Plan) -> Collection[str]:
        """Those of every kind."""
        plans = self._plans(plan.operations).items()
        return {name for kind, own in plans for name in self._adapters[kind].moved(own)}

    def audience(self, problem: Joint) -> Audience:
        """That of each kind in turn."""
        return [
            it for kind, own in self._adapters.items() for it in own.audience(problem.parts[kind])
        ]

    def final_audience(self, problem: Joint) -> Audience:
        """That of each kind in turn."""
        adapters = self._adapters.items()
        return [it for kind, own in adapters for it in own.final_audience(problem.parts[kind])]

    def transit_s(self) -> float:
        """The longest of any kind."""
        return max(each.transit_s() for each in self._all)

    def drawn(self, steps: Steps) -> list[Traffic]:
        """What each kind draws, with the kinds that change first, and the load of them all."""
        plans = [self._plans(step) for step in steps]
        choices, totals = [], []
        for kind, adapter in self._adapters.items():
            drawn = adapter.drawn([by_kind[kind].operations for by_kind in plans])
            choices += [replace(traffic, name=f"{kind}: {traffic.name}") for traffic in drawn]
            totals.append(heaviest(drawn))
        choices.sort(key=lambda traffic: traffic.by_step[0] == traffic.by_step[-1])
        if len(totals) > 1 or not totals[0].in_bits:
            choices.append(total_load("All traffic", totals))
        return choices

    def _of(self, operation: Operation) -> Adapter[Any] | None:
        kind = self._parts.owner(operation)
        return self._adapters[kind] if kind else None

    def _plans(self, operations: Iterable[Operation]) -> dict[str, Plan]:
        own = defaultdict[str | None, list[Operation]](list)
        for operation in operations:
            own[self._parts.owner(operation)].append(operation)
        return {kind: Plan(own[kind]) for kind in self._adapters}

    def _fill(self, problem: Joint, state: State) -> None:
        for kind, adapter in self._adapters.items():
            adapter._fill(problem.parts[kind], state)

    def _change(self, rollout: Rollout[Joint], operation: Operation, view: View) -> TableUpdate:
        kind = self._parts.owner(operation)
        return self._adapters[kind]._change(_for(kind, rollout), operation, view) if kind else {}

    def _is_update(self, operation: Operation) -> bool:
        """A drain is done once its links are down."""
        own = self._of(operation)
        return own is None or own._is_update(operation)

    def _drains_s(
        self, problem: Joint, landed: Sequence[Operation], delays: Delays | None
    ) -> Mapping[str, float]:
        return {
            name: seconds
            for kind, plan in self._plans(landed).items()
            for name, seconds in self._adapters[kind]
            ._drains_s(problem.parts[kind], plan.operations, delays)
            .items()
        }

    def _network(self) -> Network:
        """With the hosts that any kind adds."""
        networks = [each.wiring.network for each in self._adapters.values()]
        hosts = dict.fromkeys(host for each in networks for host in each.hosts)
        links = dict.fromkeys(link for each in networks for link in each.links)
        return replace(self.scenario.network, hosts=tuple(hosts), links=tuple(links))

    def _control(self) -> Control | None:
        return next(filter(None, (each.wiring.control for each in self._adapters.values())), None)


def _for(kind: str, rollout: Rollout[Joint]) -> Rollout[Any]:
    return Rollout(rollout.problem.parts[kind], rollout.plan, rollout.nonce)
