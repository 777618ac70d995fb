"""The multicast checker. It covers every order that a plan allows, and uses no planner's code."""

from planners.multicast.check_gates import Gates, UnsafePlanError, describe, follow_gates
from planners.multicast.check_search import Cut, CutFinder
from planners.multicast.check_steps import Step, read_steps
from planners.multicast.check_waits import short_waits
from planners.plan import Plan
from planners.toolkit import Verdict, Violation
from topo.multicast import Group, Multicast
from topo.network import Hop, Network
from topo.scenario import Scenario


def check(scenario: Scenario[Multicast], plan: Plan) -> Verdict:
    """One counter-example for each unsafe group.

    `exact` says that feeds change only at markers, so that delays cannot matter. `warnings` names
    the replaces that may find their new feed still empty.
    """
    network, exact = scenario.network, True
    violations: list[Violation] = []
    warnings: list[str] = []
    for group, order in read_steps(scenario, plan):
        staying = [
            (switch, host)
            for host, switch in group.old.items()
            if host in group.new and not network.is_switch(host)
        ]
        try:
            gates = follow_gates(group, order)
            _check_group(network, group, gates, staying)
        except UnsafePlanError as error:
            violations.append(Violation(f"{group.address}: {error}", error.landed))
            continue
        starts = (phase.start for phases in gates.phases.values() for phase in phases)
        exact &= not any(step and step.kind == "replace" for step in starts)
        warnings += short_waits(scenario, gates, staying)
    return Verdict(tuple(violations), {"exact": exact and not violations, "warnings": warnings})


def _check_group(network: Network, group: Group, gates: Gates, staying: list[Hop]) -> None:
    """Raise the first violation."""
    for (switch, out), phases in gates.phases.items():
        if not network.is_switch(out) and switch not in (group.old.get(out), group.new.get(out)):
            problem = f'"{switch}" sends to the host "{out}", which it does in neither tree'
            raise UnsafePlanError(problem, gates.order.ids(phases[1].landed))
    finder = CutFinder(gates)
    for mark, handovers in gates.handovers.items():
        forks = [_fork(gates, mark, gate, *feeds) for gate, feeds in handovers.items()]
        if cut := finder.find(forks, _before(mark), mark.onward, shut=handovers):
            gate = list(handovers)[forks.index(cut.trail[0])]
            swallowed = cut.trail[-1] in handovers
            cause = f"{describe(cut.trail[-1])} swallows it" if swallowed else _cause(cut)
            problem = f'the marker of "{mark.id}" may never reach {describe(gate)}: {cause}'
            raise UnsafePlanError(problem, gates.order.ids(cut.landed))
    if cut := finder.find(staying):
        problem = f'"{cut.trail[0][1]}" is cut off: {_cause(cut)}'
        raise UnsafePlanError(problem, gates.order.ids(cut.landed))


def _before(mark: Step) -> int:
    return mark.upto & ~(1 << mark.position)


def _cause(cut: Cut) -> str:
    *rest, last = cut.trail
    if last not in rest:
        return f'"{last[0]}" sends nothing to "{last[1]}"'
    loop = cut.trail[rest.index(last) :]
    return "it hangs off the loop " + " > ".join(switch for switch, _ in reversed(loop))


def _fork(gates: Gates, mark: Step, gate: Hop, old_feed: Hop, new_feed: Hop) -> Hop:
    """The link where a handover's two feeds part. Below it, neither may change under the marker."""
    old, old_end = _steady_trail(gates, mark, old_feed)
    new, new_end = _steady_trail(gates, mark, new_feed)
    if fork := next((link for link in new if link in old), None):
        return fork
    which, trail, step = "new", new, new_end
    if next(reversed(new)) == gates.root or (old_end and new_end and len(old) < len(new)):
        which, trail, step = "old", old, old_end
    last = next(reversed(trail))
    if last == gate:
        cause = "passes through that gate itself"
    elif step is mark:
        cause = f"passes through {describe(last)}, which swallows the marker"
    elif step:
        cause = f'passes through {describe(last)}, which "{step.id}" can change meanwhile'
    else:
        cause = f'does not come from the source: it ends at "{last[0]}"'
    problem = f'when "{mark.id}" is sent, the {which} feed of {describe(gate)} {cause}'
    raise UnsafePlanError(problem, gates.order.ids(_before(mark)))


def _steady_trail(gates: Gates, mark: Step, start: Hop) -> tuple[dict[Hop, None], Step | None]:
    """The links upwards from `start`, and the step that may change the last one under the mark."""
    trail: dict[Hop, None] = {}
    link: Hop | None = start
    while link and link not in trail:
        trail[link] = None
        phase = next(it for it in gates.of(link) if not (it.end and it.end.precedes(mark)))
        if phase.end and not mark.precedes(phase.end):
            return trail, phase.end
        link = phase.feed
    return trail, None
