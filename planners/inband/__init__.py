"""Changing policies through the network that they steer, without locking the controller out."""

from dataclasses import replace

from planners.inband.baselines import plan_farthest_first, plan_nearest_first
from planners.inband.checker import check
from planners.inband.ordering import plan_fast, plan_optimal
from planners.inband.paper import plan_paper
from planners.plan import Plan
from planners.toolkit import Planner, Toolkit
from topo.inband import Inband
from topo.scenario import Scenario

__all__ = ["TOOLKIT"]


def _reverse(scenario: Scenario[Inband], plan: Plan) -> tuple[Scenario[Inband], None]:
    problem = scenario.problem
    return replace(scenario, problem=replace(problem, old=problem.new, new=problem.old)), None


TOOLKIT = Toolkit(
    planners={
        "inband": Planner(plan_fast, "a safe order whenever one exists, found quickly"),
        "inband-optimal": Planner(plan_optimal, "the fewest rounds, proved within a time limit"),
        "inband-paper": Planner(plan_paper, "the integer program of Zhang et al."),
        "nearest-first": Planner(plan_nearest_first, "outward from the controller", baseline=True),
        "farthest-first": Planner(plan_farthest_first, "inward to the controller", baseline=True),
    },
    default="inband",
    check=check,
    reverse=_reverse,
)
