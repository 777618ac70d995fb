"""The worst link utilisation of `zupdate` and `fcr` on a fat tree, as uncertainty grows."""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from statistics import fmean

from benchmarks.table import print_table
from planners.registry import check_plan, make_plan
from topo.errors import UnsafeError
from topo.scenario import Problem, Scenario, parse_scenario

_UNCERTAINTIES = (("0", "0"), ("0.5ms", "0.5ms"), ("10ms", "0.5ms"))
"""Write latency and switching delay, from the captions of the paper's Fig. 6."""


def _pattern(seed: int, write: str, switching: str) -> Scenario[Problem]:
    return parse_scenario(f"""
        format: 1
        topology:
          name: fat-tree
          size: 4
          defaults: {{capacity: 10Mbps, delay: 1ms}}
          switching_delay: [0, {switching}]
        write_latency: [0, {write}]
        split:
          max_steps: 5
          generate: {{seed: {seed}, spare: 17%, probability: 0.1, ends: edge*}}
    """)


def _rows(patterns: int) -> Iterator[list[object]]:
    for write, switching in _UNCERTAINTIES:
        scenarios = [_pattern(seed, write, switching) for seed in range(patterns)]
        for planner in ("zupdate", "fcr"):
            steps, verdicts = [], []
            for scenario in scenarios:
                with suppress(UnsafeError):
                    plan = make_plan(scenario, planner)
                    steps.append(plan.rounds)
                    verdicts.append(check_plan(scenario, plan))
            congested = sum(not verdict.safe for verdict in verdicts)
            peak = max(verdict.details["peak_utilisation"] for verdict in verdicts)
            yield [write, switching, planner, len(steps), fmean(steps), congested, f"{peak:.3f}"]


def main() -> None:
    """Print what the checker finds for the paper's random traffic."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patterns", type=int, default=100)
    header = ["Write latency up to", "Switching delay up to", "Planner", "Plans", "Steps, mean"]
    header += ["Plans that can congest", "Peak utilisation"]
    print_table(header, _rows(parser.parse_args().patterns))


if __name__ == "__main__":
    main()
