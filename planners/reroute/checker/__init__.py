"""Checks a reroute plan for consistency, congestion and the deadline. It uses no planner's code."""

from itertools import islice

from planners.plan import Plan
from planners.reroute.checker.capacity import capacity_violations
from planners.reroute.checker.deadline import deadline_violations
from planners.reroute.checker.entries import entry_violations
from planners.reroute.checker.reading import Reading
from planners.reroute.figures import outcome
from planners.toolkit import Verdict
from topo.reroute import Reroute
from topo.scenario import Scenario

_MOST_OF_A_KIND = 10


def check(scenario: Scenario[Reroute], plan: Plan) -> Verdict:
    """Check every order that the plan allows, and so every state in which it can stop."""
    reading = Reading(scenario, plan)
    checks = (entry_violations, capacity_violations, deadline_violations)
    violations = (found for each in checks for found in islice(each(reading), _MOST_OF_A_KIND))
    return Verdict(tuple(violations), outcome(scenario, plan.operations))
