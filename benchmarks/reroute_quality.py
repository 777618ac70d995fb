"""How near rrsu ends to the LP bound, and how much sooner than emcf it finishes."""

from collections.abc import Iterator
from statistics import mean

from benchmarks.reroute_workloads import LARGE, PATIENCE_S, SMALL, seeds, varied, workload
from benchmarks.table import print_table
from planners.plan import Plan
from planners.registry import check_plan, make_plan
from planners.reroute.figures import outcome
from planners.reroute.virtual import execute
from topo.reroute import Reroute, Stragglers
from topo.reroute_flows import link_loads
from topo.scenario import Scenario

DEADLINES_S = (0.5, 1.0, 2.0, 4.0)
NETWORKS = {SMALL: 5, LARGE: 2}
RUNS = 3

_Workloads = dict[tuple[int, int, int], list[Scenario[Reroute]]]


def _plan(scenario: Scenario[Reroute], planner: str) -> Plan:
    return make_plan(scenario, planner, time_limit_s=PATIENCE_S)


def _gaps(workloads: _Workloads) -> Iterator[list[object]]:
    for size, scenarios in workloads.items():
        for planner in ("rrsu", "rrsu-paper") if size == SMALL else ("rrsu",):
            for deadline in DEADLINES_S:
                cases = [varied(scenario, deadline_s=deadline) for scenario in scenarios]
                plans = [_plan(case, planner) for case in cases]
                gaps = [it.details["load_after"] / it.details["lp_bound"] - 1 for it in plans]
                safe = sum(check_plan(*pair).safe for pair in zip(cases, plans, strict=True))
                load = mean(plan.details["load_after"] for plan in plans)
                figures = [load, f"{mean(gaps):.1%}", f"{max(gaps):.1%}", f"{safe} of {len(plans)}"]
                yield [size[0], planner, deadline, *figures]


def _with_stragglers(scenario: Scenario[Reroute]) -> Scenario[Reroute]:
    """The paper's weights of 1, 1.5 and 2 by thirds of traffic, and a fifth of writes slow."""
    traffic = dict.fromkeys(scenario.network.switches, 0.0)
    for (switch, _), load in link_loads(scenario.problem.flows).items():
        traffic[switch] += load
    ranked = sorted(traffic, key=traffic.__getitem__)
    weights = {switch: 1 + 3 * rank // len(ranked) / 2 for rank, switch in enumerate(ranked)}
    return varied(scenario, switch_weights=weights, stragglers=Stragglers(0.2, 2.0))


def _executed(scenario: Scenario[Reroute], planner: str) -> tuple[float, float]:
    """The mean load and update time in virtual time."""
    plan = _plan(scenario, planner)
    runs = [
        execute(scenario, plan, seed)
        for seed in range(RUNS if scenario.problem.stragglers.share else 1)
    ]
    loads = [outcome(scenario, run.landed)["load_after"] for run in runs]
    return mean(loads), mean(run.update_time_s for run in runs)


def _race(scenario: Scenario[Reroute]) -> list[object]:
    """Bisect for the shortest deadline at which rrsu comes within 3% of emcf's load."""
    emcf_load, emcf_time = _executed(scenario, "emcf")
    low, high, best = 0.0, emcf_time, None
    for _ in range(5):
        deadline = (low + high) / 2
        result = _executed(varied(scenario, deadline_s=deadline), "rrsu")
        if result[0] <= emcf_load * 1.03:
            high, best = deadline, result
        else:
            low = deadline
    if best is None:
        return [emcf_load, emcf_time, "-", "-", "not sooner"]
    return [emcf_load, emcf_time, *best, f"{1 - best[1] / emcf_time:.0%}"]


def _races(workloads: _Workloads) -> Iterator[list[object]]:
    for size, scenarios in workloads.items():
        for scenario in scenarios[:2]:
            yield [size[0], "no", *_race(scenario)]
            yield [size[0], "yes", *_race(_with_stragglers(scenario))]


def main() -> None:
    """Print both tables."""
    workloads = {
        size: [workload(size, seed) for seed in seeds(size, count)]
        for size, count in NETWORKS.items()
    }
    header = ["Switches", "Planner", "Deadline (s)", "Load", "Over bound", "At worst", "Safe"]
    print_table(header, _gaps(workloads))
    header = ["Switches", "Stragglers", "emcf load", "emcf (s)", "rrsu load", "rrsu (s)", "Sooner"]
    print_table(header, _races(workloads))


if __name__ == "__main__":
    main()
