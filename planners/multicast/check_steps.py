"""Reading the operations of a multicast plan, and the order between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator, Field

from planners.graph import in_dependency_order
from planners.plan import Operation, Plan
from topo.errors import Place, PlacedError, listing, suggestion
from topo.multicast import Group, Multicast
from topo.network import Hop, Network
from topo.scenario import Scenario
from topo.schema import Model, Name, validate


class _Keys(Model):
    group: str


class _GateKeys(_Keys):
    feed: Name = Field(alias="in")
    out: Name


def _whole(value: object) -> object:
    """A plan that was read as YAML has its numbers as text."""
    return int(value) if isinstance(value, str) and value.isdecimal() else value


class _MarkKeys(_Keys):
    token: Annotated[int, Field(ge=1, strict=True), BeforeValidator(_whole)]


class _ArmKeys(_GateKeys, _MarkKeys):
    pass


_KEYS: dict[str, type[_Keys]] = {
    "add": _GateKeys,
    "replace": _GateKeys,
    "delete": _GateKeys,
    "arm": _ArmKeys,
    "mark": _MarkKeys,
}


@dataclass(eq=False, slots=True)
class Step:
    """An operation. Sets of steps are bit masks; `upto` and `onward` include the step itself."""

    id: str
    kind: str
    group: str
    gate: Hop
    feed: str
    token: int
    wait_s: float
    position: int = 0
    upto: int = 0
    onward: int = 0

    def precedes(self, other: "Step") -> bool:
        """Whether `other` waits for this step, directly or not."""
        return self is not other and bool(other.upto >> self.position & 1)


@dataclass(frozen=True)
class Order:
    """Steps by their position, each behind those it waits for, and what each waits for directly."""

    steps: list[Step]
    after: dict[str, tuple[str, ...]]

    def ids(self, mask: int) -> tuple[str, ...]:
        """The steps of a set, in an order in which they can land."""
        return tuple(step.id for step in self.steps if mask >> step.position & 1)


def read_steps(scenario: Scenario[Multicast], plan: Plan) -> Iterator[tuple[Group, Order]]:
    """Each group, with the order of its steps and of those of groups that it is linked to."""
    groups = {group.address: group for group in scenario.problem.groups}
    steps = {
        each.id: _read(each, scenario.network, groups, ("operations", index))
        for index, each in enumerate(plan.operations)
    }
    _check_tokens(list(steps.values()))
    linked = {address: [address] for address in groups}
    for each in plan.operations:
        for earlier in each.after:
            ours, theirs = linked[steps[each.id].group], linked[steps[earlier].group]
            if ours is not theirs:
                ours += theirs
                linked.update(dict.fromkeys(theirs, ours))
    orders = {addresses[0]: Order([], {}) for addresses in linked.values()}
    operations = in_dependency_order(plan.operations)
    for each in operations:
        step = steps[each.id]
        order = orders[linked[step.group][0]]
        step.position = len(order.steps)
        step.upto = step.onward = 1 << step.position
        for earlier in each.after:
            step.upto |= steps[earlier].upto
        order.steps.append(step)
        order.after[each.id] = each.after
    for each in reversed(operations):
        for earlier in each.after:
            steps[earlier].onward |= steps[each.id].onward
    return ((group, orders[linked[address][0]]) for address, group in groups.items())


def _read(operation: Operation, network: Network, groups: dict[str, Group], place: Place) -> Step:
    kind, switch = operation.kind, operation.switch
    if kind not in _KEYS:
        cause = f'"{kind}" is not a multicast operation; choose from {listing(_KEYS)}'
        raise PlacedError((*place, "kind"), cause)
    if operation.start_by_s is not None:
        raise PlacedError((*place, "start_by_s"), "a multicast operation cannot be skipped")
    keys = validate(_KEYS[kind], dict(operation.details), place)
    if keys.group not in groups:
        cause = f'the scenario has no group "{keys.group}"{suggestion(keys.group, groups)}'
        raise PlacedError((*place, "group"), cause)
    token = keys.token if isinstance(keys, _MarkKeys) else 0
    if not isinstance(keys, _GateKeys):
        first = groups[keys.group].first_switch
        if switch != first:
            raise PlacedError((*place, "switch"), f'a marker starts at the first switch, "{first}"')
        return Step(operation.id, kind, keys.group, (switch, ""), "", token, operation.wait_s)
    network.require_link(switch, keys.feed, (*place, "in"))
    network.require_link(switch, keys.out, (*place, "out"))
    if keys.feed == keys.out:
        raise PlacedError((*place, "out"), f'this sends the packets of "{keys.out}" back to it')
    return Step(
        operation.id, kind, keys.group, (switch, keys.out), keys.feed, token, operation.wait_s
    )


def _check_tokens(steps: list[Step]) -> None:
    armed = {(step.group, step.token) for step in steps if step.kind == "arm"}
    marked = set()
    for index, step in enumerate(steps):
        if step.kind == "mark":
            place, key = ("operations", index, "token"), (step.group, step.token)
            if key not in armed:
                raise PlacedError(place, f"no gate of {step.group} is armed with this token")
            if key in marked:
                raise PlacedError(place, "another mark has this token")
            marked.add(key)
