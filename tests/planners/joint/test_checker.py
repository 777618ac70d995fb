"""Plans of the drain example, each spoiled in one way."""

from dataclasses import replace
from functools import cache

import pytest

from orchestrator import InputError, Operation, Plan, check_plan, make_plan, run_experiment
from tests.planners.joint.test_planner import RING, edited
from tests.support import example
from topo.scenario import parse_scenario

DRAIN = example("drain-everything")
DOWN = "down:paris>frankfurt"


@cache
def operations():
    return tuple(make_plan(DRAIN).operations)


def changed(name, **keys):
    assert name in {each.id for each in operations()}
    return Plan([replace(it, **keys) if it.id == name else it for it in operations()])


def without(unwanted, given=None):
    """The plan without some operations. Those that waited for one wait for what it waited for."""
    kept, stands_for = [], {}
    for each in given or operations():
        after = tuple({it: 0 for name in each.after for it in stands_for.get(name, [name])})
        if unwanted(each):
            stands_for[each.id] = after
        else:
            kept.append(replace(each, after=after))
    return Plan(kept)


def problems(plan, scenario=DRAIN):
    return "\n".join(each.problem for each in check_plan(scenario, plan).violations)


def test_a_counter_example_mixes_kinds():
    hasty = Plan([replace(it, after=()) if it.kind == "add" else it for it in operations()])
    found = problems(hasty)
    assert '2 Mbit/s of "232.1.1.1", 1.4 Mbit/s of' in found


def test_a_link_that_goes_down_too_soon_loses_what_is_on_it():
    scenario = parse_scenario(
        RING.replace("2ms, queue", "80ms, queue")
        + "drain: {links: [[b, z]]}\nreroute: {flows: [{name: f, rate: 1Mbps, path: [a, b, z]}]}"
    )
    moves = make_plan(scenario).operations[:-1]
    for wait_s, is_safe in ((0.0, False), (0.1, False), (0.17, True)):
        down = Operation("down", "down", "b", ("modify:f",), wait_s, {"link": ["b", "z"]})
        plan = Plan([*moves, down])
        assert ("holds packets" not in problems(plan, scenario)) == is_safe
        result = run_experiment(scenario, plan, backend="simulated", force=True)
        assert (result.safe, result.lost == 0, result.queue_drops) == (is_safe, is_safe, 0)
    early = Plan([*moves, replace(down, after=())])
    assert 'before "modify:f" has moved "f"' in problems(early, scenario)


def test_with_inband_a_link_goes_down_after_every_write():
    assert "can go down before the write" in problems(changed(DOWN, after=("london",)))


@pytest.mark.parametrize(
    ("unwanted", "words"),
    [
        (lambda it: it.kind == "down", 'never takes the link from "paris" to "frankfurt" down'),
        (lambda it: "group" in it.details, '"232.1.1.1" ends on the link from "paris"'),
        (lambda it: it.kind == "policy", 'the controller is locked out of "frankfurt"'),
        (lambda it: it.id == "delete:london>paris", "232.1.1.1: "),
    ],
)
def test_a_plan_must_finish_the_drain(unwanted, words):
    assert words in problems(without(unwanted))


def test_a_write_needs_its_switch_to_be_reachable_at_that_moment():
    scenario = parse_scenario(
        RING
        + "reroute: {flows: [{name: f, rate: 1Mbps, path: [a, b, z], new: [a, c, z]}]}\n"
        + "inband: {controller: ctl, weights: {}, old: {a: [{to: c, drop: true}]}, new: {a: []}}"
    )
    plan = make_plan(scenario)
    assert plan.operations[0].kind == "policy"
    hasty = Plan([replace(it, after=()) if it.kind == "insert" else it for it in plan.operations])
    assert 'when the controller cannot reach "c"' in problems(hasty, scenario)


def test_a_marker_needs_its_reports_to_get_through():
    scenario = parse_scenario(
        RING
        + "multicast: [{group: 232.1.1.1, source: h0, rate: 0.2Mbps, "
        + "old: [[h0, a, b, z, h1]], new: [[h0, a, c, z, h1]]}]\n"
        + "inband: {controller: ctl, replies: true, weights: {}, old: {}, "
        + "new: {b: [{to: ctl, from: z, drop: true}]}}"
    )
    plan = make_plan(scenario)
    at_z = tuple(it.id for it in plan.operations if it.kind == "arm")
    early = Plan([replace(it, after=at_z) if it.kind == "policy" else it for it in plan.operations])
    assert problems(plan, scenario) == ""
    assert '"mark:1" can be sent when the answers of "z" do not' in problems(early, scenario)


def test_the_writes_of_every_kind_take_places_in_the_queues():
    found = problems(Plan(operations()), edited("drain-everything", "queue: 20", "queue: 6"))
    assert "the controller's writes" in found


def test_the_moves_of_one_flow_must_be_in_order_and_end_on_its_target():
    scenario = example("reroute-swap-by-detour")
    given = make_plan(scenario).operations
    last = [it for it in given if it.kind == "modify"][-1]
    loose = Plan([replace(it, after=last.after[:1]) if it is last else it for it in given])
    assert "can land in either order" in problems(loose, scenario)
    assert "ends on a > d > z" in problems(without(lambda it: it is last, given), scenario)


def test_nothing_in_a_drain_may_be_skipped():
    modify = next(it.id for it in operations() if it.kind == "modify")
    assert "can be skipped" in problems(changed(modify, start_by_s=1.0))


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        (DOWN, {"details": {}}, 'the key "link" is missing'),
        (DOWN, {"details": {"link": "paris"}}, "as two names"),
        (DOWN, {"details": {"link": ["paris", "london"]}}, "not one that the scenario drains"),
        (DOWN, {"kind": "up"}, "is not down"),
        ("mark:1", {"details": {"token": 1}}, "no section owns this operation"),
        ("mark:1", {"details": {"group": "232.9.9.9", "token": 1}}, "has no group"),
        ("london", {"details": {"via": "london", "rules": [{"out": "viewer"}]}}, "no link joins"),
        ("london", {"details": {"via": "london", "rules": 7}}, "rules"),
    ],
)
def test_a_fault_is_placed_in_the_whole_plan(name, keys, words):
    index = [each.id for each in operations()].index(name)
    with pytest.raises(InputError, match=rf"operations\[{index}\].*{words}"):
        check_plan(DRAIN, changed(name, **keys))
