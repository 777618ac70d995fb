"""A plan as the checker sees it: well-formed writes, and what is sure to precede each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from planners.graph import in_dependency_order
from planners.plan import Operation, Plan
from topo.errors import Place, PlacedError, suggestion
from topo.limits import LABEL_BYTES
from topo.network import Hop, Route
from topo.reroute import Reroute, RerouteFlow
from topo.reroute_flows import link_loads
from topo.scenario import Scenario

SLACK_S = 1e-9
_KINDS = ("insert", "modify", "delete")


@dataclass(frozen=True, slots=True, eq=False)
class Write:
    """An operation, with its flow and its path."""

    operation: Operation
    flow: RerouteFlow
    path: Route

    @property
    def entry(self) -> Route:
        """The path from the switch on, which with the flow names a label entry."""
        return self.path[self.path.index(self.operation.switch) :]


class Reading:
    """The writes of a plan, the loads that it starts from, and the time that packets take."""

    def __init__(self, scenario: Scenario[Reroute], plan: Plan) -> None:
        self.scenario = scenario
        self.writes = list(_read_writes(scenario, plan.operations))
        self.modifies = {it.flow.name: it for it in self.writes if it.operation.kind == "modify"}
        self.start = link_loads(scenario.problem.flows)
        self._by_id = {operation.id: operation for operation in plan.operations}
        self._rank = {it.id: rank for rank, it in enumerate(in_dependency_order(plan.operations))}

    def limit(self, hop: Hop) -> float | None:
        """The most bits a second that a hop may carry."""
        capacity = self.scenario.network.link(*hop).capacity_bps
        tolerated = self.scenario.problem.tolerated_bps.get(hop, 0.0)
        return capacity and max(capacity, self.start.get(hop, 0.0), tolerated)

    def latest_arrivals(self, path: Route, *, queues: bool = True) -> dict[str, float]:
        """The longest that a packet takes to each switch. Overloaded links have full queues."""
        network, delays = self.scenario.network, []
        for hop in pairwise(path):
            link = network.link(*hop)
            delays.append(network.hop_delay(*hop).high)
            if (
                queues
                and link.capacity_bps
                and self.start.get(hop, 0) > link.capacity_bps * 1.000001
            ):
                frame_bits = 8 * (self.scenario.frame_bytes + LABEL_BYTES)
                delays[-1] += link.queue * frame_bits / link.capacity_bps
        return dict(zip(path, accumulate(delays, initial=0.0), strict=True))

    def leads(self, operation: Operation) -> dict[str, float]:
        """For all that must land before an operation is sent, the least time between the two."""
        lead = dict.fromkeys(self.history([operation])[:-1], 0.0)
        for later in (operation, *map(self._by_id.__getitem__, reversed(lead))):
            for earlier in later.after:
                lead[earlier] = max(lead[earlier], lead.get(later.id, 0.0) + later.wait_s)
        return lead

    def precedes(self, earlier: Operation, later: Operation, by_s: float = 0.0) -> bool:
        """Whether `earlier` has always landed at least `by_s` before `later` is sent."""
        if earlier.id in later.after and later.wait_s >= by_s - SLACK_S:
            return True
        return self.leads(later).get(earlier.id, -1.0) >= by_s - SLACK_S

    def history(self, operations: Sequence[Operation]) -> tuple[str, ...]:
        """The ids of these operations and all that they wait for, in an order that is allowed."""
        found = {operation.id for operation in operations}
        frontier = list(found)
        while frontier:
            fresh = set(self._by_id[frontier.pop()].after) - found
            found |= fresh
            frontier += fresh
        return tuple(sorted(found, key=self._rank.__getitem__))


def _read_writes(scenario: Scenario[Reroute], operations: Sequence[Operation]) -> Iterator[Write]:
    flows = {flow.name: flow for flow in scenario.problem.flows}
    seen: dict[tuple[str, str, Route], str] = {}
    for index, operation in enumerate(operations):
        place: Place = ("operations", index)
        if operation.kind not in _KINDS:
            cause = f'a reroute plan has insert, modify and delete, not "{operation.kind}"'
            raise PlacedError((*place, "kind"), cause)
        for key in ("flow", "path"):
            if key not in operation.details:
                raise PlacedError(place, f'the key "{key}" is missing')
        name = operation.details["flow"]
        if not isinstance(name, str):
            raise PlacedError((*place, "flow"), "expected the name of a flow, in quotes")
        if name not in flows:
            cause = f'no flow is called "{name}"{suggestion(name, list(flows)[:1000])}'
            raise PlacedError((*place, "flow"), cause)
        write = Write(operation, flows[name], _read_path(scenario, operation, flows[name], place))
        target = (operation.kind, name, () if operation.kind == "modify" else write.entry)
        if (first := seen.setdefault(target, operation.id)) != operation.id:
            what = "moves this flow" if operation.kind == "modify" else "writes this entry"
            raise PlacedError(place, f'"{first}" already {what}, and a plan may do that only once')
        yield write


def _read_path(
    scenario: Scenario[Reroute], operation: Operation, flow: RerouteFlow, place: Place
) -> Route:
    given, here = operation.details["path"], (*place, "path")
    if not isinstance(given, list | tuple) or not all(isinstance(it, str) for it in given):
        raise PlacedError(here, "expected a list of the names of switches, each in quotes")
    path = tuple(given)
    if path != flow.path and path not in flow.paths:
        scenario.network.require_path(path, here)
        cause = f'this is neither the path of flow "{flow.name}" nor one of its candidates'
        raise PlacedError(here, cause)
    if operation.kind == "modify" and operation.switch != path[0]:
        raise PlacedError((*place, "switch"), f'a modify belongs at the first switch, "{path[0]}"')
    if operation.kind != "modify" and operation.switch not in path[1:]:
        cause = f'"{operation.switch}" is not one of the switches that follow the first on the path'
        raise PlacedError((*place, "switch"), cause)
    return path
