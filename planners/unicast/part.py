"""Hop-by-hop flows as part of a joint plan."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

from planners.graph import in_dependency_order
from planners.part import Demand, Leg, Part, Placement, Room, Stops
from planners.plan import Operation, Plan
from planners.toolkit import Options
from planners.unicast.checker import UnicastProof, entries_held
from planners.unicast.operations import Write, entries_after, read_write
from planners.unicast.quick import draft
from planners.unicast.way_back import ways_back
from planners.waypoints import Waypoints
from topo.changes.joint import Drain
from topo.changes.unicast import Unicast, UnicastFlow
from topo.scenario import Scenario


def _demands(scenario: Scenario[Unicast], _: Drain) -> Iterator[Demand]:
    for flow in scenario.problem.flows:
        has_rule = flow.through or flow.through_any or flow.chain
        yield Demand(
            flow.name,
            flow.rate_bps,
            {flow.path(flow.start): 1.0},
            None if flow.open else {flow.new: 1.0},
            can_stop=True,
            burst=flow.burst,
            waypoints=Waypoints(flow.through, flow.through_any, flow.chain) if has_rule else None,
        )


def _aim(scenario: Scenario[Unicast], targets: Mapping[str, Placement], _: Drain) -> Unicast:
    flows = (
        replace(flow, new=next(iter(targets.get(flow.name, ())), flow.new), open=False)
        for flow in scenario.problem.flows
    )
    return replace(scenario.problem, flows=tuple(flows))


def _moves(scenario: Scenario[Unicast], stops: Stops | None, options: Options) -> Iterator[Leg]:
    """Hop by hop at first. Where room is short, each flow moves whole, by a tunnel if need be."""
    flows, stopping = scenario.problem.flows, stops or {}
    direct = replace(scenario.problem, flows=[flow for flow in flows if flow.name not in stopping])
    made = draft(replace(scenario, problem=direct), options, whole=stops is not None)
    for name, operations in groupby(made.operations, lambda operation: Write.of(operation).flow):
        yield Leg(name, list(operations))
    for flow in flows:
        if flow.name in stopping:
            detours = [path for stop in stopping[flow.name] for path in stop]
            yield from (Leg(flow.name, leg) for leg in made.by_way_of(flow, detours))


def _settle(scenario: Scenario[Unicast], operations: Sequence[Operation]) -> Unicast:
    """An open flow's target is where its last rules lead, if they lead to its receiver."""
    problem, writes = scenario.problem, defaultdict(list)
    if not any(flow.open for flow in problem.flows):
        return problem
    flows = {flow.name: flow for flow in problem.flows}
    for index, operation in enumerate(operations):
        read_write(operation, scenario.network, flows, ("operations", index))
    for write in map(Write.of, in_dependency_order(operations)):
        writes[write.flow].append(write)

    def settled(flow: UnicastFlow) -> UnicastFlow:
        path = flow.path(entries_after(flow.start, writes[flow.name]))
        arrives = path[-1] == flow.old[-1] and len(set(path)) == len(path)
        return replace(flow, new=path if arrives else flow.new, open=False)

    return replace(problem, flows=tuple(settled(it) if it.open else it for it in problem.flows))


def _undo(
    scenario: Scenario[Unicast], plan: Plan, done: Sequence[Operation]
) -> tuple[Unicast, Sequence[Operation]]:
    back, plans = ways_back(scenario, plan, done)
    return back.problem, next(plans).operations


def _room(proof: UnicastProof) -> Room:
    """Every flow has a slot at its first switch, even if it never takes its tunnel."""
    held, flows = entries_held(proof.reading), proof.reading.scenario.problem.flows
    return Room(Counter(flow.old[1] for flow in flows), held["label"], held["route"])


PART = Part(
    key="flow",
    other_keys=("out",),
    room=_room,
    names=lambda problem: [flow.name for flow in problem.flows],
    demands=_demands,
    aim=_aim,
    moves=_moves,
    settle=_settle,
    prove=UnicastProof,
    undo=_undo,
)
