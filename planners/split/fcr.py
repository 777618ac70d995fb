"""The default planner: a search over the times of the steps, with linear programs as its test."""

from planners.plan import Plan
from planners.split.model import Limits, Model
from planners.split.program import NOISE, OverloadProgram, least_steps
from planners.split.steps import plan_steps
from planners.toolkit import Options
from topo.scenario import Scenario
from topo.split import Split


def plan_fcr(scenario: Scenario[Split], options: Options) -> Plan:
    """A fast plan, found fast."""
    return plan_steps(scenario, _search)


def _search(model: Model) -> Limits | None:
    best = least_steps(model)
    if best is None:
        return None
    for steps in range(len(best), model.max_steps + 1):
        if model.longest_needed + (steps - 1) * model.times[0] >= sum(best):
            break
        program = OverloadProgram(model, steps)
        limits = (model.times[-1],) * steps
        for step in range(steps):
            for time in model.times:
                trial = (*limits[:step], time, *limits[step + 1 :])
                program.limit(trial)
                if program.overload() <= NOISE:
                    limits = trial
                    break
        best = min(best, limits, key=sum)
    return best
