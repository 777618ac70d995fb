"""The planners that the paper compares: its own algorithm as printed, EMCF and OSPF."""

import numpy as np

from planners.plan import Plan
from planners.reroute.assemble import assemble
from planners.reroute.choices import Choices, Indexes
from planners.reroute.plain_lp import solve_plain
from planners.reroute.relaxation import true_bound
from planners.reroute.schedule import Scheduler
from planners.toolkit import Options
from topo.changes.reroute import Reroute
from topo.changes.reroute.flows import LARGE_TRAFFIC
from topo.scenario import Scenario


def rrsu_as_printed(scenario: Scenario[Reroute], options: Options) -> Plan:
    """Algorithm 2: the whole LP, one rounding, the capacity filter, and likely moves first."""
    choices, deadline = Choices(scenario, reuse_entries=False), scenario.problem.deadline_s
    everyone = np.arange(len(choices.rate))
    relaxed = solve_plain(choices, everyone, deadline, options.time_limit_s)
    chosen = relaxed.rounded(choices, np.random.default_rng(abs(options.seed)))
    odds = np.bincount(relaxed.flows, relaxed.shares, len(everyone))
    moved = np.flatnonzero(chosen != choices.first)
    kept = _with_room(choices, chosen, moved[np.argsort(odds[moved], kind="stable")])
    scheduler = Scheduler(choices, deadline)
    bound = true_bound(Choices(scenario), options.time_limit_s)
    return assemble(scheduler, scheduler.schedule(chosen, kept[::-1]), bound)


def _with_room(choices: Choices, chosen: Indexes, flows: Indexes) -> Indexes:
    """In turn, leave out each flow whose new path is overloaded once the others have moved."""
    load, kept = choices.loads(chosen), []
    for flow in flows:
        old, new = choices.hops[choices.first[flow]], choices.hops[chosen[flow]]
        if (load[new] <= 1 + 1e-9).all():
            kept.append(flow)
        else:
            load[new] -= choices.rate[flow] * choices.per_bps[new]
            load[old] += choices.rate[flow] * choices.per_bps[old]
    return np.array(kept, dtype=np.intp)


def emcf(scenario: Scenario[Reroute], options: Options) -> Plan:
    """Route the large flows afresh by multi-commodity flow, and take as long as that takes."""
    choices = Choices(scenario)
    by_size = np.argsort(-choices.rate, kind="stable")
    larger = choices.rate[by_size].cumsum() - choices.rate[by_size]
    large = np.sort(by_size[larger < choices.rate.sum() * LARGE_TRAFFIC * (1 - 1e-9)])
    relaxed = solve_plain(choices, large, None, options.time_limit_s)
    chosen = relaxed.rounded(choices, np.random.default_rng(abs(options.seed)))
    scheduler = Scheduler(choices, None)
    bound = true_bound(choices, options.time_limit_s)
    return assemble(scheduler, scheduler.schedule(chosen), bound)


def ospf(scenario: Scenario[Reroute], options: Options) -> Plan:
    """Change nothing."""
    choices = Choices(scenario)
    scheduler = Scheduler(choices, None)
    bound = true_bound(choices, options.time_limit_s)
    reason = "ospf leaves every route as it is"
    return assemble(scheduler, scheduler.schedule(choices.first), bound, reason)
