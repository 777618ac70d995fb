"""The feeds that each gate has in turn while a plan runs."""

from dataclasses import dataclass, field
from itertools import pairwise

from planners.multicast.check_steps import Order, Step
from topo.multicast import Group, Tree
from topo.network import Hop


class UnsafePlanError(Exception):
    """Ends the check of a group with its counter-example."""

    def __init__(self, problem: str, landed: tuple[str, ...]) -> None:
        super().__init__(problem)
        self.landed = landed


@dataclass(slots=True)
class Phase:
    """A gate takes its packets from the link `feed`, or from none, between two steps."""

    feed: Hop | None
    start: Step | None = None
    end: Step | None = None

    @property
    def landed(self) -> int:
        """The steps that have landed for sure."""
        return self.start.upto if self.start else 0

    @property
    def pending(self) -> int:
        """The steps that have not landed for sure."""
        return self.end.onward if self.end else 0


@dataclass
class Gates:
    """One group's gates. `handovers` gives each mark's gates, with their old and new feeds."""

    root: Hop
    order: Order
    phases: dict[Hop, list[Phase]]
    handovers: dict[Step, dict[Hop, tuple[Hop, Hop]]] = field(default_factory=dict)

    def of(self, gate: Hop) -> list[Phase]:
        """The phases of any link's gate."""
        return self.phases.get(gate) or [Phase(None)]


def describe(gate: Hop) -> str:
    """A gate, for a message."""
    return f'the gate from "{gate[0]}" to "{gate[1]}"'


def follow_gates(group: Group, order: Order) -> Gates:
    """Apply the steps to each gate. They must come in one order and end in the new tree."""
    phases = {gate: [Phase(feed)] for gate, feed in _feeds(group.old).items()}
    gates = Gates((group.source, str(group.first_switch)), order, phases)
    steps = [step for step in order.steps if step.group == group.address]
    marks = {step.token: step for step in steps if step.kind == "mark"}
    steps_of: dict[Hop, set[Step]] = {}
    for step in steps:
        if step.kind != "mark":
            steps_of.setdefault(step.gate, set()).add(step)
        if step.kind == "arm" and step.token in marks:
            steps_of[step.gate].add(marks[step.token])
    for gate, own in steps_of.items():
        _follow(gates, gate, sorted(own, key=lambda step: step.position))
    wanted = _feeds(group.new)
    for gate in {**wanted, **phases}:
        feed, due = gates.of(gate)[-1].feed, wanted.get(gate)
        if feed != due:
            problem = f"the plan is unfinished: {describe(gate)} ends {_fed(feed)}"
            raise UnsafePlanError(f"{problem}, and in the new tree it is {_fed(due)}", ())
    return gates


def _follow(gates: Gates, gate: Hop, steps: list[Step]) -> None:
    for first, second in pairwise(steps):
        if not first.precedes(second):
            problem = f'"{first.id}" and "{second.id}" both change {describe(gate)}'
            landed = gates.order.ids(second.upto)
            raise UnsafePlanError(f"{problem}, and neither waits for the other", landed)
    phases = gates.phases.setdefault(gate, [Phase(None)])
    armed: Step | None = None
    for step in steps:
        present = feed = phases[-1].feed
        if misfit := _misfit(step, present, armed):
            problem = f'"{step.id}" finds {describe(gate)} {misfit}'
            raise UnsafePlanError(problem, gates.order.ids(step.upto)[:-1])
        if step.kind == "arm":
            armed = step
        elif step.kind == "mark" and armed and present:
            feed = (armed.feed, gate[0])
            gates.handovers.setdefault(step, {})[gate] = present, feed
        else:
            armed, feed = None, None if step.kind == "delete" else (step.feed, gate[0])
        if feed != present:
            phases[-1].end = step
            phases.append(Phase(feed, step))
    if armed:
        problem = f'the plan is unfinished: no replace follows "{armed.id}"'
        raise UnsafePlanError(f"{problem}, so {describe(gate)} stays armed", ())


def _misfit(step: Step, present: Hop | None, armed: Step | None) -> str:
    """Why a step cannot be applied to a gate in this state, if it cannot."""
    if step.kind == "mark":
        return "" if armed and armed.token == step.token else "not armed with its token"
    if step.kind == "add":
        return f"already {_fed(present)}: a second feed would duplicate packets" * bool(present)
    if present is None:
        return "absent"
    if armed and step.kind != "replace":
        return f'still armed by "{armed.id}"'
    if step.kind == "delete" and step.feed != present[0]:
        return f'{_fed(present)}, not from "{step.feed}"'
    return f"already {_fed(present)}" if step.kind == "arm" and step.feed == present[0] else ""


def _feeds(tree: Tree) -> dict[Hop, Hop]:
    return {(switch, out): (tree[switch], switch) for out, switch in tree.items() if switch in tree}


def _fed(feed: Hop | None) -> str:
    return f'fed from "{feed[0]}"' if feed else "absent"
