"""Setting verdicts on spoiled plans against the simulator, to test the proofs of order and timing.

`python -m tests.proof.spoiled_plans FIRST COUNT` runs many cases, and prints what became of them.
"""

import random
import sys
from collections import Counter
from contextlib import suppress

from orchestrator import InputError, UnsafeError, check_plan, make_plan, run_experiment
from tests.proof.cases import PLANNERS, spoiled, tight_scenario

SEEDS = 3


def contradictions(case, seen):
    """What the packets suffer beyond the bound, under each plan of one case that is accepted."""
    scenario, rng = tight_scenario(case), random.Random(f"plans {case}")
    seen["cases"] += 1
    try:
        plan = make_plan(scenario, rng.choice(PLANNERS[scenario.kind]))
    except UnsafeError:
        seen["no plan"] += 1
        return
    others = filter(None, (spoiled(plan, rng) for _ in range(3)))
    for origin, each in (("planned", plan), *(("spoiled", it) for it in others)):
        verdict = None
        with suppress(InputError):  # a swapped token can make a plan senseless
            verdict = check_plan(scenario, each)
        accepted = bool(verdict and verdict.safe)
        seen[f"{origin} and {'accepted' if accepted else 'rejected'}"] += 1
        if accepted and each.operations:
            seen[f"{scenario.kind} run"] += 1
            seen["run with a bound above 0"] += any(verdict.harm)
            for seed in range(SEEDS):
                yield from _beyond_bound(scenario, each, verdict, seed, seen, f"{case} {origin}")


def _beyond_bound(scenario, plan, verdict, seed, seen, name):
    try:  # the last seed also goes back, where there is a safe way
        repeat = 1 + (seed == SEEDS - 1 and plan.planner != "emcf")
        result = run_experiment(scenario, plan, backend="simulated", seed=seed, repeat=repeat)
    except UnsafeError:
        seen["way back refused"] += 1
        return
    seen["runs"] += 1
    seen["runs with harm"] += result.harmed
    first, bound = result.migrations[0], verdict.harm
    beyond = first.lost > bound.lost or first.duplicated > bound.duplicated
    if verdict.buffer_s is not None and scenario.kind == "multicast":
        beyond |= first.buffer_s > verdict.buffer_s + 2e-6
    may_stop = any(each.endswith("the migration stops") for each in result.warnings)
    seen["runs that stopped, as the verdict warned"] += bool(result.failure and may_stop)
    failed = (
        (result.failure and not may_stop)
        or result.deadline_missed
        or result.strays
        or result.bypassed
    )
    if beyond or failed or result.proof_contradicted:
        yield f"case {name} ({plan.planner}), seed {seed}: {result.verdict} {result.warnings}"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    counts = Counter()
    for number in range(first, first + count):
        for line in contradictions(number, counts):
            counts["contradictions"] += 1
            print(line, flush=True)
    print(dict(sorted(counts.items())))
    sys.exit(bool(counts["contradictions"]))
