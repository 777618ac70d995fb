from collections import Counter
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import pytest

from planners.load import entangled
from planners.plan import Operation, Plan
from planners.registry import check_plan, make_plan
from tests.planners.split.cases import CASES, TICK_S, random_plan, random_scenario
from topo.changes.split import to_units
from topo.errors import PlacedError
from topo.limits import WEIGHT_UNITS
from topo.scenario import load_scenario, parse_scenario

SWAP = Path(__file__).parents[3] / "examples" / "split-swap.yaml"


def ticks(interval):
    return range(round(interval.low / TICK_S), round(interval.high / TICK_S) + 1)


def every_timing(scenario, plan):
    for latencies in product(ticks(scenario.write_latency), repeat=len(plan.operations)):
        landed = {}
        for operation, latency in zip(plan.operations, latencies, strict=True):
            ready = max((landed[each] for each in operation.after), default=0)
            landed[operation.id] = ready + round(operation.wait_s / TICK_S) + latency
        yield landed


def peaks_by_brute_force(scenario, plan):
    """Every latency of every write, every instant, and every delay of every way to a link."""
    network, peaks = scenario.network, Counter()
    ways = [
        (flow, way, ticks(network.path_delay(way[:-1])))
        for flow in scenario.problem.flows
        for way in {path[:end] for path in flow.paths for end in range(2, len(path) + 1)}
    ]
    for landed in every_timing(scenario, plan):
        history = {flow.name: [(-100, flow.old)] for flow in scenario.problem.flows}
        for operation in sorted(plan.operations, key=lambda it: landed[it.id]):
            units = to_units(operation.details["weights"])
            history[operation.details["flow"]].append((landed[operation.id], units))
        loads = Counter()
        for flow, way, delays in ways:
            on_way = [p for p, path in enumerate(flow.paths) if path[: len(way)] == way]
            shares = [(at, sum(units[p] for p in on_way)) for at, units in history[flow.name]]
            for now in range(-1, max(landed.values()) + 16):
                most = max([it for at, it in shares if at <= now - delay][-1] for delay in delays)
                loads[way[-2:], now] += flow.rate_bps * most / WEIGHT_UNITS
        for (hop, _), load in loads.items():
            peaks[hop] = max(peaks[hop], load / network.link(*hop).capacity_bps)
    return peaks


def has_a_race(scenario, plan):
    def waits_for(later, earlier):
        parents = [it for it in plan.operations if it.id in later.after]
        return earlier in parents or any(waits_for(it, earlier) for it in parents)

    timings = list(every_timing(scenario, plan))
    for flow in scenario.problem.flows:
        for a, b in pairwise(it for it in plan.operations if it.details["flow"] == flow.name):
            gaps = [landed[b.id] - landed[a.id] for landed in timings]
            if not waits_for(b, a) and min(gaps) <= 0 <= max(gaps):
                return True
    return False


def with_one_write_late(plan):
    for late in plan.operations:
        moved = replace(late, wait_s=late.wait_s + TICK_S)
        yield Plan(tuple(moved if each is late else each for each in plan.operations))


def test_the_verdict_on_any_plan_is_that_of_brute_force():
    seen = Counter()
    for seed in range(80 * CASES):
        # Brute force knows no queues, so the links are too fast for one to hold any excess.
        scenario = random_scenario(seed, speed=100_000)
        plan = random_plan(scenario, seed)
        verdict = check_plan(scenario, plan)
        problems = [violation.problem for violation in verdict.violations]
        racing = has_a_race(scenario, plan)
        assert racing == any("either order" in problem for problem in problems), seed
        seen["racing" if racing else verdict.safe] += 1
        if not racing:
            peaks, found = peaks_by_brute_force(scenario, plan), verdict.details["peak_utilisation"]
            if found > max(peaks.values()) + 1e-6:
                # Between steps, a load that lasts for no time counts. A late write must show it.
                later = (peaks_by_brute_force(scenario, it) for it in with_one_write_late(plan))
                assert pytest.approx(found) in [max(each.values()) for each in later], seed
                seen["tie"] += 1
                continue
            assert found == pytest.approx(max(peaks.values())), seed
            named = {tuple(it.split('"')[1:4:2]) for it in problems if "can carry" in it}
            assert named == {hop for hop, peak in peaks.items() if peak > 1 + 1e-9}, seed
    assert min(seen[True], seen[False], seen["racing"]) >= 2
    assert seen["tie"] <= CASES // 3


