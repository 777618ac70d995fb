"""A whole kind of change in one module: a stream moves from one middle switch to another.

Both ways have their rules from the start, so one write at the first switch makes the change.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

from orchestrator.adapters import ADAPTERS
from orchestrator.adapters.adapter import Adapter
from orchestrator.adapters.drawing import Traffic, along
from orchestrator.control.entries import Action, Key
from planners.kinds import TOOLKITS
from planners.plan import Operation, Plan
from planners.toolkit import Planner, Toolkit, Verdict, Violation
from topo.changes import KINDS
from topo.changes.kind import ChangeKind, Starter
from topo.reading.schema import Model
from traffic.streams import Stream


def register(monkeypatch):
    """One line in each layer's table."""
    monkeypatch.setitem(KINDS, "toy", ChangeKind(ToySection, lambda _: Starter("", [])))
    monkeypatch.setitem(TOOLKITS, "toy", f"{__name__}:TOOLKIT")
    monkeypatch.setitem(ADAPTERS, "toy", f"{__name__}:ToyAdapter")


@dataclass(frozen=True)
class Toy:
    kind: ClassVar[str] = "toy"
    old: tuple[str, ...]
    new: tuple[str, ...]

    def with_senders(self, senders, frame_bytes):
        return self


class ToySection(Model):
    old: tuple[str, str, str, str, str]
    new: tuple[str, str, str, str, str]

    def resolve(self, setting):
        setting.network.require_path(self.old, ("toy", "old"))
        setting.network.require_path(self.new, ("toy", "new"))
        return Toy(self.old, self.new)


def plan(scenario, options=None):
    _, first, middle, *_ = scenario.problem.new
    return Plan([Operation("turn", "turn", first, details={"out": middle})], rounds=1)


def check(scenario, plan):
    _, first, middle, *_ = scenario.problem.new
    turns = [(each.switch, each.details["out"]) for each in plan.operations]
    right = turns == [(first, middle)] or (not turns and scenario.problem.old[2] == middle)
    return Verdict(() if right else (Violation("the stream does not end on its new way"),))


def reverse(scenario, _):
    return replace(scenario, problem=Toy(scenario.problem.new, scenario.problem.old)), None


def advance(scenario, done):
    problem = scenario.problem
    return replace(scenario, problem=replace(problem, old=problem.new)) if done else scenario


def ways_back(scenario, forward, done):
    back = reverse(scenario, forward)[0]
    return back, [plan(back)]


TOOLKIT = Toolkit({"turn": Planner(plan, "one write")}, "turn", check, reverse, advance, ways_back)


class ToyAdapter(Adapter):
    TABLES = ("policy",)

    def streams(self):
        source, *_, target = self.scenario.problem.old
        addresses = self.wiring.addresses
        return [Stream("toy", source, addresses[source], addresses[target], 500, 200)]

    def moved(self, plan):
        return {"toy"}

    def audience(self, problem):
        return [{problem.old[-1]}]

    def transit_s(self):
        return max(map(self._slowest, (self.scenario.problem.old, self.scenario.problem.new)))

    def drawn(self, steps):
        problem = self.scenario.problem
        return [
            Traffic("The toy stream", [along(problem.new if it else problem.old) for it in steps])
        ]

    def _fill(self, problem, state):
        for switch, out in (*pairwise(problem.new[1:]), *pairwise(problem.old[1:])):
            state[switch] |= self._rule(switch, out)

    def _change(self, rollout, operation, view):
        return self._rule(operation.switch, operation.details["out"])

    def _rule(self, switch, out):
        address = int(self.wiring.addresses[self.scenario.problem.old[-1]])
        return {
            Key("policy", (None, address), 1): Action("forward", (self.wiring.ports[switch][out],))
        }
