"""Policies as part of a joint plan. They carry the kept pairs, and the writes of every kind."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace

from planners.inband.checker import InbandProof
from planners.inband.checker.reach import control_hops, reach
from planners.inband.conflict import NoOrderError, require_reachable
from planners.inband.operations import stated, stating
from planners.inband.ordering import plan_fast
from planners.inband.steering import steered
from planners.inband.way_back import ways_back
from planners.load.order import Order
from planners.part import Control, Demand, Leg, Part, Placement, Room, Stops
from planners.plan import Operation, Plan
from planners.toolkit import Options
from planners.waypoints import Waypoints
from topo.changes.inband import Inband
from topo.changes.inband.policy import follow
from topo.changes.joint import Drain
from topo.errors import UnsafeError
from topo.scenario import Scenario
from topo.units import Interval


def _demands(scenario: Scenario[Inband], _: Drain) -> Iterator[Demand]:
    network, problem = scenario.network, scenario.problem
    for pair in problem.keep:
        # A rule can match on the inport, so a route may come back through a switch.
        waypoints = Waypoints((pair.through,), may_loop=True) if pair.through else None
        for a, b in ((pair.a, pair.b), (pair.b, pair.a)):
            (first,) = network.neighbours[a]
            old, new = (follow(network, it, (a, first), b) for it in (problem.old, problem.new))
            yield Demand(
                f"{a} to {b}",
                pair.rate_pps * 8 * scenario.frame_bytes,
                {old: 1.0},
                None if problem.open else {new: 1.0},
                burst=pair.burst,
                waypoints=waypoints,
            )


def _aim(scenario: Scenario[Inband], targets: Mapping[str, Placement], drain: Drain) -> Inband:
    problem = scenario.problem
    require_reachable(scenario, drain)
    if not problem.open:
        return problem
    routes = [route for name in problem.stream_names for route in targets.get(name, ())]
    return replace(problem, new=steered(scenario.network, problem.old, routes, drain))


def _moves(scenario: Scenario[Inband], _: Stops | None, options: Options) -> list[Leg]:
    problem = scenario.problem
    try:
        operations = plan_fast(scenario, options, alone=False).operations
    except NoOrderError as error:
        if not problem.open:
            raise
        # That is proved only of the policies which we chose.
        opening = "no safe order was found for the new policies that were tried"
        raise UnsafeError(f'{opening}: {error.cause}. Give your own as "new"') from None
    writes = [stating(it, problem.new[it.switch] if problem.open else None) for it in operations]
    return [Leg(None, _between_first_and_last(writes) if problem.keep else writes)]


def _between_first_and_last(operations: Sequence[Operation]) -> list[Operation]:
    """Operations in dependency order, of which all wait for the first, and the last for all."""
    if len(operations) < 2:
        return list(operations)
    first, *others = operations
    *middle, last = (it if it.after else replace(it, after=(first.id,)) for it in others)
    awaited = {name for each in (*middle, last) for name in each.after}
    loose = (each.id for each in middle if each.id not in awaited)
    return [first, *middle, replace(last, after=(*last.after, *loose))]


def _fence(operations: Sequence[Operation], own: Set[str]) -> Iterator[Sequence[Operation]]:
    """Keep all other writes out of the time in which policies change.

    Those that are free to do so go before the policies, or in the second answer after them.
    """
    order = Order(operations, Interval())
    policies = _between_first_and_last([it for it in order.operations if it.id in own])
    if not policies or len(policies) == len(operations):
        yield operations
        return
    needed = set(order.ids(order.ancestors(order.position[it.id] for it in policies))) - own
    free: set[str] = set()
    for each in order.operations:
        if each.id not in own and free.issuperset(each.after):
            free.add(each.id)
    for before in (needed | free, needed):
        early = [each for each in order.operations if each.id in before]
        awaited = {name for each in early for name in each.after}
        lasts = (each.id for each in early if each.id not in awaited)
        # The first policy takes over every wait of the others for the early writes.
        wait_s = max((it.wait_s for it in policies if before.intersection(it.after)), default=0.0)
        first = replace(policies[0], after=(*policies[0].after, *lasts))
        first = replace(
            first, after=tuple(dict.fromkeys(first.after)), wait_s=max(first.wait_s, wait_s)
        )
        late = (each for each in order.operations if each.id not in before and each.id not in own)
        behind = (
            replace(it, after=tuple(dict.fromkeys((*it.after, policies[-1].id)))) for it in late
        )
        if all(own.isdisjoint(each.after) for each in early):
            yield [*early, first, *policies[1:], *behind]


def _settle(scenario: Scenario[Inband], operations: Sequence[Operation]) -> Inband:
    problem = scenario.problem
    if not problem.open:
        return problem
    new = {
        each.switch: stated(scenario, each, ("operations", index))
        for index, each in enumerate(operations)
    }
    return replace(problem, new={**problem.new, **new}, open=False)


def _undo(
    scenario: Scenario[Inband], plan: Plan, done: Sequence[Operation]
) -> tuple[Inband, Sequence[Operation]]:
    undone, plans = ways_back(scenario, plan, done)
    back, mirror = undone.problem, next(plans).operations
    return back, _between_first_and_last(mirror) if back.keep else mirror


PART = Part(
    key="via",
    other_keys=("rules",),
    room=lambda proof: Room(Counter(), Counter(), proof.entries_held()),
    names=lambda _: (),
    demands=_demands,
    aim=_aim,
    moves=_moves,
    settle=_settle,
    prove=InbandProof,
    undo=_undo,
    control=Control(reach, control_hops, _fence),
)
