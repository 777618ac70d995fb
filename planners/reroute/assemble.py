"""A schedule as a plan, with its figures."""

import numpy as np

from planners.plan import Plan
from planners.reroute.choices import Choices
from planners.reroute.figures import summary
from planners.reroute.schedule import Schedule, Scheduler
from topo.units import format_time


def assemble(scheduler: Scheduler, schedule: Schedule, bound: float, reason: str = "") -> Plan:
    """The plan. If it is empty it says why: `reason`, or what the scenario shows."""
    choices = scheduler.choices
    details = summary(float(choices.start.max()), schedule.load, len(schedule.moves))
    details["lp_bound"] = round(bound, 9)
    if not schedule.moves:
        details["reason"] = reason or _why_empty(choices, scheduler.deadline_s)
    operations, rounds = scheduler.operations(schedule)
    return Plan(operations, rounds, schedule.update_time_s, details)


def _why_empty(choices: Choices, deadline_s: float | None) -> str:
    if not choices.start.any():
        return "no traffic crosses a link that has a capacity"
    hop = int(choices.start.argmax())
    busiest = 'the busiest link, from "{}" to "{}"'.format(*choices.hop_names[hop])
    crosses = choices.crossing(hop)
    _, options = choices.options_of(np.flatnonzero(crosses[choices.first]))
    ways_off = options[~crosses[options]]
    if not len(ways_off):
        return f"no flow has a candidate path that avoids {busiest}"
    if deadline_s is not None and not choices.in_time[ways_off].any():
        return (
            f"the deadline of {format_time(deadline_s)} is too short: the quickest move off "
            f"{busiest}, takes {format_time(choices.quickest[ways_off].min())}"
        )
    if choices.onto_overload[ways_off].all():
        return f"every candidate path that avoids {busiest}, crosses another overloaded link"
    runs, run_of_flow = np.unique(choices.first, return_inverse=True)
    widest = np.minimum.reduceat(choices.per_bps[choices.hops].max(axis=1), runs)
    alone = choices.rate * widest[run_of_flow]
    if alone.max() >= choices.start[hop] * (1 - 1e-9):
        name = choices.scenario.problem.flows[int(alone.argmax())].name
        return f'flow "{name}" alone loads a link this much on each of its candidate paths'
    in_time = "" if deadline_s is None else " within the deadline"
    return f"no safe moves were found that lower the peak load{in_time}; it stays on {busiest}"
