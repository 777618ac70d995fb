"""Time to bring a chain of switches up and down, and the memory that it holds."""

import json
import time
from functools import partial
from itertools import pairwise

from benchmarks.emulated import backends, stand
from benchmarks.table import print_table
from orchestrator.adapters import adapter_for
from testbed.emulation.sandbox import Sandbox
from topo.scenario import parse_scenario


def measure(size: int, backend: str) -> list[object]:
    """Up means that every switch holds the program and its entries."""
    names = [f"s{number}" for number in range(size)]
    tree = [["a", *names, "b"]]
    topology = {"links": list(pairwise(names)), "hosts": {"a": names[0], "b": names[-1]}}
    group = {"group": "232.1.1.1", "source": "a", "rate": "1pps", "old": tree, "new": tree}
    scenario = parse_scenario(json.dumps({"format": 1, "topology": topology, "multicast": [group]}))
    start = time.perf_counter()
    sandbox = Sandbox(partial(stand, adapter_for(scenario), backend))
    try:
        memory = sandbox.result()
        up = time.perf_counter()
    finally:
        sandbox.close()
    return [size, backend, up - start, time.perf_counter() - up, *memory]


if __name__ == "__main__":
    chosen = backends()
    print_table(
        ["switches", "back end", "up (s)", "down (s)", "switches (MB)", "whole sandbox (MB)"],
        (measure(size, backend) for size in (4, 20, 50, 100) for backend in chosen),
    )
