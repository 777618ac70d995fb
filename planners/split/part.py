"""Split flows as part of a joint plan. There a write may take any time, so steps are not timed."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from planners.graph import in_dependency_order
from planners.mirror import mirrored
from planners.part import Demand, Leg, Part, Placement, Room, Stops
from planners.plan import Operation, Plan
from planners.split.checker import SplitProof
from planners.split.operations import WeightWrite, weight_write
from planners.split.way_back import advance
from topo.changes.joint import Drain
from topo.changes.split import Split, SplitFlow, to_units
from topo.limits import WEIGHT_UNITS
from topo.scenario import Scenario


def _demands(scenario: Scenario[Split], _: Drain) -> Iterator[Demand]:
    for flow in scenario.problem.flows:
        old, new = (
            {path: it / WEIGHT_UNITS for path, it in zip(flow.paths, units, strict=True) if it}
            for units in (flow.old, flow.new)
        )
        target = None if flow.open else new
        yield Demand(
            flow.name,
            flow.rate_bps,
            old,
            target,
            flow.paths,
            divisible=True,
            can_stop=True,
            burst=flow.burst,
        )


def _units(flow: SplitFlow, placement: Placement) -> tuple[int, ...]:
    return to_units([placement.get(path, 0.0) for path in flow.paths])


def _aim(scenario: Scenario[Split], targets: Mapping[str, Placement], _: Drain) -> Split:
    flows = (
        replace(it, new=_units(it, targets[it.name]) if it.name in targets else it.new, open=False)
        for it in scenario.problem.flows
    )
    return replace(scenario.problem, flows=tuple(flows))


def _moves(scenario: Scenario[Split], stops: Stops | None, _: object) -> Iterator[Leg]:
    for flow in scenario.problem.flows:
        held, after = flow.old, tuple[str, ...]()
        way = [_units(flow, stop) for stop in (stops or {}).get(flow.name, ())]
        for step, units in enumerate([*way, flow.new], 1):
            if units == held:
                yield Leg(flow.name, [])
            else:
                write = weight_write(flow, units, step, after, 0.0)
                held, after = units, (write.id,)
                yield Leg(flow.name, [write])


def _settle(scenario: Scenario[Split], operations: Sequence[Operation]) -> Split:
    problem = scenario.problem
    if not any(flow.open for flow in problem.flows):
        return problem
    SplitProof(scenario, Plan(operations))  # refuses weights that make no sense
    ended = advance(scenario, in_dependency_order(operations)).problem.flows
    flows = (
        replace(flow, new=end.old, open=False) if flow.open else flow
        for flow, end in zip(problem.flows, ended, strict=True)
    )
    return replace(problem, flows=tuple(flows))


def _undo(
    scenario: Scenario[Split], _: Plan, done: Sequence[Operation]
) -> tuple[Split, Sequence[Operation]]:
    flows = {flow.name: flow for flow in scenario.problem.flows}
    held = {name: flow.old for name, flow in flows.items()}

    def undo(operation: Operation) -> Operation:
        write = WeightWrite.of(operation)
        before, held[write.flow] = held[write.flow], write.units
        return replace(weight_write(flows[write.flow], before, 0, (), 0.0), id=operation.id)

    mirror = mirrored(done, undo)
    back = (replace(flow, old=held[name], new=flow.old) for name, flow in flows.items())
    return replace(scenario.problem, flows=tuple(back)), mirror


def _room(proof: SplitProof) -> Room:
    return Room(*proof.entries_held(), Counter())


PART = Part(
    key="flow",
    other_keys=("weights", "step"),
    room=_room,
    names=lambda problem: [flow.name for flow in problem.flows],
    demands=_demands,
    aim=_aim,
    moves=_moves,
    settle=_settle,
    prove=SplitProof,
    undo=_undo,
)
