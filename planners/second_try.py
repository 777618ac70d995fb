"""The joint planner as a second try for a scenario of one kind, whose own planner found no room."""

from dataclasses import replace
from typing import Any

from planners.kinds import toolkit_for
from planners.plan import Plan
from planners.toolkit import Options
from topo.changes.joint import Joint
from topo.errors import UnsafeError
from topo.scenario import Scenario


def second_try(scenario: Scenario[Any], options: Options, refusal: UnsafeError) -> Plan:
    """A plan in which streams may take turns and detours, or else the `refusal`, with any proof."""
    tolerated_bps = getattr(scenario.problem, "tolerated_bps", {})
    joint = Joint({scenario.kind: scenario.problem}, tolerated_bps=tolerated_bps)
    toolkit = toolkit_for(joint.kind)
    try:
        plan = toolkit.planners[toolkit.default].plan(replace(scenario, problem=joint), options)
    except UnsafeError as error:
        if not error.proved:
            raise refusal from None
        _, *remedies = str(refusal).splitlines()
        raise UnsafeError("\n".join([str(error), *remedies]), proved=True) from None
    if not toolkit_for(scenario.kind).check(scenario, plan).safe:
        raise refusal
    return plan
