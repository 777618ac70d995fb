"""One plan for several kinds of change in one network, and for taking links out of service.

Each kind takes part through its `part.Part`, so nothing here names one. `parts` divides a scenario
and a plan among the kinds, and adds up what they offer to the links.

`planner` works in stages. `placement` chooses among the `routes` where the streams are to end, and
`exact` does that for small cases. `cuts` looks for a proof that they cannot fit. In `attempts`,
each kind gives its operations, the load model puts them in order, and the checker judges them.

If the moves block each other, a `rehearsal` tries them one at a time: `stops` finds detours and
partial moves, `search` tries other routes too, and `turns` keeps the order that they found.

`summary` tells an operator what the plan does, and `survey` tries every drain in turn.
"""

from planners.joint.checker import check
from planners.joint.parts import settle
from planners.joint.planner import plan_joint, plan_separate
from planners.joint.way_back import advance, reverse, ways_back
from planners.toolkit import Planner, Toolkit

TOOLKIT = Toolkit(
    planners={
        "joint": Planner(plan_joint, "all kinds in one order, moving as little as it can"),
        "separate": Planner(plan_separate, "each kind alone, and all at once", baseline=True),
    },
    default="joint",
    check=check,
    reverse=reverse,
    advance=advance,
    ways_back=ways_back,
    must_finish=lambda _: True,
    settle=settle,
)
