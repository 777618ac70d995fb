"""The highest loss-free rate of each switch on multicast-diamond.yaml, and of the sender."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.emulated import backends, carry, race_senders
from benchmarks.table import print_table
from orchestrator.adapters import adapter_for
from testbed.emulation.sandbox import run_in_sandbox
from testbed.interface import Setup
from topo.scenario import Scenario, load_scenario
from traffic.streams import ConstantRate

SCENARIO: Scenario[Any] = load_scenario(
    Path(__file__).parents[1] / "examples/multicast-diamond.yaml"
)
_SECONDS = 3.0
_MOST_DELAY_S = 0.1
"""Beyond this the switch is only storing the excess, and would drop it in a longer run."""


def carries(backend: str, rate_pps: float) -> bool:
    """Whether every packet of a few seconds arrives, and soon."""
    group = replace(SCENARIO.problem.groups[0], rate_pps=rate_pps)
    scenario = replace(SCENARIO, problem=replace(SCENARIO.problem, groups=(group,)))
    adapter = adapter_for(scenario)
    (hosts,) = adapter.audience(scenario.problem)
    setup = Setup(backend, adapter.wiring, ConstantRate(adapter.streams()), sorted(hosts))
    record = run_in_sandbox(partial(carry, adapter, setup, _SECONDS)).record
    sent = len(record.departures.times[0])
    return sent > 0.95 * rate_pps * _SECONDS and all(
        len(each.delays) == sent and max(each.delays) < _MOST_DELAY_S
        for each in record.arrivals.values()
    )


def highest_rate(backend: str) -> float:
    """To within 10%. A rate gets two tries, as one stall of the machine would fail it."""
    low, high = 500.0, 128_000.0
    while high / low > 1.1:
        middle = (low * high) ** 0.5
        if any(carries(backend, middle) for _ in range(2)):
            low = middle
        else:
            high = middle
    return low


if __name__ == "__main__":
    rates = {backend: highest_rate(backend) for backend in backends()}
    first = next(iter(rates.values()))
    print_table(
        ["switch", "loss-free packets/s", "ratio"], ([k, it, it / first] for k, it in rates.items())
    )
    scapy, ours = run_in_sandbox(partial(race_senders, adapter_for(SCENARIO)))
    print_table(
        ["sender", "packets/s", "ratio"],
        [["Scapy building each packet", scapy, 1.0], ["our template", ours, ours / scapy]],
    )
