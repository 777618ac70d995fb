"""Planning and checking for any kind of scenario."""

import time
from dataclasses import replace
from importlib import import_module

from planners.graph import in_dependency_order
from planners.own import is_reference, own_planner, require_well_formed
from planners.plan import Plan
from planners.toolkit import Options, Planner, Toolkit, Verdict
from topo.errors import InputError, suggestion
from topo.scenario import Problem, Scenario

_asked_for: dict[str, Planner] = {}
"""The users' planners that `make_plan` has been given in this process."""


def toolkit_for(kind: str) -> Toolkit:
    """The planners and the checker of one kind of scenario, imported on first use."""
    toolkit: Toolkit = import_module(f"planners.{kind}").TOOLKIT
    return toolkit


def require_planner(kind: str, name: str) -> Planner:
    """One of our own planners, or an `InputError` that lists them."""
    planners = toolkit_for(kind).planners
    if name not in planners:
        raise InputError(
            f'no {kind} planner is called "{name}"{suggestion(name, planners)}; '
            f"choose from {', '.join(planners)}, or name your own as FILE.py:function"
        )
    return planners[name]


def make_plan(
    scenario: Scenario[Problem],
    planner: str | None = None,
    *,
    seed: int = Options.seed,
    time_limit_s: float = Options.time_limit_s,
) -> Plan:
    """Plan the scenario's change. Raises `UnsafeError` when no safe plan exists.

    A `planner` such as `FILE.py:function` or `module:function` is loaded and run.
    """
    name = toolkit_for(scenario.kind).default if planner is None else planner
    if is_reference(name):
        chosen = _asked_for[name] = own_planner(name)
    else:
        chosen = require_planner(scenario.kind, name)
    return _timed(scenario, name, chosen, Options(seed, time_limit_s))


def check_plan(scenario: Scenario[Problem], plan: Plan) -> Verdict:
    """Check every order that the plan allows. Raises `InputError` for a malformed plan."""
    in_dependency_order(plan.operations)
    for index, operation in enumerate(plan.operations):
        scenario.network.require_switch(operation.switch, ("operations", index, "switch"))
    return toolkit_for(scenario.kind).check(scenario, plan)


def is_baseline(scenario: Scenario[Problem], plan: Plan) -> bool:
    """Whether the plan comes from a planner that is unsafe on purpose."""
    planner = _maker_of(scenario, plan)
    return planner is not None and planner.baseline


def plan_way_back(
    scenario: Scenario[Problem], plan: Plan, seed: int = Options.seed
) -> tuple[Scenario[Problem], Plan]:
    """The change that undoes a plan, by the same planner where that is at hand."""
    back, back_plan = toolkit_for(scenario.kind).reverse(scenario, plan)
    if back_plan is not None:
        return back, back_plan
    if maker := _maker_of(scenario, plan):
        return back, _timed(back, plan.planner, maker, Options(seed))
    return back, make_plan(back, seed=seed)


def _maker_of(scenario: Scenario[Problem], plan: Plan) -> Planner | None:
    """A plan may come from anyone's file, so its `planner` never makes us load code."""
    return toolkit_for(scenario.kind).planners.get(plan.planner) or _asked_for.get(plan.planner)


def _timed(scenario: Scenario[Problem], name: str, planner: Planner, options: Options) -> Plan:
    start = time.perf_counter()
    plan = planner.plan(scenario, options)
    planning_time_s = time.perf_counter() - start
    if is_reference(name):
        require_well_formed(name, plan)
    return replace(plan, planner=name, planning_time_s=planning_time_s)
