"""Planning and checking for any kind of scenario."""

import time
from dataclasses import replace
from importlib import import_module

from planners.graph import in_dependency_order
from planners.plan import Plan
from planners.toolkit import Options, Toolkit, Verdict
from topo.errors import InputError, suggestion
from topo.scenario import Problem, Scenario


def toolkit_for(kind: str) -> Toolkit:
    """The planners and the checker of one kind of scenario, imported on first use."""
    toolkit: Toolkit = import_module(f"planners.{kind}").TOOLKIT
    return toolkit


def make_plan(
    scenario: Scenario[Problem],
    planner: str | None = None,
    *,
    seed: int = Options.seed,
    time_limit_s: float = Options.time_limit_s,
) -> Plan:
    """Plan the scenario's change. Raises `UnsafeError` when no safe plan exists."""
    toolkit = toolkit_for(scenario.kind)
    name = toolkit.default if planner is None else planner
    if name not in toolkit.planners:
        raise InputError(
            f'no {scenario.kind} planner is called "{name}"{suggestion(name, toolkit.planners)}; '
            f"choose from {', '.join(toolkit.planners)}"
        )
    start = time.perf_counter()
    plan = toolkit.planners[name].plan(scenario, Options(seed, time_limit_s))
    return replace(plan, planner=name, planning_time_s=time.perf_counter() - start)


def check_plan(scenario: Scenario[Problem], plan: Plan) -> Verdict:
    """Check every order that the plan allows. Raises `InputError` for a malformed plan."""
    in_dependency_order(plan.operations)
    for index, operation in enumerate(plan.operations):
        scenario.network.require_switch(operation.switch, ("operations", index, "switch"))
    return toolkit_for(scenario.kind).check(scenario, plan)


def is_baseline(scenario: Scenario[Problem], plan: Plan) -> bool:
    """Whether the plan comes from a planner that is unsafe on purpose."""
    planner = toolkit_for(scenario.kind).planners.get(plan.planner)
    return planner is not None and planner.baseline


def plan_way_back(
    scenario: Scenario[Problem], plan: Plan, seed: int = Options.seed
) -> tuple[Scenario[Problem], Plan]:
    """The change that undoes a plan, by the same planner where that is one of ours."""
    toolkit = toolkit_for(scenario.kind)
    back, back_plan = toolkit.reverse(scenario, plan)
    if back_plan is None:
        name = plan.planner if plan.planner in toolkit.planners else None
        back_plan = make_plan(back, name, seed=seed)
    return back, back_plan
