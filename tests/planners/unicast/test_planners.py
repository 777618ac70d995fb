import json
from dataclasses import replace

import pytest

from examples.sweeps.path_pairs import bit_reversal_paths, hard_paths, random_paths
from planners.registry import check_plan, make_plan
from tests.planners.unicast.cases import flow_of, scenario_of
from tests.support import example
from topo.errors import InputError, UnsafeError
from topo.scenario import parse_scenario


def safe_plan(scenario, planner=None, **options):
    plan = make_plan(scenario, planner, **options)
    assert check_plan(scenario, plan).violations == ()
    return plan


def awaited(plan):
    by_id = {it.id: it.switch for it in plan.operations}
    return {it.switch: {by_id[id] for id in it.after} for it in plan.operations}


@pytest.mark.parametrize("planner", ["unicast", "unicast-optimal"])
def test_the_firewall_changes_first(planner):
    plan = safe_plan(example("unicast-waypoint"), planner)
    assert (plan.rounds, plan.details["extra_rules"]) == (3, 0)
    assert awaited(plan) == {"fw": set(), "b": {"fw"}, "s": {"b"}}


def test_without_an_order_the_default_tunnels_and_the_optimal_refuses():
    scenario, conflict = (
        example("unicast-no-order"),
        'exists: the switches "s", "a" are in conflict.',
    )
    plan = safe_plan(scenario)
    assert (plan.details["tunnelled"], plan.details["extra_rules"]) == (["web"], 5)
    assert conflict in plan.details["reason"]
    with pytest.raises(UnsafeError, match=conflict):
        make_plan(scenario, "unicast-optimal")


@pytest.mark.parametrize(("switches", "fewest", "peacock"), [(8, 3, 5), (512, 4, 7)])
def test_the_hard_instances(switches, fewest, peacock):
    scenario = parse_scenario(json.dumps(hard_paths(0, switches)))
    best = safe_plan(scenario, "unicast-optimal")
    assert (best.rounds, best.details["optimal"]) == (fewest, True)
    assert [safe_plan(scenario, it).rounds for it in ("unicast", "peacock")] == [fewest, peacock]
    assert sum(len(it.after) for it in best.operations) < 3 * switches


def test_a_search_that_runs_out_of_time_claims_nothing():
    scenario = parse_scenario(json.dumps(hard_paths(0, 64)))
    plan = safe_plan(scenario, "unicast-optimal", time_limit_s=1e-9)
    assert (plan.rounds, plan.details["optimal"], plan.details["lower_bound"]) == (4, False, 3)
    with pytest.raises(UnsafeError, match="too short to find a safe order or to prove"):
        make_plan(example("unicast-no-order"), "unicast-optimal", time_limit_s=1e-9)
    quick = safe_plan(example("unicast-no-order"), time_limit_s=1e-9)
    assert "no safe order was found" in quick.details["reason"]


@pytest.mark.parametrize("rule", [{"waypoints": 2}, {"loop_freedom": "strong"}])
@pytest.mark.parametrize("switches", [60, 600])
def test_large_plans_are_proved(switches, rule):
    scenario = parse_scenario(json.dumps(random_paths(1, switches, **rule)))
    assert safe_plan(scenario).rounds > 2


def test_strong_loop_freedom_always_has_an_order():
    keys = hard_paths(0, 2048)
    keys["unicast"][0]["loop_freedom"] = "strong"
    assert safe_plan(parse_scenario(json.dumps(keys))).details["tunnelled"] == []


def test_a_switch_waits_only_for_what_it_must():
    plan = safe_plan(scenario_of(flow_of("sabcdefgt", "sbacedfxt")))
    assert plan.rounds == 2
    waits = {switch: earlier for switch, earlier in awaited(plan).items() if earlier}
    assert waits == {"b": {"a"}, "e": {"d"}, "f": {"x"}, "g": {"f"}}


def test_a_flow_waits_for_the_room_that_another_leaves():
    flows = flow_of("sat", "sbt", "one", 6e5), flow_of("sbt", "sct", "two", 6e5)
    plan = safe_plan(scenario_of(*flows, capacity_bps=1e6))
    (move,) = (it for it in plan.operations if it.id == "route:one:s")
    assert "route:two:s" in move.after
    assert (plan.rounds, plan.details["tunnelled"]) == (2, [])
    swap = flows[0], replace(flows[1], new=("two-from", *"sat", "two-to"))
    with pytest.raises(UnsafeError, match="capacity"):
        make_plan(scenario_of(*swap, capacity_bps=1e6))


def test_a_mix_of_paths_that_would_outlast_the_time_to_live_goes_by_tunnel():
    first, second = ([f"{name}{it}" for it in range(200)] for name in "ab")
    scenario = scenario_of(flow_of(["s", *first, "m", "t"], ["s", "m", *second, "t"]))
    assert "time to live" in safe_plan(scenario).details["reason"]
    (violation,) = check_plan(scenario, make_plan(scenario, "peacock")).violations
    assert "may cross up to 403 switches" in violation.problem


def test_names_with_colons_get_distinct_ids():
    flows = flow_of(["s", "b:c", "t"], "st", "a"), flow_of("sct", "st", "a:b")
    assert len({it.id for it in safe_plan(scenario_of(*flows)).operations}) == 4


def test_a_new_path_that_someone_else_chose_must_keep_the_rule():
    with pytest.raises(UnsafeError, match='the new path of flow "f" skips "a"'):
        make_plan(scenario_of(flow_of("sat", "sbt", through=("a",))))


def test_wayup_needs_one_waypoint():
    with pytest.raises(InputError, match='flow "f" has 0'):
        make_plan(scenario_of(flow_of("sat", "sbt")), "wayup")


@pytest.mark.parametrize(("switches", "rounds"), [(32, 9), (128, 13), (512, 17)])
def test_peacock_needs_ever_more_rounds_for_bit_reversal(switches, rounds):
    scenario = parse_scenario(json.dumps(bit_reversal_paths(0, switches)))
    assert make_plan(scenario, "peacock").rounds == rounds
