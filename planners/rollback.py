"""The way back from a plan that stopped part of the way."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

from planners.graph import in_dependency_order
from planners.plan import Operation, Plan
from planners.registry import make_plan, toolkit_for
from topo.inband import Inband
from topo.multicast import Group, Multicast
from topo.scenario import Problem, Scenario
from topo.split import Split, to_units

_MARGIN_S = 0.02
"""Added to waits, for the delays that a scenario does not state."""

_Undo = Callable[[Operation], Operation]


def plan_rollback(
    scenario: Scenario[Any], plan: Plan, landed: Collection[str], in_doubt: Collection[str]
) -> Plan:
    """A plan that restores the old state. It is right whichever of `in_doubt` landed.

    A `mark` cannot be in doubt, since half a handover cannot be handed back: send it again first.
    """
    touched = {*landed, *in_doubt}
    done = [each for each in in_dependency_order(plan.operations) if each.id in touched]
    if scenario.kind == "reroute":
        _, back = toolkit_for("reroute").reverse(scenario, Plan(done))
        assert back is not None
        operations = back.operations
    elif scenario.kind == "split":
        operations = _split_back(scenario, plan, landed, touched)
    elif scenario.kind == "inband":
        operations = _inband_back(scenario, done)
    else:
        operations = _multicast_back(scenario, plan, done)
    return Plan(tuple(operations), planner="rollback")


def rollback_problem(scenario: Scenario[Problem], plan: Plan, landed: Collection[str]) -> Problem:
    """The problem that the operations of `plan_rollback` are to be read against."""
    problem = scenario.problem
    if isinstance(problem, Inband):
        return replace(problem, old=problem.new, new=problem.old)
    if isinstance(problem, Split):
        weights, _ = _last_whole_step(problem, plan, landed)
        flows = (replace(it, old=to_units(weights[it.name]), new=it.old) for it in problem.flows)
        return replace(problem, flows=tuple(flows), max_steps=2 * problem.max_steps)
    return problem


def retreat(
    scenario: Scenario[Problem], plan: Plan, landed: Collection[str], touched: Collection[str]
) -> list[Operation]:
    """Writes that take back an unfinished step of a split plan. They keep the ids that they undo.

    Half a step is safe for a moment, and may overload a link for good. Other kinds of plan can
    rest anywhere.
    """
    if not isinstance(scenario.problem, Split):
        return []
    weights, unfinished = _last_whole_step(scenario.problem, plan, landed)
    return [
        replace(each, after=(), wait_s=0.0, details={"flow": flow, "weights": weights[flow]})
        for each in unfinished
        if each.id in touched and (flow := str(each.details["flow"]))
    ]


def _mirrored(done: Sequence[Operation], undo: _Undo) -> list[Operation]:
    """Each operation undone after all that waited for it: the plan's own states, backwards."""
    followers = defaultdict(list)
    for operation in done:
        for earlier in operation.after:
            followers[earlier].append(operation.id)
    undone = [replace(undo(each), after=tuple(followers[each.id])) for each in done]
    return undone[::-1]


def _inband_back(scenario: Scenario[Inband], done: Sequence[Operation]) -> list[Operation]:
    network, drain_s = scenario.network, 0.0
    if scenario.problem.keep:  # no packet that arrives crosses a link twice in one direction
        drain_s = _MARGIN_S + 2 * sum(network.hop_delay(k.a, k.b).high for k in network.links)
    return _mirrored(done, lambda each: replace(each, wait_s=drain_s))


