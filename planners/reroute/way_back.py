"""Undoing a reroute, or the part of one that landed."""

from collections.abc import Sequence
from dataclasses import replace

from planners.graph import in_dependency_order
from planners.plan import Operation, Plan
from planners.reroute.figures import flows_after, outcome
from planners.reroute.moves import Move, Writer, count_rounds, own_suffixes
from topo.network import Route
from topo.reroute import Reroute
from topo.reroute_flows import link_loads
from topo.scenario import Scenario

_Entries = dict[tuple[str, Route], Route]
"""Label entries, each with a whole path that it belongs to."""


def reverse(scenario: Scenario[Reroute], plan: Plan) -> tuple[Scenario[Reroute], Plan]:
    """Where the plan's operations leave the network, and the plan that restores every entry.

    The moves are undone in the opposite order, through states that the plan itself allowed. None
    is ever skipped, so the deadline becomes the longest that this can take.
    """
    problem, network = scenario.problem, scenario.network
    tolerated = dict(problem.tolerated_bps)
    for hop, load in link_loads(problem.flows).items():
        if load > (network.link(*hop).capacity_bps or load):
            tolerated[hop] = max(load, tolerated.get(hop, 0.0))
    flows = flows_after(problem, plan.operations)
    pairs = zip(problem.flows, flows, strict=True)
    moves = {new.name: Move(new, old.path) for old, new in pairs if new is not old}
    spare = _spare_entries(plan.operations, moves)
    ended = replace(problem, flows=flows, spare_entries=frozenset(spare), tolerated_bps=tolerated)
    back = replace(scenario, problem=ended)

    ordered = _turned_round(plan.operations, moves)
    writer = Writer(back, set(tolerated))
    updates = writer.updates(ordered, None)
    update_time = writer.rehearse(updates).update_time_s
    operations = [*updates, *writer.deletes(ordered, 2 * update_time)]
    for number, ((name, suffix), path) in enumerate(spare.items()):
        if name not in moves or moves[name].path[-len(suffix) :] != suffix:
            details, cost = {"flow": name, "path": list(path)}, problem.cost("delete", suffix[0])
            wait = max(update_time, writer.long_drain(path))
            operations.append(
                Operation(f"tidy:{name}:{number}", "delete", suffix[0], (), wait, details, cost)
            )
    slowest, latency = problem.stragglers.worst, scenario.write_latency.high
    longest = sum((it.cost_s or 0.0) * slowest + latency for it in operations)
    longest += sum(operation.wait_s for operation in updates)
    back = replace(back, problem=replace(ended, deadline_s=max(problem.deadline_s, longest)))
    figures = outcome(back, operations)
    return back, Plan(tuple(operations), count_rounds(ordered), update_time, figures, plan.planner)


def _spare_entries(operations: Sequence[Operation], moves_back: dict[str, Move]) -> _Entries:
    """Entries inserted for a move that was then skipped, and old ones that were not deleted."""
    spare: _Entries = {}
    for name, move in moves_back.items():
        spare |= {(name, it): move.path for it in own_suffixes(move.path, move.flow.path)}
    for operation in sorted(operations, key=lambda each: each.kind != "insert"):
        name, path = operation.details["flow"], tuple(operation.details["path"])
        suffix = path[path.index(operation.switch) :]
        in_use = name in moves_back and moves_back[name].flow.path[-len(suffix) :] == suffix
        if operation.kind == "insert" and not in_use:
            spare[name, suffix] = path
        elif operation.kind == "delete":
            spare.pop((name, suffix), None)
    return spare


def _turned_round(operations: Sequence[Operation], moves: dict[str, Move]) -> list[Move]:
    """The moves from last to first, each waiting for those that waited for it."""
    known = {operation.id for operation in operations}
    landed = [replace(it, after=tuple(filter(known.__contains__, it.after))) for it in operations]
    nearest: dict[str, dict[Move, None]] = {}
    ordered = []
    for operation in in_dependency_order(landed):
        awaited = {move: None for earlier in operation.after for move in nearest[earlier]}
        if operation.kind == "modify" and (move := moves.get(operation.details["flow"])):
            for earlier_move in awaited:
                earlier_move.after.append(move)
            ordered.append(move)
            awaited = {move: None}
        nearest[operation.id] = awaited
    return ordered[::-1]
