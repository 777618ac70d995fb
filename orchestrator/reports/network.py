"""The picture of the network, and how each of its hops looks at each step."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from orchestrator.reports.layout import NODE_HEIGHT, place
from orchestrator.reports.routes import Amounts, Traffic, traffic_of
from orchestrator.reports.steps import Step
from orchestrator.reports.style import hop_name, shortened, text_width
from topo.network import Hop, Link, Network
from topo.scenario import Problem, Scenario
from topo.units import format_bps, format_time

MOST_NODES = 600

_MOST_LABELLED_HOPS = 24
_THINNEST, _PLAIN, _THICKEST = 1.5, 3.0, 6.0
_LANE, _LABEL_OFFSET = 4, 20

_Point = tuple[float, float]


@dataclass(frozen=True)
class Node:
    """A switch or a host. `steps` are the positions of the steps that write to it."""

    name: str
    label: str
    x: int
    y: int
    width: int
    is_host: bool
    steps: list[int]


@dataclass(frozen=True)
class Picture:
    """`hops` hold an SVG path and a place for a label. `choices` is what the page's script reads.

    A choice has a `name`, a `note` for each step, and `looks`: for the position of each hop that
    it uses, its role, and its width and label at each step. A width of 0 means idle.
    """

    width: int
    height: int
    nodes: list[Node]
    links: list[tuple[str, str]]
    hops: list[tuple[str, _Point]]
    choices: list[dict[str, Any]]
    in_bits: bool
    hidden_nodes: int


def network_picture(scenario: Scenario[Problem], steps: Sequence[Step]) -> Picture | None:
    """The picture, of the nodes on routes alone if there are too many. None if those are, too."""
    network, choices = scenario.network, traffic_of(scenario, steps)
    hops = list(dict.fromkeys(hop for it in choices for now in it.by_step for hop in now))
    names = [*network.hosts, *network.switches]
    if len(names) > MOST_NODES:
        names = list(dict.fromkeys(node for hop in hops for node in hop))
    if not 0 < len(names) <= MOST_NODES:
        return None
    labels = {name: shortened(name, 22 if len(names) <= 30 else 12) for name in names}
    widths = {name: max(round(text_width(it, 12)) + 12, 28) for name, it in labels.items()}
    links = [link for link in network.links if link.a in labels and link.b in labels]
    at = place(widths, [(link.a, link.b) for link in links])
    written = [{each.switch for each in step.operations} for step in steps]
    nodes = [
        Node(
            name,
            labels[name],
            *at[name],
            widths[name],
            not network.is_switch(name),
            [index for index, switches in enumerate(written) if name in switches],
        )
        for name in names
    ]
    position = {hop: index for index, hop in enumerate(hops)}
    return Picture(
        max(node.x + node.width // 2 for node in nodes) + 20,
        max(node.y for node in nodes) + NODE_HEIGHT + 10,
        nodes,
        [("M{} {}L{} {}".format(*at[link.a], *at[link.b]), _describe(link)) for link in links],
        [_lane(at[a], at[b]) for a, b in hops],
        [_choice(network, each, position) for each in choices],
        choices[0].in_bits,
        len(network.neighbours) - len(names),
    )


def _describe(link: Link) -> str:
    facts = [format_bps(link.capacity_bps)] if link.capacity_bps else []
    if link.delay.high:
        facts.append(" to ".join(dict.fromkeys(map(format_time, link.delay))))
    return ", ".join([f"{link.a} to {link.b}", *facts])


def _lane(start: _Point, end: _Point) -> tuple[str, _Point]:
    """A hop keeps to the right of its link, so that both directions show. Its arrow is midway."""
    across, down = end[0] - start[0], end[1] - start[1]
    length = math.hypot(across, down) or 1.0

    def point(share: float, aside: float) -> _Point:
        x = start[0] + share * across - aside * down / length
        return round(x, 1), round(start[1] + share * down + aside * across / length, 1)

    path = "M{} {}L{} {}L{} {}".format(*point(0, _LANE), *point(0.57, _LANE), *point(1, _LANE))
    return path, point(0.42, _LABEL_OFFSET)


def _choice(network: Network, traffic: Traffic, position: Mapping[Hop, int]) -> dict[str, Any]:
    used = list(dict.fromkeys(hop for now in traffic.by_step for hop in now))
    most = max((amount for now in traffic.by_step for amount in now.values()), default=0.0)
    shares = [_shares(network, now) if traffic.in_bits else {} for now in traffic.by_step]
    labelled = shares if len(used) <= _MOST_LABELLED_HOPS else [{}] * len(shares)

    def width(amount: float) -> float:
        if not amount:
            return 0
        scaled = round(_THINNEST + (_THICKEST - _THINNEST) * amount / most, 1)
        return scaled if traffic.in_bits else _PLAIN

    looks = {
        position[hop]: {
            "role": _role([now.get(hop, 0.0) for now in traffic.by_step]),
            "widths": [width(now.get(hop, 0.0)) for now in traffic.by_step],
            "labels": [f"{now[hop]:.0%}" if hop in now else "" for now in labelled],
        }
        for hop in used
    }
    return {"name": traffic.name, "looks": looks, "notes": [_busiest(now) for now in shares]}


def _shares(network: Network, amounts: Amounts) -> dict[Hop, float]:
    capacities = {hop: network.link(*hop).capacity_bps for hop in amounts}
    return {hop: amounts[hop] / capacity for hop, capacity in capacities.items() if capacity}


def _role(amounts: Sequence[float]) -> str:
    before, after = amounts[0], amounts[-1]
    if math.isclose(before, after, rel_tol=1e-3):
        return "both" if before else "passing"
    return "old" if before > after else "new"


def _busiest(shares: Amounts) -> str:
    if not shares:
        return ""
    hop = max(shares, key=shares.__getitem__)
    return f"Busiest link: {hop_name(*hop)}, at {shares[hop]:.0%} of its capacity."
