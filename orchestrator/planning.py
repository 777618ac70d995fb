"""What stands between a plan and the switches: the check, and rates read from counters."""

import asyncio
from collections import defaultdict
from dataclasses import replace

from orchestrator.adapters.tunnels import RerouteAdapter
from orchestrator.controller import Controller, all_of, itemised
from planners.plan import Plan
from planners.registry import check_plan, is_baseline, make_plan, toolkit_for
from planners.toolkit import Verdict
from topo.errors import UnsafeError
from topo.limits import LABEL_BYTES
from topo.reroute import Reroute
from topo.scenario import Problem, Scenario

_MEASURING_S = 2.0


def require_safe(scenario: Scenario[Problem], plan: Plan) -> Verdict:
    """The checker's verdict. Raises `UnsafeError` for an unsafe plan that is not a baseline's."""
    verdict = check_plan(scenario, plan)
    if not verdict.safe and not is_baseline(scenario, plan):
        found = [str(each).replace("\n", "\n  ") for each in verdict.violations]
        raise UnsafeError(f"the plan is unsafe, so nothing was written:{itemised(found, 3)}")
    return verdict


async def replan_on_counters(
    controller: Controller, scenario: Scenario[Problem], plan: Plan, seed: int
) -> tuple[Scenario[Problem], Plan]:
    """A reroute with the rates that the switches count. A user's plan is checked against them."""
    assert isinstance(scenario.problem, Reroute)
    before = await _bits_so_far(controller)
    await asyncio.sleep(_MEASURING_S)
    rates = {
        flow: (bits - before[flow][0]) / (time - before[flow][1])
        for flow, (bits, time) in (await _bits_so_far(controller)).items()
    }
    scenario = replace(scenario, problem=scenario.problem.with_rates(rates))
    if plan.planner in toolkit_for(scenario.kind).planners:
        plan = make_plan(scenario, plan.planner, seed=seed)
    require_safe(scenario, plan)
    return scenario, plan


async def _bits_so_far(controller: Controller) -> dict[str, tuple[int, float]]:
    """What each flow has sent, with its labels, and when that was read."""
    assert isinstance(controller.adapter, RerouteAdapter)
    slots: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for flow, (switch, slot) in controller.adapter.slots.items():
        slots[switch][flow] = slot
    counted = {}

    async def read(switch: str) -> None:
        cells = await controller.sessions[switch].counters(
            "flow_traffic", [*slots[switch].values()]
        )
        now = asyncio.get_running_loop().time()
        for flow, (packets, size) in zip(slots[switch], cells, strict=True):
            counted[flow] = 8 * (size + LABEL_BYTES * packets), now

    await all_of(map(read, slots))
    return counted
