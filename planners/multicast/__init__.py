"""Moving multicast groups from one tree to another."""

from dataclasses import replace

from planners.multicast.check import check
from planners.multicast.marker import plan_marker
from planners.multicast.oneshot import plan_oneshot
from planners.multicast.optimal import plan_optimal
from planners.multicast.shifter import plan_shifter
from planners.plan import Plan
from planners.toolkit import Planner, Toolkit
from topo.multicast import Multicast
from topo.scenario import Scenario


def _reverse(scenario: Scenario[Multicast], plan: Plan) -> tuple[Scenario[Multicast], None]:
    groups = tuple(replace(each, old=each.new, new=each.old) for each in scenario.problem.groups)
    return replace(scenario, problem=Multicast(groups)), None


TOOLKIT = Toolkit(
    planners={
        "marker": Planner(plan_marker, "hands over at a marker: exact whatever the delays"),
        "shifter": Planner(plan_shifter, "keeps every receiver connected, in greedy rounds"),
        "shifter-optimal": Planner(plan_optimal, "shifter in the fewest rounds"),
        "oneshot": Planner(plan_oneshot, "sends every write at once", baseline=True),
    },
    default="marker",
    check=check,
    reverse=_reverse,
)
