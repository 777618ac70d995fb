"""Reading the operations of a multicast plan, and the order between them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush

from planners.multicast.operations import GateWrite
from planners.plan import Operation, Plan
from topo.changes.multicast import Group, Multicast
from topo.errors import Place, PlacedError, suggestion
from topo.network import Hop, Network
from topo.scenario import Scenario


@dataclass(eq=False, slots=True)
class Step:
    """An operation. Sets of steps are bit masks; `upto` and `onward` include the step itself."""

    id: str
    kind: str
    group: str
    gate: Hop
    feed: str
    token: int
    after: tuple[str, ...] = ()
    wait_s: float = 0.0
    position: int = 0
    upto: int = 0
    onward: int = 0

    def precedes(self, other: "Step") -> bool:
        """Whether `other` waits for this step, directly or not."""
        return self is not other and bool(other.upto >> self.position & 1)


@dataclass(frozen=True)
class Order:
    """Steps by their position, each behind those it waits for, and what each waits for directly."""

    steps: Sequence[Step]
    after: Mapping[str, Sequence[Step]]

    def ids(self, mask: int) -> tuple[str, ...]:
        """The steps of a set, in an order in which they can land."""
        return tuple(step.id for step in self.steps if mask >> step.position & 1)

    def leads_s(self, last: Step, least_write_s: float) -> dict[Step, float]:
        """The least time from the landing of each step that `last` waits for to its own."""
        leads, frontier = {last: 0.0}, [-last.position]
        while frontier:
            step = self.steps[-heappop(frontier)]
            lead = leads[step] + step.wait_s + least_write_s
            for earlier in self.after[step.id]:
                if earlier not in leads:
                    heappush(frontier, -earlier.position)
                leads[earlier] = max(leads.get(earlier, 0.0), lead)
        return leads


def read_steps(scenario: Scenario[Multicast], plan: Plan) -> dict[str, Step]:
    """Each operation by its id, with no place in an order yet."""
    groups = {group.address: group for group in scenario.problem.groups}
    steps = {
        each.id: _read(each, scenario.network, groups, ("operations", index))
        for index, each in enumerate(plan.operations)
    }
    _check_tokens(list(steps.values()), groups.values())
    return steps


def order_steps(steps: Sequence[Step]) -> Order:
    """Place steps that are given in dependency order. What else they wait for is left out."""
    by_id = {step.id: step for step in steps}
    after = {}
    for position, step in enumerate(steps):
        step.position = position
        step.upto = step.onward = 1 << position
        after[step.id] = awaited = [by_id[each] for each in step.after if each in by_id]
        for earlier in awaited:
            step.upto |= earlier.upto
    for step in reversed(steps):
        for earlier in after[step.id]:
            earlier.onward |= step.onward
    return Order(steps, after)


def _read(operation: Operation, network: Network, groups: dict[str, Group], place: Place) -> Step:
    kind, address, switch, feed, out, token = GateWrite.of(operation, place)
    if operation.start_by_s is not None:
        raise PlacedError((*place, "start_by_s"), "a multicast operation cannot be skipped")
    if address not in groups:
        cause = f'the scenario has no group "{address}"{suggestion(address, groups)}'
        raise PlacedError((*place, "group"), cause)
    if kind == "mark":
        if switch != (first := groups[address].first_switch):
            raise PlacedError((*place, "switch"), f'a marker starts at the first switch, "{first}"')
    elif feed not in (neighbours := network.neighbours[switch]) or out not in neighbours:
        network.require_link(switch, feed, (*place, "in"))
        network.require_link(switch, out, (*place, "out"))
    elif feed == out and (network.is_switch(out) or len(network.neighbours[out]) == 1):
        raise PlacedError((*place, "out"), f'this sends the packets of "{out}" back to it')
    timing = operation.after, operation.wait_s
    return Step(operation.id, kind, address, (switch, out), feed, token, *timing)


def _check_tokens(steps: list[Step], groups: Iterable[Group]) -> None:
    armed = {(step.group, step.token) for step in steps if step.kind == "arm"}
    armed |= {(it.address, gate.token) for it in groups for gate in (it.halfway or {}).values()}
    marked = set()
    for index, step in enumerate(steps):
        if step.kind == "mark":
            place, key = ("operations", index, "token"), (step.group, step.token)
            if key not in armed:
                raise PlacedError(place, f"no gate of {step.group} is armed with this token")
            if key in marked:
                raise PlacedError(place, "another mark has this token")
            marked.add(key)
