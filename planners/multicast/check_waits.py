"""Finding replaces that can land before the first packet has come down their new feed."""

from collections.abc import Iterator

from planners.multicast.check_gates import Gates, Phase
from planners.multicast.check_steps import Step
from topo.multicast import Multicast
from topo.network import Hop
from topo.scenario import Scenario
from topo.units import format_time

_ROUNDING_S = 1e-6


def short_waits(scenario: Scenario[Multicast], gates: Gates, staying: list[Hop]) -> Iterator[str]:
    """A sentence for each such replace that a receiver may depend on."""
    links = dict.fromkeys(staying)
    queue = list(links)
    for link in queue:
        for phase in gates.of(link):
            if phase.feed and phase.feed not in links:
                links[phase.feed] = None
                queue.append(phase.feed)
            if phase.start and phase.start.kind == "replace":
                yield from _short_wait(scenario, gates, phase, phase.start)


def _short_wait(
    scenario: Scenario[Multicast], gates: Gates, phase: Phase, replace: Step
) -> Iterator[str]:
    least_write_s, fill_s = scenario.write_latency.low, 0.0
    gaps: dict[str, float] = {}
    seen, link = set[Hop](), phase.feed
    while link and link not in seen:
        seen.add(link)
        started = [it for it in gates.of(link) if it.start and it.start.precedes(replace)]
        if not started or not (add := started[-1].start) or add.kind != "add":
            return
        fill_s += scenario.network.hop_delay(*link).high
        if fill_s > replace.wait_s + least_write_s + _ROUNDING_S:
            gaps = gaps or _least_gaps(gates, replace, least_write_s)
            if fill_s > gaps[add.id] + _ROUNDING_S:
                yield (
                    f'"{replace.id}" can land {format_time(gaps[add.id])} after "{add.id}", '
                    f"but packets need {format_time(fill_s)} to get there"
                )
                return
        link = started[-1].feed


def _least_gaps(gates: Gates, last: Step, least_write_s: float) -> dict[str, float]:
    """The least time from the landing of each earlier step to that of `last`."""
    gaps = {last.id: 0.0}
    for step in reversed(gates.order.steps[: last.position + 1]):
        if step.id in gaps:
            gap = gaps[step.id] + step.wait_s + least_write_s
            for earlier in gates.order.after[step.id]:
                gaps[earlier] = max(gaps.get(earlier, 0.0), gap)
    return gaps
