"""The paper's mixed integer program."""

import time
from dataclasses import replace
from itertools import pairwise

from planners.plan import Plan
from planners.split.model import NANOSECONDS, Limits, Model
from planners.split.program import Program, least_steps
from planners.split.steps import plan_steps
from planners.toolkit import Options
from topo.scenario import Scenario
from topo.split import Split

_PROVED_GAP = 1e-4
SOLVER = "SCIP"


def plan_optimal(scenario: Scenario[Split], options: Options) -> Plan:
    """The fastest plan, or the best found in the time limit with its gap to the lower bound."""
    deadline = time.monotonic() + options.time_limit_s
    bounds: list[float] = []

    def choose(model: Model) -> Limits | None:
        fallback = least_steps(model)
        if fallback is None:
            return None
        limits, bound = _solve(model, deadline - time.monotonic())
        bounds.append(max(bound, model.longest_needed) / NANOSECONDS)
        return min(limits or fallback, fallback, key=sum)

    plan = plan_steps(scenario, choose)
    bound = min([*bounds[:1], plan.update_time_s])
    gap = 1 - bound / plan.update_time_s if plan.update_time_s else 0.0
    figures = {"lower_bound_s": bound, "gap": round(gap, 6), "optimal": gap <= 2 * _PROVED_GAP}
    return replace(plan, details={**plan.details, **figures})


def _solve(model: Model, seconds: float) -> tuple[Limits | None, float]:
    """The best step times found, and a lower bound on their sum."""
    program = Program(model, model.max_steps, SOLVER)
    longest = model.times[-1] or 1
    # One switch for each time that a step can take, in place of one for each path.
    reached = [[program.solver.BoolVar("") for _ in model.times] for _ in range(program.steps)]
    for lasts, rises, falls in zip(reached, program.rises, program.falls, strict=True):
        for shorter, longer in pairwise(lasts):
            program.require(((shorter, 1), (longer, -1)), low=0)
        for path, rise, fall in zip(model.paths, rises, falls, strict=True):
            needed = next(on for on, t in zip(lasts, model.times, strict=True) if t >= path.time)
            program.require(((needed, 1), (rise, -1), (fall, -1)), low=0)
        extras = ((b - a) / longest for a, b in pairwise((0, *model.times)))
        program.minimise(zip(lasts, extras, strict=True))
    for earlier, later in pairwise(reached):  # idle steps come last
        program.require(((earlier[0], 1), (later[0], -1)), low=0)
    program.solver.SetTimeLimit(round(min(max(seconds, 0.001), 1e6) * 1000))
    if not program.solve():
        return None, 0.0
    counts = (sum(on.solution_value() > 0.5 for on in lasts) for lasts in reached)
    limits = tuple(model.times[count - 1] for count in counts if count)
    return limits, program.solver.Objective().BestBound() * longest
