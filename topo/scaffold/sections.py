"""The change that a new scenario of each kind makes."""

import math
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise

from topo.multicast_trees import TreeRecipe, compute_tree
from topo.network import Hop, Network
from topo.paths import shortest_paths
from topo.reroute import RerouteSection
from topo.reroute_flows import load_ratio
from topo.scaffold.stage import Stage
from topo.scaffold.writing import bit_rate, comment, entries, inline
from topo.schema import validate
from topo.setting import DEFAULT_FRAME_BYTES, Setting

CROSSINGS_PER_SECOND = 2000
"""The packets a second, counted once at each switch, that BMv2 carries with room to spare."""

_FRAME_BITS = 8 * DEFAULT_FRAME_BYTES
_FASTEST_BPS = 2e6
_MOST_PPS = 200
_LINK_SHARE = 0.5
_SWAP_LOAD = 0.6
_REROUTE_LOAD = 0.8
_FLOWS = 40
_MOST_ENDS = 10

Section = tuple[str, list[str]]
"""A sentence about the change, and the lines below the kind's key."""


def _multicast(stage: Stage) -> Section:
    part = next(part for part in stage.network().parts if stage.start in part)
    others = [switch for switch in part if switch not in (stage.start, stage.end)]
    source = stage.host_on(stage.start)
    ends = [stage.end, *stage.rng.sample(others, min(2, len(others)))]
    receivers = [stage.host_on(switch) for switch in ends]
    network = stage.network()
    tree = compute_tree(network, source, receivers, validate(TreeRecipe, {}), {}, ())
    link = [tree[stage.end], stage.end]
    avoiding = {"avoid": [link]}
    new = compute_tree(network, source, receivers, validate(TreeRecipe, avoiding), tree, ())
    rate = _packet_rate(network, {*tree.items(), *new.items()})
    group = {"source": source, "rate": rate, "receivers": receivers}
    return f"A multicast stream leaves the link {inline(link)}, as before maintenance.", [
        "  - group: 232.1.1.1",
        *entries(group, indent=4),
        "    # A tree is computed, as here, or listed as a path from the source to each receiver.",
        "    # `method` is shortest or steiner. `avoid` takes switches, and links as [a, b].",
        *entries({"old": {"method": "shortest"}, "new": avoiding}, indent=4),
    ]


def _inband(stage: Stage) -> Section:
    link = shortest_paths(stage.network(), stage.end, stage.start, 1)[0][:2]
    controller = stage.host_on(stage.start)
    between = [stage.host_on(switch) for switch in link]
    network = stage.network()
    detour = shortest_paths(network, link[0], link[1], 2)[1]
    hops = [*pairwise((between[0], *detour, between[1])), (link[0], link[1])]
    keep = {"between": between, "rate": _packet_rate(network, 3 * hops)}  # both ways, and control
    weight = max(100, len(network.switches))
    return f"A controller inside the network steers all traffic off the link {inline(link)}.", [
        *entries({"controller": controller}, indent=2),
        "  # The switches' answers cross the network too.",
        "  replies: true",
        "  # Switches forward along shortest paths, in which a link that is not listed weighs 1.",
        "  # Rules of your own go under `old` and `new`, by switch: [{to: h1, out: s2}].",
        "  weights:",
        *entries({"old": {"links": []}, "new": {"links": [[*link, weight]]}}, indent=4),
        "  # Hosts that must reach each other throughout.",
        "  keep:",
        f"    - {inline(keep)}",
    ]


