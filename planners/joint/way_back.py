"""Where part of a joint plan leaves the network, and the ways back from there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from planners.graph import in_dependency_order
from planners.joint.ordering import in_order, with_links
from planners.joint.parts import Division, Parts, loads_of, settle
from planners.joint.planner import plan_joint
from planners.kinds import toolkit_for
from planners.plan import Operation, Plan
from planners.toolkit import Options
from topo.changes.joint import Drain, Joint
from topo.errors import UnsafeError
from topo.network import Hop
from topo.scenario import Scenario


def advance(scenario: Scenario[Joint], done: Sequence[Operation]) -> Scenario[Joint]:
    """The scenario that starts where these operations leave the network. It must be settled."""
    parts = Parts(scenario)
    division = parts.divide(_among_themselves(done))
    problems = {
        kind: toolkit_for(kind).advance(own, division.plans[kind].operations).problem
        for kind, own in parts.scenarios.items()
    }
    joint = Joint(problems, parts.joint.drain, _down(parts, division), _tolerated(parts))
    return replace(scenario, problem=joint)


def reverse(scenario: Scenario[Joint], plan: Plan) -> tuple[Scenario[Joint], None]:
    """From where the plan ends to where it began, with every target stated."""
    plan = replace(plan, operations=_among_themselves(plan.operations))
    return ways_back(scenario, plan, in_dependency_order(plan.operations))[0], None


def ways_back(
    scenario: Scenario[Joint], plan: Plan, done: Sequence[Operation]
) -> tuple[Scenario[Joint], Iterator[Plan]]:
    """The mirror image, with the waits that the links call for, and then a fresh plan."""
    parts, done = Parts(settle(scenario, plan)), _among_themselves(done)
    whole, division = parts.divide(plan.operations), parts.divide(done)
    undone = {
        kind: part.undo(parts.scenarios[kind], whole.plans[kind], division.plans[kind].operations)
        for kind, part in parts.kinds.items()
    }
    problems = {kind: problem for kind, (problem, _) in undone.items()}
    joint = Joint(problems, parts.joint.down, _down(parts, division), _tolerated(parts))
    back = replace(scenario, problem=joint)

    def plans() -> Iterator[Plan]:
        own = [operation for _, mirror in undone.values() for operation in mirror]
        retraced = _retraced(done, own)
        for operations in (retraced, own):
            with suppress(UnsafeError):
                yield from (Plan(tuple(each)) for each in in_order(back, operations))
        with suppress(UnsafeError):
            yield plan_joint(back, Options())
        yield Plan(tuple(with_links(back, retraced, 0.0)))  # for the checker to say what is wrong

    return back, plans()


def _retraced(done: Sequence[Operation], mirrors: Sequence[Operation]) -> list[Operation]:
    """The kinds' mirror images, which also wait for each other in the opposite order."""
    ids, followers = {each.id for each in mirrors}, defaultdict[str, list[str]](list)
    for operation in (each for each in done if each.id in ids):
        for earlier in operation.after:
            followers[earlier].append(operation.id)
    return [
        replace(it, after=tuple(dict.fromkeys((*it.after, *followers[it.id])))) for it in mirrors
    ]


def _among_themselves(operations: Sequence[Operation]) -> list[Operation]:
    ids = {each.id for each in operations}
    return [
        it
        if ids.issuperset(it.after)
        else replace(it, after=tuple(filter(ids.__contains__, it.after)))
        for it in operations
    ]


def _down(parts: Parts, division: Division) -> Drain:
    """What is out of service once these operations have landed."""
    joint, writes = parts.joint, division.links.values()
    raised = {hop for write in writes if write.up for hop in write.hops}
    links = (
        *(it for it in joint.down.links if it not in raised),
        *(it.link for it in writes if not it.up),
    )
    return Drain(links)


def _tolerated(parts: Parts) -> dict[Hop, float]:
    tolerated = dict(parts.joint.tolerated_bps)
    for hop, bps in loads_of(demand for _, demand in parts.demands()).items():
        if parts.whole.network.link(*hop).capacity_bps:
            tolerated[hop] = max(bps, tolerated.get(hop, 0.0))
    return tolerated
