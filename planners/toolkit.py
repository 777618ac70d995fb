"""What every kind of problem provides: planners, a checker and a way back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from planners.plan import Plan
from topo.scenario import Scenario


@dataclass(frozen=True)
class Options:
    """What the user may tell any planner."""

    seed: int = 0
    time_limit_s: float = 60.0


@dataclass(frozen=True)
class Planner:
    """A planning function. It raises `UnsafeError` when no safe plan exists."""

    plan: Callable[[Scenario[Any], Options], Plan]
    summary: str
    baseline: bool = False
    """Unsafe on purpose: its plans run although the checker rejects them."""


@dataclass(frozen=True)
class Violation:
    """What can go wrong, and a counter-example: the operations that have landed by then."""

    problem: str
    landed: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.problem + (
            f"\n  landed, in order: {', '.join(self.landed)}" * bool(self.landed)
        )


@dataclass(frozen=True)
class Verdict:
    """A checker's answer. `details` holds its figures, as JSON values."""

    violations: tuple[Violation, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    @property
    def safe(self) -> bool:
        """Whether every order that the plan allows is safe."""
        return not self.violations

    def to_json(self) -> dict[str, Any]:
        """The verdict as `hitless verify --json` prints it."""
        found = [{"problem": each.problem, "landed": list(each.landed)} for each in self.violations]
        return {"safe": self.safe, "violations": found, **self.details}


@dataclass(frozen=True)
class Toolkit:
    """One kind of problem.

    `check` gets a plan whose ids, order and switches are sound. It raises `PlacedError` for an
    operation that makes no sense, and returns violations for a plan that is unsafe or unfinished.

    `reverse` gives the scenario that starts where the plan ends and ends where it started. It gives
    the plan for that too, unless a planner should make it.
    """

    planners: Mapping[str, Planner]
    default: str
    check: Callable[[Scenario[Any], Plan], Verdict]
    reverse: Callable[[Scenario[Any], Plan], tuple[Scenario[Any], Plan | None]]