def _split(stage: Stage) -> Section:
    network = stage.network()
    paths = shortest_paths(network, stage.start, stage.end, 2)
    hops = [[frozenset(hop) for hop in pairwise(path)] for path in paths]
    shared = set(hops[0]) & set(hops[1])
    room = [
        (network.link(*hop).capacity_bps or math.inf) / (2 if hop in shared else 1)
        for hop in hops[0] + hops[1]
    ]
    affordable = CROSSINGS_PER_SECOND * _FRAME_BITS / sum(map(len, paths))
    capacity = _rounded_down(min(_FASTEST_BPS, affordable, *room))
    stage.remark("One link of each path is slowed, so that it cannot carry both flows at once.")
    for path in paths:
        own = [hop for hop in pairwise(path) if frozenset(hop) not in shared]
        stage.set_link(*own[-1], capacity=bit_rate(capacity))
    lines = [
        "  # The most steps that a planner may use.",
        "  max_steps: 10",
        "  # `old` and `new` are the weights of a flow's paths, before and after.",
        "  flows:",
    ]
    for name, old in (("first", [1, 0]), ("second", [0, 1])):
        lines += [f"    - name: {name}", f"      rate: {bit_rate(_SWAP_LOAD * capacity)}"]
        lines += ["      paths:", *(f"        - {inline(path)}" for path in paths)]
        lines += entries({"old": old, "new": old[::-1]}, indent=6)
    return "Two flows swap paths without overloading either.", lines


def _reroute(stage: Stage) -> Section:
    network = stage.network()
    has_demands = any(it.rate_bps and it.source != it.destination for it in network.demands)
    generate: dict[str, object] = {"flows": _FLOWS, "load": _REROUTE_LOAD, "seed": stage.seed}
    if len(stage.core) < len(network.switches):  # nothing can be moved off a link with no detour
        ends = stage.rng.sample(stage.core, min(_MOST_ENDS, len(stage.core)))
        generate |= {"from": ends, "to": ends}
    flows = {} if has_demands else {"generate": generate}
    _, crossings = _trial(stage, flows, _FASTEST_BPS)
    limit = _rounded_down(_FASTEST_BPS * min(1, CROSSINGS_PER_SECOND / crossings))
    stage.set_options(capacity_limit=bit_rate(limit))
    stage.remark("Links are slowed so that an emulator can fill them.")
    if has_demands:
        stage.set_options(demand_scale=_rounded_down(_trial(stage, flows, limit)[0]))
        stage.remark(f"Demands are scaled to load the busiest to about {_REROUTE_LOAD:.0%}.")
    own = "List your own under `flows`, or in a CSV file named by `flows_file`."
    if has_demands:
        lines = comment(f"The flows are the network's demands. {own}", indent=2)
    else:
        lines = comment(f"Random flows; `load` is that of the busiest link. {own}", indent=2)
        lines += ["  generate:", *entries(generate, indent=4)]
    return "Flows move to lighten the busiest link, as far as a deadline allows.", [
        "  deadline: 1s",
        "  # What a switch takes to add an entry, and to change one.",
        "  insert_time: 5ms",
        "  modify_time: 10ms",
        *lines,
    ]


def _trial(stage: Stage, flows: Mapping[str, object], limit_bps: float) -> tuple[float, float]:
    """The factor that brings the flows to their load, and their crossings a second at that."""
    network = stage.network(capacity_limit=bit_rate(limit_bps))
    section = validate(RerouteSection, {"deadline": "1s", "candidates": 1, **flows})
    made = section.resolve(Setting(network)).flows
    factor = _REROUTE_LOAD / load_ratio(network, made)
    return factor, factor * sum(flow.rate_bps * len(flow.path) for flow in made) / _FRAME_BITS


def _packet_rate(network: Network, hops: Collection[Hop]) -> str:
    slowest = min(network.link(*hop).capacity_bps or math.inf for hop in hops)
    pps = min(_MOST_PPS, CROSSINGS_PER_SECOND / len(hops), _LINK_SHARE * slowest / _FRAME_BITS)
    return f"{_rounded_down(pps):g}pps"


def _rounded_down(amount: float) -> float:
    """To two digits."""
    exponent = math.floor(math.log10(amount)) - 1
    return float(f"{math.floor(amount / 10**exponent + 1e-9)}e{exponent}")


SECTIONS: Mapping[str, Callable[[Stage], Section]] = {
    "multicast": _multicast,
    "inband": _inband,
    "split": _split,
    "reroute": _reroute,
}
