"""Moving flows to new weights over their paths, fast and without congestion."""

from dataclasses import replace

from planners.plan import Plan
from planners.split.baselines import plan_oneshot, plan_swan, plan_zupdate
from planners.split.check import check
from planners.split.fcr import plan_fcr
from planners.split.kernels import plan_levels, plan_relaxed
from planners.split.optimal import plan_optimal
from planners.toolkit import Planner, Toolkit
from topo.scenario import Scenario
from topo.split import Split


def _reverse(scenario: Scenario[Split], plan: Plan) -> tuple[Scenario[Split], None]:
    # The way back needs its own plan: delays that kept two flows apart now bring them together.
    flows = tuple(replace(flow, old=flow.new, new=flow.old) for flow in scenario.problem.flows)
    return replace(scenario, problem=replace(scenario.problem, flows=flows)), None


TOOLKIT = Toolkit(
    planners={
        "fcr": Planner(plan_fcr, "a search over step times: close to the fastest update"),
        "fcr-optimal": Planner(plan_optimal, "the fastest update, by a mixed integer program"),
        "fcr-relaxed": Planner(plan_relaxed, "the paper's linear relaxation, rounded up"),
        "fcr-levels": Planner(plan_levels, "the paper's relaxation with three levels of paths"),
        "swan": Planner(plan_swan, "the fewest steps that are safe without knowing any delay"),
        "zupdate": Planner(plan_zupdate, "the fewest steps, ignoring uncertainty", baseline=True),
        "oneshot": Planner(plan_oneshot, "every flow at once", baseline=True),
    },
    default="fcr",
    check=check,
    reverse=_reverse,
)
