"""Proving that no order a plan allows cuts off a write, a reply or a kept pair."""

from collections.abc import Iterator
from itertools import pairwise

from planners.inband.checker_walk import Packet, Precedence, UndecidedError, Visit, Walk
from planners.plan import Operation, Plan
from planners.toolkit import Verdict, Violation
from topo.errors import Place, PlacedError, listing
from topo.inband import Inband
from topo.scenario import Scenario


def check(scenario: Scenario[Inband], plan: Plan) -> Verdict:
    """One counter-example for each packet that can come to harm."""
    written: set[str] = set()
    for index, operation in enumerate(plan.operations):
        _require_sense(scenario, operation, ("operations", index))
        if operation.switch in written:
            cause = f'"{operation.switch}" is written twice; a plan changes each policy once'
            raise PlacedError(("operations", index, "switch"), cause)
        written.add(operation.switch)
    violations = []
    if missed := [switch for switch in scenario.problem.changing if switch not in written]:
        violations.append(Violation(f"the plan never changes the policy of {listing(missed)}"))
    order = Precedence(plan.operations)
    packets = list(_packets(scenario, order))
    for name, packet in packets:
        try:
            if visits := Walk(scenario, order, packet).harm():
                problem = f"{name} {_fate(scenario, packet, visits)}: {_history(packet, visits)}"
                violations.append(Violation(problem, _landed(order, visits)))
        except UndecidedError:
            cause = "has too many possible histories to check; order the writes on its way"
            violations.append(Violation(f"{name} {cause}"))
    return Verdict(tuple(violations), {"routes_checked": len(packets)})


def _require_sense(scenario: Scenario[Inband], operation: Operation, place: Place) -> None:
    if operation.kind != "policy":
        cause = f'an inband plan has only "policy" operations, not "{operation.kind}"'
        raise PlacedError((*place, "kind"), cause)
    if operation.start_by_s is not None:
        raise PlacedError(
            (*place, "start_by_s"), "a policy cannot be skipped, so it has no deadline"
        )
    if "via" not in operation.details:
        raise PlacedError(place, 'the key "via" is missing')
    via = operation.details["via"]
    if not isinstance(via, str):
        raise PlacedError((*place, "via"), "expected the name of one switch, as text")
    scenario.network.require_link(scenario.problem.controller, via, (*place, "via"))


def _packets(scenario: Scenario[Inband], order: Precedence) -> Iterator[tuple[str, Packet]]:
    problem = scenario.problem
    for operation in order.operations:
        switch, start = operation.switch, (problem.controller, operation.details["via"])
        yield f'the write to "{switch}"', Packet(start, switch, writing=switch)
        if problem.replies:
            yield f'the reply of "{switch}"', Packet((switch,), problem.controller, writing=switch)
    for pair in problem.keep:
        for source, to in ((pair.a, pair.b), (pair.b, pair.a)):
            for first in scenario.network.neighbours[source]:
                packet = Packet((source, first), to, pair.through)
                yield f'a packet from "{source}" to "{to}"', packet


def _fate(scenario: Scenario[Inband], packet: Packet, visits: list[Visit]) -> str:
    last = visits[-1]
    if last.node is None:
        return f'can be dropped at "{last.came_from}"'
    if last.node == packet.to:
        return f'can miss "{packet.through}"'
    return "can loop" if scenario.network.is_switch(last.node) else f'can end at "{last.node}"'


def _history(packet: Packet, visits: list[Visit]) -> str:
    """The route, with the policy met wherever the two differ, and a loop shown once."""
    steps, crossed = list(packet.start[:-1]), set()
    loops = visits[-1].node in {visit.node for visit in visits[:-1]}
    for visit, following in pairwise(visits):
        crossing = (visit.came_from, visit.node, following.node)
        if loops and crossing in crossed:
            return " > ".join([*steps, str(visit.node)])
        crossed.add(crossing)
        steps.append(f"{visit.node} ({following.met})" if following.met else str(visit.node))
    return " > ".join(filter(None, [*steps, visits[-1].node]))


def _landed(order: Precedence, visits: list[Visit]) -> tuple[str, ...]:
    met_new = {visit.came_from for visit in visits if visit.met == "new"}
    return tuple(
        each.id
        for each in order.operations
        if each.switch in met_new or visits[-1].done & order.bit[each.switch]
    )
