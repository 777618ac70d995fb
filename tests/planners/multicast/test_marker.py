import random
from collections import Counter
from dataclasses import replace

import pytest

from planners.registry import check_plan, make_plan
from tests.planners.multicast.cases import CASES, example, random_scenario, scenario_of
from tests.planners.multicast.oracles import PacketRun, without_edge


def two_diamonds():
    shared = {"s": "h", "y": "x", "h1": "z"}
    old = shared | {"a": "s", "x": "a", "c": "y", "z": "c"}
    return scenario_of(old, shared | {"b": "s", "x": "b", "d": "y", "z": "d"})


def test_marker_is_the_default_and_needs_no_clock():
    plan = make_plan(example("skew"))
    assert (plan.planner, plan.rounds, plan.update_time_s) == ("marker", 1, 0.04)
    assert {each.id: each.after for each in plan.operations if each.after} == {
        "mark:1": ("add:s>far", "add:far>d", "arm:d>h1"),
        "replace:d>h1": ("mark:1",),
        "delete:near>d": ("mark:1",),
        "delete:s>near": ("mark:1",),
    }
    assert not any(each.wait_s for each in plan.operations)


def test_handovers_side_by_side_share_a_marker():
    plan = make_plan(example("drain"))
    assert [each.details["token"] for each in plan.operations if each.kind == "arm"] == [1, 1]


def test_handovers_in_series_share_a_round_but_not_a_marker():
    scenario = two_diamonds()
    plan = make_plan(scenario)
    assert (plan.rounds, plan.details) == (1, {"markers": 2})
    assert all(PacketRun(scenario, plan, seed).exact for seed in range(30))


def test_the_checker_sees_a_marker_swallowed_above_the_fork():
    scenario = two_diamonds()
    plan = make_plan(scenario)
    first = [each.id for each in plan.operations if each.kind in ("add", "arm")]
    merged = [
        replace(
            each,
            details={**each.details, "token": 1} if each.kind == "arm" else each.details,
            after=first if each.kind == "mark" else ("mark:1",) * bool(each.after),
        )
        for each in plan.operations
        if each.id != "mark:2"
    ]
    broken = replace(plan, operations=merged)
    (violation,) = check_plan(scenario, broken).violations
    assert 'the gate from "x" to "y" swallows it' in violation.problem
    assert not PacketRun(scenario, broken, 0).finished


@pytest.mark.parametrize("name", ["skew", "three-rounds", "mixed-switch", "b4"])
def test_the_examples_are_exact_where_shifter_is_not(name):
    scenario = example(name)
    for planner, exact in (("marker", True), ("shifter", False)):
        plan = make_plan(scenario, planner)
        assert check_plan(scenario, plan).details["exact"] is exact
        assert all(PacketRun(scenario, plan, seed).exact for seed in range(5)) is exact


def test_random_trees_are_exact_whatever_the_delays():
    rounds = Counter()
    for seed in range(80 * CASES):
        scenario = random_scenario(seed, sites=3 + seed % 8, groups=1)
        plan = make_plan(scenario)
        assert PacketRun(scenario, plan, seed).exact, seed
        rounds[plan.rounds] += 1
    assert max(rounds) >= 4


def test_a_weakened_plan_is_rejected_or_still_exact():
    outcomes = Counter()
    for seed in range(100 * CASES):
        rng, scenario = random.Random(seed), random_scenario(seed, sites=6, groups=1)
        plan = make_plan(scenario)
        marks = {each.id for each in plan.operations if each.kind == "mark"}
        edges = [
            (each, earlier)
            for each in plan.operations
            for earlier in each.after
            if each.kind == "delete" or (each.id in marks and not earlier.startswith("arm"))
        ]
        if edges:
            weakened = without_edge(plan, *rng.choice(edges))
            safe = check_plan(scenario, weakened).safe
            assert not safe or all(PacketRun(scenario, weakened, n).exact for n in range(3)), seed
            outcomes[safe] += 1
    assert outcomes[False] > outcomes[True] > 0


def test_two_rounds_cannot_overlap():
    scenario = example("b4")
    plan = make_plan(scenario)
    second = next(each for each in plan.operations if each.id == "mark:2")
    broken = without_edge(plan, second, "mark:1")
    (violation,) = check_plan(scenario, broken).violations
    assert "can change meanwhile" in violation.problem
    assert not all(PacketRun(scenario, broken, seed).exact for seed in range(30))