def _multicast_back(
    scenario: Scenario[Multicast], plan: Plan, done: list[Operation]
) -> list[Operation]:
    """Arm, mark, replace mirrors into arm, mark, replace: a handover is handed back exactly."""
    groups = {group.address: group for group in scenario.problem.groups}
    feeds = {
        (address, switch, out): group.old[switch]
        for address, group in groups.items()
        for out, switch in group.old.items()
        if switch in group.old
    }
    waits = {address: _longest_feed_s(scenario, group) for address, group in groups.items()}
    tokens: dict[tuple[str, str, str], Any] = {}

    def undo(operation: Operation) -> Operation:
        if operation.kind == "mark":
            return replace(operation, wait_s=0.0)
        gate = address, _, out = _gate(operation)
        kind, feed = operation.kind, operation.details["in"]
        details = {"group": address, "in": feeds.get(gate, feed), "out": out}
        if kind == "arm":
            tokens[gate] = operation.details["token"]
            return Operation(operation.id, "replace", operation.switch, details=details)
        feeds[gate] = feed
        if kind == "replace" and gate in tokens:
            details["token"] = tokens.pop(gate)
            return Operation(operation.id, "arm", operation.switch, details=details)
        if kind != "replace":
            kind, details["in"] = "delete" if kind == "add" else "add", feed
        wait_s = 0.0 if kind == "add" else waits[address]
        return Operation(operation.id, kind, operation.switch, (), wait_s, details)

    return _mirrored([*done, *_handed_over(plan, done)], undo)


def _handed_over(plan: Plan, done: Sequence[Operation]) -> list[Operation]:
    """A `replace` for each gate that has taken its new feed at a marker, and is still armed."""
    marks = {_marker(each): each.id for each in done if each.kind == "mark"}
    last = {_gate(each): each for each in done if each.kind != "mark"}
    taken = {each.id for each in plan.operations}
    found = []
    for arm in last.values():
        if arm.kind == "arm" and _marker(arm) in marks:
            name = f"{arm.id} again"
            while name in taken:
                name += "+"
            found.append(replace(arm, id=name, kind="replace", after=(marks[_marker(arm)],)))
    return found


def _gate(operation: Operation) -> tuple[str, str, str]:
    return operation.details["group"], operation.switch, str(operation.details["out"])


def _marker(operation: Operation) -> tuple[str, int]:
    return operation.details["group"], int(operation.details["token"])


def _longest_feed_s(scenario: Scenario[Multicast], group: Group) -> float:
    hops = {(parent, node) for tree in (group.old, group.new) for node, parent in tree.items()}
    return _MARGIN_S + sum(scenario.network.hop_delay(*hop).high for hop in sorted(hops))


def _last_whole_step(
    split: Split, plan: Plan, landed: Collection[str]
) -> tuple[dict[str, list[float]], list[Operation]]:
    """The weights after the last step that landed whole, and the operations beyond it."""
    ordered, step = in_dependency_order(plan.operations), dict[str, int]()
    for each in ordered:
        step[each.id] = 1 + max((step[earlier] for earlier in each.after), default=0)
    broken = min((step[each] for each in step if each not in landed), default=len(step) + 1)
    weights = {flow.name: [float(unit) for unit in flow.old] for flow in split.flows}
    for each in ordered:
        if step[each.id] < broken:
            weights[str(each.details["flow"])] = [float(w) for w in each.details["weights"]]
    return weights, [each for each in ordered if step[each.id] >= broken]


def _split_back(
    scenario: Scenario[Split], plan: Plan, landed: Collection[str], touched: Collection[str]
) -> list[Operation]:
    """Steps are not safe backwards, as delays work the other way: the way back is planned anew."""
    problem = rollback_problem(scenario, plan, landed)
    assert isinstance(problem, Split)
    first = [replace(it, id=f"undo {it.id}") for it in retreat(scenario, plan, landed, touched)]
    paths = (path for flow in scenario.problem.flows for path in flow.paths)
    drain_s = _MARGIN_S + max(scenario.network.path_delay(path).high for path in paths)
    undone = tuple(each.id for each in first)
    steps = make_plan(replace(scenario, problem=problem)).operations
    return [
        *first,
        *(it if it.after else replace(it, after=undone, wait_s=drain_s) for it in steps),
    ]
