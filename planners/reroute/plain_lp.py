"""The linear program as the paper prints it: a variable for every path of every flow.

It is the relaxation of Xu et al. (section IV.B), and serves the planners in `comparisons`.
"""

import numpy as np
from ortools.linear_solver import pywraplp  # type: ignore[import-untyped, unused-ignore]

from planners import time_limit
from planners.reroute.choices import Choices, Indexes
from planners.reroute.relaxation import Relaxed
from planners.solvers import solve_linear
from topo.errors import MachineError


def solve_plain(
    choices: Choices, movable: Indexes, deadline_s: float | None, time_limit_s: float
) -> Relaxed:
    """Spread the movable flows so that the peak load is least. The others stay where they are."""
    solver = pywraplp.Solver.CreateSolver("CLP")  # on this LP, about three times as fast as GLOP
    peak = solver.NumVar(0, np.inf, "")
    solver.Objective().SetCoefficient(peak, 1)
    todays = choices.hops[choices.first[movable]]
    rates = choices.rate[movable].repeat(todays.shape[1])
    fixed = choices.start - np.bincount(todays.ravel(), rates, len(choices.start)) * choices.per_bps
    hop_rows = [solver.Constraint(-np.inf, -load) for load in fixed]
    for row in hop_rows:
        row.SetCoefficient(peak, -1)
    budget = np.inf if deadline_s is None else deadline_s
    time_rows = [solver.Constraint(-np.inf, budget) for _ in choices.switch_names]
    flow_rows = {flow: solver.Constraint(1, 1) for flow in movable.tolist()}
    flows, options = choices.options_of(movable)
    hops, switches, times = choices.hops.tolist(), choices.switches.tolist(), choices.times.tolist()
    per_bps, rate = choices.per_bps.tolist(), choices.rate.tolist()
    variables = []
    for flow, option in zip(flows.tolist(), options.tolist(), strict=True):
        variables.append(share := solver.NumVar(0, np.inf, ""))
        flow_rows[flow].SetCoefficient(share, 1)
        for hop in hops[option]:
            if per_bps[hop]:
                hop_rows[hop].SetCoefficient(share, rate[flow] * per_bps[hop])
        for switch, spent in zip(switches[option], times[option], strict=True):
            if spent and deadline_s is not None:
                time_rows[switch].SetCoefficient(share, spent)
    left_s = min(time_limit_s, time_limit.seconds_left())
    solver.SetTimeLimit(int(np.clip(left_s * 1000, 1, 1e12)))
    if solve_linear(solver) != pywraplp.Solver.OPTIMAL:
        raise MachineError(
            f"the LP over {len(movable):,} flows was not solved in time; "
            "raise the time limit, or use the planner rrsu"
        )
    shares = np.array([share.solution_value() for share in variables])
    moving = (shares > 1e-9) & (options != choices.first[flows])
    load = peak.solution_value()
    return Relaxed(flows[moving], options[moving], shares[moving], load, load)