def write(flow, weights, **keys):
    details = {"flow": flow, "weights": weights}
    switch = {"top": "A", "bottom": "S"}.get(flow, "A")
    return replace(Operation(flow, "split", switch, details=details), **keys)


def test_an_overload_comes_with_its_link_its_flows_and_an_order():
    scenario = load_scenario(SWAP)
    verdict = check_plan(scenario, make_plan(scenario, "oneshot"))
    assert verdict.details["peak_utilisation"] == pytest.approx(4 / 2.1)
    assert verdict.details["busiest_link"] == ["A", "p3"]
    first = verdict.violations[0]
    assert 'from "A" to "p3" can carry 4 Mbit/s' in first.problem
    assert '2 Mbit/s of "top"' in first.problem
    assert set(first.landed) == {"top@1", "bottom@1"}


def test_a_swap_is_safe_only_when_timed_to_the_nanosecond():
    scenario = load_scenario(SWAP)

    def overloaded(wait_s):
        top = write("top", [0, 0, 1, 0], wait_s=wait_s)
        verdict = check_plan(scenario, Plan((top, write("bottom", [0, 1, 0, 0]))))
        return [violation.problem.split('"')[3] for violation in verdict.violations[:1]]

    assert overloaded(0.1) == []
    assert overloaded(0.1 - 1e-9) == ["p3"]
    assert overloaded(0.1 + 1e-9) == ["p2"]


def without_waits(plan):
    return Plan([replace(operation, wait_s=0.0) for operation in plan.operations])


def test_a_plan_that_does_not_let_its_steps_drain_is_rejected():
    scenario = load_scenario(SWAP)
    plan = make_plan(scenario)
    assert check_plan(scenario, plan).safe
    assert "can carry" in check_plan(scenario, without_waits(plan)).violations[0].problem


def test_a_plan_too_tangled_to_decide_is_not_called_safe(monkeypatch):
    monkeypatch.setattr(entangled, "_EFFORT", 0.0)
    scenario = load_scenario(SWAP)
    verdict = check_plan(scenario, without_waits(make_plan(scenario)))
    assert "too many writes overlap" in verdict.violations[0].problem


def test_weights_are_judged_as_the_switch_rounds_them():
    scenario = parse_scenario("""
        format: 1
        topology: {links: [[A, B], [A, C, {capacity: 2Mbps}], [C, B]]}
        split:
          flows: [{name: top, rate: 3Mbps, from: A, to: B, old: [1, 0], new: [1, 0]}]
    """)

    def is_safe(weights):
        back = write("top", [1, 0], id="back", after=("top",), wait_s=1.0)
        return check_plan(scenario, Plan((write("top", weights), back))).safe

    assert is_safe([21846, 43690])
    assert not is_safe([1, 2])  # two thirds fit exactly, but become 43691 / 65536


def test_an_unfinished_plan_is_rejected():
    verdict = check_plan(load_scenario(SWAP), Plan((write("top", [0, 0, 0, 1]),)))
    assert [violation.problem.split(" ends")[0] for violation in verdict.violations] == [
        'flow "top"',
        'flow "bottom"',
    ]
    assert len(check_plan(load_scenario(SWAP), Plan(())).violations) == 2


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (write("tpo", [1, 0, 0, 0]), r'\.flow: no flow is called "tpo" \(did you mean "top"'),
        (write("top", [1, 0]), r"\.weights: .* 4 in all, not 2"),
        (write("top", [0, 0, 0, 0]), r'\.weights: the weights of flow "top" are all zero'),
        (write("top", [2, -1, 0, 0]), "negative weight"),
        (write("top", [float("nan"), 1, 0, 0]), r"\.weights\[0\]: .*finite"),
        (write("top", ["half", 1, 0, 0]), r"\.weights\[0\]: expected a number"),
        (write("top", None), r"\.weights: expected a list"),
        (write("top", [], details={}), 'the key "flow" is missing'),
        (write("top", [1, 0, 0, 0], switch="B"), r'\.switch: flow "top" is split at "A"'),
        (write("top", [1, 0, 0, 0], kind="policy"), r"\.kind: "),
        (write("top", [1, 0, 0, 0], start_by_s=1.0), r"\.start_by_s: "),
        (write("top", [1, 0, 0, 0], wait_s=1e308), r"\.wait_s: "),
    ],
)
def test_a_malformed_operation_is_refused_with_its_place(operation, message):
    with pytest.raises(PlacedError, match=r"^operations\[0\].*" + message):
        check_plan(load_scenario(SWAP), Plan((operation,)))
