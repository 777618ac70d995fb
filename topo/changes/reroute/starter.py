"""The scenario that `hitless new reroute` writes."""

from collections.abc import Mapping, Sequence

from topo.changes.kind import Setting, Starter
from topo.changes.reroute.flows import RerouteFlow, load_ratio
from topo.changes.reroute.section import RerouteSection
from topo.network import Network
from topo.reading.schema import validate
from topo.starters.rates import (
    CROSSINGS_PER_SECOND,
    FASTEST_BPS,
    FRAME_BITS,
    pace_remark,
    rounded_down,
)
from topo.starters.site import Site
from topo.starters.writing import bit_rate, comment, entries

_REROUTE_LOAD = 0.8
_FLOWS = 40
_MOST_ENDS = 10
_TRIAL = {"defaults": {"capacity": bit_rate(FASTEST_BPS)}}


def starter(site: Site) -> Starter:
    """The network's own demands, or else random flows."""
    network = site.network()
    has_demands = site.keeps_demands = bool(network.busy_demands)
    generate: dict[str, object] = {"flows": _FLOWS, "load": _REROUTE_LOAD, "seed": site.seed}
    if len(site.core) < len(network.switches):  # nothing can be moved off a link with no detour
        ends = site.rng.sample(site.core, min(_MOST_ENDS, len(site.core)))
        generate |= {"from": ends, "to": ends}
    flows = {} if has_demands else {"generate": generate}
    if not _crosses_a_limit(site, flows):
        site.assume_capacity(_fitting_capacity(site, flows, has_demands))
    packets = _packets(_flows(site.network(), flows))
    own = "List your own under `flows`, or in a CSV file named by `flows_file`."
    if has_demands:
        lines = comment(f"The flows are the network's demands. {own}", indent=2)
    else:
        lines = comment(f"Random flows; `load` is that of the busiest link. {own}", indent=2)
        lines += ["  generate:", *entries(generate, indent=4)]
    summary = "Flows move to lighten the busiest link, as far as a deadline allows."
    if remark := pace_remark(packets):
        summary += f" {remark} `hitless run --no-packets` takes only a moment."
    lines = [
        "  deadline: 1s",
        "  # What a switch takes to add an entry, and to change one.",
        "  insert_time: 5ms",
        "  modify_time: 10ms",
        *lines,
    ]
    return Starter(summary, lines)


def _flows(network: Network, flows: Mapping[str, object]) -> Sequence[RerouteFlow]:
    section = validate(RerouteSection, {"deadline": "1s", "candidates": 1, **flows})
    return section.resolve(Setting(network)).flows


def _packets(flows: Sequence[RerouteFlow]) -> float:
    """The packets a second, counted once at each switch that they cross."""
    return sum(flow.rate_bps * len(flow.path) for flow in flows) / FRAME_BITS


def _crosses_a_limit(site: Site, flows: Mapping[str, object]) -> bool:
    """Whether a flow crosses a link that has a capacity. If none does, there is no load."""
    return load_ratio(site.network(), _flows(site.network(**_TRIAL), flows)) > 0


def _fitting_capacity(site: Site, flows: Mapping[str, object], has_demands: bool) -> float:
    """One that the network's own demands nearly fill, or else one that an emulator can fill."""
    network = site.network(**_TRIAL)
    made = _flows(network, flows)
    if has_demands:
        return FASTEST_BPS * load_ratio(network, made) / _REROUTE_LOAD
    return rounded_down(FASTEST_BPS * min(1, CROSSINGS_PER_SECOND / _packets(made)))
