"""Small seeded reroute scenarios with tight links, and plans such as a user might write."""

import json
import os
import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path

from planners.plan import Operation, Plan
from topo.network import Link, Network
from topo.paths import shortest_paths
from topo.scenario import load_scenario, parse_scenario

CASES = int(os.environ.get("HITLESS_CASES", "1"))
EXAMPLES = Path(__file__).parents[3] / "examples"


def random_scenario(seed, **options):
    """Five or six switches and four to nine flows: 700 packets a second at most."""
    return parse_scenario(random_scenario_text(seed, **options))


def random_scenario_text(seed, *, delays=True, overloaded=False, stragglers=False):
    """The file of `random_scenario`. Only with `overloaded` can a link start above its capacity."""
    rng = random.Random(seed)
    names = tuple("abcdef"[: rng.randint(5, 6)])
    ring = [*pairwise(names), (names[0], names[-1])]
    pairs = ring + rng.sample([it for it in combinations(names, 2) if it not in ring], 3)
    network = Network(names, (), tuple(Link(a, b) for a, b in pairs))
    flows, loads = [], Counter()
    target = rng.choice(names)  # shared, so that the flows meet
    for number in range(rng.randint(4, 9)):
        source = rng.choice([name for name in names if name != target])
        paths = shortest_paths(network, source, target, rng.randint(2, 4))
        path, bps = rng.choice(paths), rng.randint(10, 60) * 10_000
        flows.append({"name": f"f{number}", "rate": f"{bps}bps", "path": path, "paths": paths})
        loads.update(dict.fromkeys(pairwise(path), bps))

    def options(a, b):
        most = max(loads[a, b], loads[b, a], max(loads.values()) * rng.uniform(0.5, 1))
        capacity = round(most * rng.uniform(0.7 if overloaded else 1.05, 1.2))
        return {"capacity": f"{capacity}bps", "delay": f"{rng.choice((0, 0, 2, 10)) * delays}ms"}

    links = [[a, b, options(a, b)] for a, b in pairs]
    reroute = {
        "deadline": f"{rng.choice((20, 40, 80, 200, 1000))}ms",
        "flows": flows,
        "switch_weights": {name: rng.choice((1.5, 2)) for name in rng.sample(names, 2)},
    }
    latency = ["0ms", f"{rng.choice((0, 0, 3))}ms"]
    if stragglers:
        reroute["stragglers"] = {"share": 0.4, "slowdown": 3}
    return json.dumps(
        {"format": 1, "topology": {"links": links}, "write_latency": latency, "reroute": reroute}
    )


def random_plan(scenario, seed):
    """Up to four moves with any dependencies and waits, and so often an unsafe plan."""
    rng = random.Random(seed)
    operations, modifies = [], []
    for flow in rng.sample(scenario.problem.flows, rng.randint(1, 4)):
        path = rng.choice([it for it in flow.paths if it != flow.path])
        inserts = _entry_writes("insert", flow.name, path, flow.path)
        after = [it.id for it in inserts if rng.random() < 0.95]
        after += [earlier for earlier in modifies if rng.random() < 0.5]
        modifies.append(f"modify:{flow.name}")
        details, wait_s = {"flow": flow.name, "path": list(path)}, rng.choice((0, 0.005, 0.05))
        operations += inserts
        operations.append(Operation(modifies[-1], "modify", path[0], tuple(after), wait_s, details))
        operations += (
            replace(it, after=tuple(modifies[-1:]), wait_s=0.1)
            if rng.random() < 0.95
            else replace(it, after=tuple(modifies[-1:] * rng.randint(0, 1)))
            for it in _entry_writes("delete", flow.name, flow.path, path)
        )
    return Plan(tuple(operations))


def changed(scenario, **changes):
    """The scenario with other values in its `reroute` section."""
    return replace(scenario, problem=replace(scenario.problem, **changes))


def _entry_writes(kind, flow, path, other):
    return [
        Operation(f"{kind}:{flow}:{switch}", kind, switch, (), 0.0, {"flow": flow, "path": [*path]})
        for start, switch in enumerate(path)
        if start and path[start:] != other[start - len(path) :]
    ]


def example(name):
    """The scenario of examples/reroute-NAME.yaml."""
    return load_scenario(EXAMPLES / f"reroute-{name}.yaml")


def written(links, flows, top="", **reroute):
    """A scenario from its parts. Links carry 10 Mbit/s, and `flows` gives rates and paths."""
    entries = [
        {"name": name, "rate": f"{mbps}Mbps", "paths": [list(path) for path in paths.split()]}
        for name, (mbps, paths) in flows.items()
    ]
    pairs = [list(link) if isinstance(link, str) else link for link in links]
    return parse_scenario(
        f"format: 1\n{top}\n"
        f"topology: {json.dumps({'defaults': {'capacity': '10Mbps'}, 'links': pairs})}\n"
        f"reroute: {json.dumps({'deadline': '1s', 'flows': entries, **reroute})}\n"
    )
