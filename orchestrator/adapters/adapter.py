"""What all adapters share."""

import math
import random
from abc import ABC, abstractmethod
from collections import ChainMap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Address
from itertools import pairwise
from typing import Any, Generic, TypeVar

from orchestrator.adapters.drawing import Steps, Traffic
from orchestrator.adapters.numbers import Held, Numbers
from orchestrator.control.entries import (
    CLONES,
    Action,
    Key,
    Tables,
    TableUpdate,
    View,
    replicas,
    update,
)
from orchestrator.control.executor import Execution
from orchestrator.control.markers import Marker
from orchestrator.control.staging import stages
from p4src import CPU_PORT, REPORT_SESSION
from planners.graph import in_dependency_order
from planners.plan import Operation, Plan
from testbed.wiring import Control, Numbering, Wiring
from topo.network import Hop, Network
from topo.scenario import Problem, Scenario
from traffic.streams import Stream
from traffic.tally import Audience
from traffic.waypoints import Waypoints

P = TypeVar("P", bound=Problem)

State = dict[str, Tables]
"""The tables of every switch."""

Delays = Mapping[Hop, float]
"""The delay of each hop that has one."""


@dataclass(frozen=True)
class Rollout(Generic[P]):
    """One plan as it is rolled out, there or back. `nonce` tells its markers from others."""

    problem: P
    plan: Plan
    nonce: int


