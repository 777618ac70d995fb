"""Multicast groups as part of a joint plan."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from planners.graph import in_dependency_order, last_ids, waiting_for
from planners.multicast.checker import MulticastProof
from planners.multicast.difference import TreeDifference, hop_times
from planners.multicast.marker import free_operations
from planners.multicast.operations import GateWrite
from planners.multicast.way_back import advance, reverse, ways_back
from planners.part import Demand, Leg, Part, Placement, Stops, Talks
from planners.plan import Operation, Plan
from topo.changes.joint import Drain
from topo.changes.multicast import Group, Multicast, Tree
from topo.errors import UnsafeError
from topo.network import Network
from topo.scenario import Scenario


def _demands(scenario: Scenario[Multicast], _: Drain) -> Iterator[Demand]:
    for group in scenario.problem.groups:
        old, new = (_routes(scenario.network, tree) for tree in (group.old, group.new))
        bps = group.rate_pps * 8 * scenario.frame_bytes
        target = None if group.open else new
        # A group that starts or ends has no tree between the two on which it could rest.
        can_stop = bool(old and new)
        yield Demand(
            group.address, bps, old, target, tree=True, can_stop=can_stop, burst=group.burst
        )


def _routes(network: Network, tree: Tree) -> Placement:
    routes = {}
    for receiver in (node for node in tree if not network.is_switch(node)):
        route = [receiver]
        while route[-1] in tree:
            route.append(tree[route[-1]])
        routes[tuple(reversed(route))] = 1.0
    return routes


def _tree(placement: Placement) -> Tree:
    return {node: up for route in placement for up, node in pairwise(route)}


def _aim(scenario: Scenario[Multicast], targets: Mapping[str, Placement], _: Drain) -> Multicast:
    def aimed(group: Group) -> Group:
        return replace(group, new=_tree(targets.get(group.address, {})) or group.new, open=False)

    return Multicast(tuple(map(aimed, scenario.problem.groups)))


def _moves(scenario: Scenario[Multicast], stops: Stops | None, _: object) -> Iterator[Leg]:
    """A group that rests on other trees on its way makes a whole migration to each."""
    if any(group.halfway is not None for group in scenario.problem.groups):
        raise UnsafeError("a group that stopped half way can only retrace its steps")
    hop_s = hop_times(scenario)
    for group in scenario.problem.groups:
        detours = map(_tree, (stops or {}).get(group.address, ()))
        earlier: list[Operation] = []
        tokens = 0
        for number, (old, new) in enumerate(pairwise([group.old, *detours, group.new])):
            difference = TreeDifference(scenario, replace(group, old=old, new=new), hop_s, number)
            operations = free_operations(difference, tokens)
            tokens += sum(operation.kind == "mark" for operation in operations)
            if earlier:
                operations = waiting_for(operations, last_ids(earlier))
            earlier = operations or earlier
            yield Leg(group.address, operations)


def _settle(scenario: Scenario[Multicast], operations: Sequence[Operation]) -> Multicast:
    """An open group's target is the tree that the last gates make to its receivers.

    Where they make none, the target stays, and the checker finds that the plan misses it.
    """
    problem = scenario.problem
    if not any(group.open for group in problem.groups):
        return problem
    for index, operation in enumerate(operations):
        GateWrite.of(operation, ("operations", index))
    known = {group.address for group in problem.groups}
    sound = [it for it in in_dependency_order(operations) if GateWrite.of(it).group in known]

    def settled(group: Group, ended: Group) -> Group:
        tree, gates = dict[str, str](), ended.halfway or {}
        for node in (it for it in group.new if not scenario.network.is_switch(it)):
            # A receiver on several switches may have been handed to another.
            switches = (it for it in scenario.network.neighbours[node] if (it, node) in gates)
            up = next(switches, group.new[node])
            while node not in tree and (up, node) in gates:
                tree[node], node, up = up, up, gates[up, node].feed
            if tree.setdefault(node, up) != up or (up not in tree and up != group.source):
                return replace(group, open=False)
        reaches_source = all(_is_rooted(tree, node, group.source) for node in tree)
        return replace(group, new=tree if reaches_source else group.new, open=False)

    pairs = zip(problem.groups, advance(scenario, sound).problem.groups, strict=True)
    return Multicast(tuple(settled(it, ended) if it.open else it for it, ended in pairs))


def _is_rooted(tree: Tree, node: str, source: str) -> bool:
    return any((node := tree.get(node, node)) == source for _ in tree)


def _undo(
    scenario: Scenario[Multicast], plan: Plan, done: Sequence[Operation]
) -> tuple[Multicast, Sequence[Operation]]:
    back, plans = ways_back(scenario, plan, done)
    whole = len(done) == len(plan.operations)
    return (reverse(scenario, plan)[0] if whole else back).problem, next(plans).operations


def _answering(scenario: Scenario[Multicast], operations: Sequence[Operation]) -> Talks:
    """The switch of each gate reports that a marker has passed it."""
    armed = defaultdict[tuple[str, int], list[str]](list)
    for group in scenario.problem.groups:
        for (switch, _), gate in (group.halfway or {}).items():
            armed[group.address, gate.token].append(switch)
    marks = {}
    for operation in operations:
        if operation.kind == "arm":
            write = GateWrite.of(operation)
            armed[write.group, write.token].append(write.switch)
        elif operation.kind == "mark":
            marks[operation.id] = GateWrite.of(operation)
    return {name: armed[mark.group, mark.token] for name, mark in marks.items()}


PART = Part(
    key="group",
    other_keys=("in", "out", "token"),
    names=lambda problem: [group.address for group in problem.groups],
    demands=_demands,
    aim=_aim,
    moves=_moves,
    settle=_settle,
    prove=MulticastProof,
    undo=_undo,
    answering=_answering,
)