class Adapter(ABC, Generic[P]):
    """One scenario as table entries and traffic, in both directions.

    A kind must provide the abstract methods. The others say what most kinds need.
    """

    TABLES: tuple[str, ...]
    """The tables that the scenario speaks for, beside the trunks. Others are left to the user."""

    LEGEND = ""
    """What a reader must know about the report's picture of this kind."""

    STEADY_S = 0.0
    """For how long a run measures link loads, before and after each migration."""

    def __init__(self, scenario: Scenario[P], seed: int, numbering: Numbering) -> None:
        self.scenario = scenario
        self.wiring = Wiring(self._network(), self._control(), seed, numbering)
        self._held = Held()

    @cached_property
    def numbers(self) -> Numbers:
        """The slots, labels and addresses that the scenario's entries use."""
        numbers = Numbers(self._held)
        self._allot(numbers)
        return numbers

    def renumber(self, held: Held) -> None:
        """From now on, keep these numbers and choose the others around them."""
        self._held = held
        self.__dict__.pop("numbers", None)

    def held_in(self, state: Mapping[str, Tables]) -> Held:
        """The numbers that switches in the scenario's old state have given to its entries."""
        return Held()

    def state(self, problem: P) -> State:
        """The tables in which `problem` starts."""
        state: State = {}
        network = self.wiring.network
        for switch in network.switches:
            ports = self.wiring.ports[switch]
            trunks = [ports[each] for each in network.neighbours[switch] if network.is_switch(each)]
            state[switch] = {
                Key(table, (port,)): Action("NoAction")
                for table in ("trunk_in", "trunk_out")
                for port in trunks
            }
            # For every kind, so that markers work on a network that another kind set up.
            state[switch][Key(CLONES, (REPORT_SESSION,))] = replicas([CPU_PORT])
        self._fill(problem, state)
        return state

    def owns(self, key: Key) -> bool:
        """Whether the scenario speaks for this entry."""
        return key.table in self.TABLES or key.table.startswith("trunk_")

    def wanted(
        self, rollout: Rollout[P], operations: Iterable[Operation], tables: Tables
    ) -> TableUpdate:
        """Every entry that these operations of one switch concern, as it is to be after them.

        It follows from the present entries alone, so doing an operation twice does no harm.
        """
        change: TableUpdate = {}
        view = ChainMap[Key, Any](change, tables)
        for operation in operations:
            change |= self._change(rollout, operation, view)
        return change

    def ever_held(self, rollout: Rollout[P], state: State) -> dict[str, set[Key]]:
        """Each switch's entries and all that the plan adds: the most that any order can need."""
        held = {switch: set(tables) for switch, tables in state.items()}
        state = {switch: dict(tables) for switch, tables in state.items()}
        for operation in in_dependency_order(rollout.plan.operations):
            tables = state[operation.switch]
            for stage in stages(tables, self.wanted(rollout, [operation], tables)):
                held[operation.switch].update(key for key, action in stage.items() if action)
                update(tables, stage)
        return held

    def marked_stream(self, operation: Operation) -> str | None:
        """The stream into which an operation sends a marker, if it does that and writes nothing."""
        return None

    def marker(
        self, rollout: Rollout[P], operation: Operation, state: Mapping[str, View]
    ) -> Marker:
        """The marker of an operation that has a `marked_stream`."""
        raise NotImplementedError

    def uplink(self, operation: Operation) -> str | None:
        """In-band: the controller's neighbour by which the plan says that a write must go."""
        return None

    def link_change(self, operation: Operation) -> tuple[Hop, bool] | None:
        """The link that an operation brings up (True) or takes down, if it does that."""
        return None

    def final_arrivals_pps(self) -> Mapping[str, float]:
        """For a kind that drains links: the packets a second that reach each switch at the end."""
        return {}

    def link_table(self) -> Sequence[Sequence[str]]:
        """For a report, headings and then a row about each link."""
        return ()

    @property
    def flow_addresses(self) -> Mapping[str, IPv4Address]:
        """The destination of each flow that has an address of its own, apart from its host's."""
        return {}

    def left_by(self, plans: Iterable[Plan], state: State) -> Iterator[tuple[str, Key]]:
        """The label entries in `state` that are of flows which these earlier plans moved."""
        return iter(())

    @property
    def counters(self) -> Mapping[str, tuple[str, int]]:
        """The switch and the counter of each flow whose rate is to be measured before planning."""
        return {}

    def with_rates(self, rates: Mapping[str, float]) -> P:
        """The scenario's problem with the rates of its `counters`, in bits a second."""
        return self.scenario.problem

    def deadline_s(self, problem: P) -> float:
        """By when the update must have had its effect."""
        return math.inf

    def under_deadline(self, problem: P, plan: Plan) -> Plan:
        """The operations to which the deadline applies."""
        return plan

    def figures(self, scenario: Scenario[P], landed: Sequence[Operation]) -> dict[str, Any]:
        """What these operations achieved, as JSON values for a result."""
        return {}

    def prepare(self, rollout: Rollout[P]) -> None:
        """Do beforehand what would hold up the migration."""
        return

    def tidying(
        self, rollout: Rollout[P], landed: Collection[str], in_doubt: Collection[str]
    ) -> list[Operation]:
        """Removals of the entries that skipped operations left unused.

        Each is an operation of the plan, or has the id of the one that it undoes.
        """
        return []

    def round_trip_s(self) -> float:
        """What the data plane can add to the time of a request and its answer."""
        return 0.0

    def busy_s(self, operation: Operation, rng: random.Random) -> float | None:
        """How long an operation occupies a switch that takes one at a time."""
        return operation.cost_s

    def update_time_s(
        self, problem: P, plan: Plan, execution: Execution, delays: Delays | None = None
    ) -> float:
        """The time until the last write had its effect. `delays` are the links', if measured."""
        by_id = {each.id: each for each in plan.operations if self._is_update(each)}
        landed = [by_id[each] for each in execution.landed if each in by_id]
        drains_s = self._drains_s(problem, landed, delays)
        ends = (execution.landed[each.id] + drains_s.get(each.id, 0.0) for each in landed)
        return round(max(ends, default=execution.started) - execution.started, 6)

    def waypoints(self) -> Mapping[int, Waypoints]:
        """The switches that each packet of a stream must cross, for the streams that have any."""
        return {}

    def streams_under(self, plan: Plan) -> Sequence[Stream]:
        """The traffic of a run, if that depends on the plan."""
        return self.streams()

    def final_audience(self, problem: P) -> Audience:
        """Who is owed each stream where `problem` ends."""
        return self.audience(problem)

    def routes(
        self, state: Mapping[str, Tables], down: Set[Hop] = frozenset()
    ) -> Mapping[str, str | None]:
        """The switches that the controller can talk to, each with its uplink if in-band.

        The hops in `down` carry nothing.
        """
        return dict.fromkeys(state)

    @abstractmethod
    def streams(self) -> Sequence[Stream]:
        """The traffic of a run."""

    @abstractmethod
    def moved(self, plan: Plan) -> Collection[str]:
        """The names of the streams whose way the plan may change."""

    @abstractmethod
    def audience(self, problem: P) -> Audience:
        """Who is owed each stream where `problem` starts."""

    @abstractmethod
    def transit_s(self) -> float:
        """The longest that a packet stays in the network."""

    @abstractmethod
    def drawn(self, steps: Steps) -> list[Traffic]:
        """The choices of what a report shows, the most telling first."""

    @abstractmethod
    def _fill(self, problem: P, state: State) -> None:
        """Add the entries in which `problem` starts."""

    @abstractmethod
    def _change(self, rollout: Rollout[P], operation: Operation, view: View) -> TableUpdate:
        """The entries that one operation concerns, as they are to be after it."""

    def _allot(self, numbers: Numbers) -> None:
        """Number everything in a fixed order, which settles who gets a number that two prefer."""
        return

    def _is_update(self, operation: Operation) -> bool:
        return True

    def _drains_s(
        self, problem: P, landed: Sequence[Operation], delays: Delays | None
    ) -> Mapping[str, float]:
        """For the writes that count as done only once their paths have drained, that time."""
        return {}

    def _network(self) -> Network:
        return self.scenario.network

    def _control(self) -> Control | None:
        return None

    def _slowest(self, path: Sequence[str]) -> float:
        """The time along a path whose queues are full."""
        network, bits = self.wiring.network, 8 * self.scenario.frame_bytes
        links = (network.link(a, b) for a, b in pairwise(path))
        queueing = sum(each.queue * bits / each.capacity_bps for each in links if each.capacity_bps)
        return network.path_delay(path).high + queueing
