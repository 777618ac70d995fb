from collections import Counter

import pytest

from orchestrator import UnsafeError, check_plan, make_plan, run_experiment
from planners.load.order import Order
from planners.registry import settled
from tests.planners.joint.cases import mixed_scenario
from tests.support import EXAMPLES, example
from topo.changes.inband.policy import next_hop
from topo.scenario import parse_scenario

RING = """
format: 1
topology:
  defaults: {capacity: 2Mbps, delay: 2ms, queue: 20}
  links: [[a, b], [b, z], [a, c], [c, z]]
  hosts: {h0: a, h1: z, ctl: a}
write_latency: [2ms, 20ms]
"""


def edited(name, *pairs):
    text = (EXAMPLES / f"{name}.yaml").read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return parse_scenario(text)


def clean_plan(scenario):
    """A plan that is safe, and that hurts nothing there or back."""
    plan = make_plan(scenario)
    assert check_plan(scenario, plan).harm_bound == {"lost": 0, "duplicated": 0}
    result = run_experiment(scenario, plan, backend="simulated", repeat=2)
    assert (result.exit_status, len(result.migrations), result.sent > 0) == (0, 2, True)
    return plan


def refusal(scenario):
    with pytest.raises(UnsafeError) as raised:
        make_plan(scenario)
    return str(raised.value)


def test_a_flow_makes_room_then_the_stream_and_the_routes_move_and_the_link_goes_down():
    scenario = example("drain-everything")
    plan = clean_plan(scenario)
    order = Order(plan.operations, scenario.write_latency)
    (modify,), (mark,), (down,) = (
        [at for at, it in enumerate(order.operations) if it.kind == kind]
        for kind in ("modify", "mark", "down")
    )
    policy = order.position["london"]
    assert all(map(order.precedes, (modify, mark, policy), (mark, policy, down)))
    assert order.operations[down].details == {"link": ["paris", "frankfurt"]}
    assert (plan.details["streams_moved"], plan.details["bystanders_moved"]) == (2, 1)
    assert "to make room" in plan.details["summary"][0]


def test_separate_plans_do_harm_together():
    scenario = example("drain-everything")
    result = run_experiment(scenario, make_plan(scenario, "separate"), backend="simulated")
    assert (result.safe, result.lost > 10, result.lost == result.queue_drops) == (False, True, True)


def test_no_bystander_moves_where_there_is_room():
    plan = clean_plan(edited("drain-everything", "3.2Mbps", "5Mbps"))
    assert (plan.details["streams_moved"], plan.details["bystanders_moved"]) == (1, 0)


def test_a_switch_is_drained_and_comes_back():
    scenario = edited("drain-everything", "links: [[paris, frankfurt]]", "switches: [paris]")
    assert Counter(each.kind for each in clean_plan(scenario).operations)["down"] == 2


def test_flows_swap_by_a_detour():
    plan = clean_plan(example("reroute-swap-by-detour"))
    moves = [each.details["path"][1] for each in plan.operations if each.kind == "modify"]
    assert (moves[0], sorted(moves[1:])) == ("d", ["b", "c"])


def test_without_the_detour_the_flows_and_their_links_are_named():
    said = refusal(edited("reroute-swap-by-detour", ", [a, d], [d, z]", ""))
    assert all(it in said for it in ('"f1"', '"f2"', 'from "a" to "b"', 'from "a" to "c"'))


def test_split_flows_swap_a_part_at_a_time():
    flows = ", ".join(
        f"{{name: {name}, rate: 1.5Mbps, paths: [[a, b, z], [a, c, z]], "
        f"old: {old}, new: {old[::-1]}}}"
        for name, old in (("x", [1, 0]), ("y", [0, 1]))
    )
    idle = "reroute: {flows: [{name: f, rate: 10kbps, path: [z, b, a], new: [z, c, a]}]}"
    plan = clean_plan(parse_scenario(f"{RING}split: {{flows: [{flows}]}}\n{idle}"))
    assert Counter(each.kind for each in plan.operations)["split"] >= 4


def test_a_split_flow_leaves_a_link_by_the_weights_that_fit():
    scenario = parse_scenario(
        RING.replace("[c, z]]", "[c, z], [a, z]]")
        + "drain: {links: [[a, z]]}\n"
        + "split: {flows: [{name: x, rate: 1.8Mbps, paths: [[a, z], [a, b, z], [a, c, z]], "
        + "old: [1, 0, 0]}]}\n"
        + "reroute: {flows: [{name: f, rate: 1Mbps, paths: [[a, b, z]]}, "
        + "{name: g, rate: 0.7Mbps, paths: [[a, c, z]]}]}"
    )
    (weights,) = (
        it.details["weights"] for it in clean_plan(scenario).operations if it.kind == "split"
    )
    assert (weights[0], 1.8 * weights[1] <= 1, 1.8 * weights[2] <= 1.3) == (0, True, True)


def test_sections_without_a_drain_rebalance_in_the_room_that_the_others_leave():
    scenario = parse_scenario(
        RING
        + "multicast: [{group: 232.1.1.1, source: h0, rate: 0.2Mbps, "
        + "old: [[h0, a, b, z, h1]], new: [[h0, a, c, z, h1]]}]\n"
        + "reroute: {deadline: 1s, flows: [{name: f, rate: 0.8Mbps, path: [a, b, z]}, "
        + "{name: g, rate: 0.7Mbps, path: [a, b, z]}]}"
    )
    kinds = Counter(each.kind for each in clean_plan(scenario).operations)
    assert (kinds["modify"], kinds["mark"]) == (1, 1)


def test_kept_pairs_move_and_rules_that_drop_still_drop():
    scenario = parse_scenario(
        RING
        + "drain: {links: [[b, z]]}\n"
        + "inband: {controller: ctl, replies: true, keep: [{between: [h0, h1]}],\n"
        + "  old: {a: [{to: h1, from: ctl, drop: true}]}, weights: {old: {links: [[a, c, 2]]}}}"
    )
    new = settled(scenario, clean_plan(scenario)).problem.parts["inband"].new["a"]
    assert (next_hop(new, "h1", "h0"), next_hop(new, "h1", "ctl")) == ("c", None)


def test_a_hop_by_hop_flow_keeps_its_firewall():
    scenario = parse_scenario(
        RING.replace("[c, z]]", "[c, z], [a, z], [b, c]]")
        + "drain: {links: [[a, b]]}\n"
        + "unicast: [{name: web, rate: 0.5Mbps, old: [h0, a, b, z, h1], through: [b]}]\n"
        + "inband: {controller: ctl, replies: true, weights: {}}"
    )
    (flow,) = settled(scenario, clean_plan(scenario)).problem.parts["unicast"].flows
    assert flow.new == ("h0", "a", "c", "b", "z", "h1")


def test_a_second_uplink_takes_over_from_a_drained_switch():
    scenario = parse_scenario(
        RING.replace("ctl: a", "ctl: [b, c]")
        + "drain: {switches: [b]}\n"
        + "reroute: {flows: [{name: f, rate: 1Mbps, path: [a, b, z]}]}\n"
        + "inband: {controller: ctl, replies: true, weights: {}}"
    )
    assert "modify" in {each.kind for each in clean_plan(scenario).operations}


@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        (("3.2Mbps", "2.2Mbps"), ["4.8 Mbit/s must cross the links", "short by 400 kbit/s"]),
        (("3.2Mbps", "2.7Mbps"), ["cannot be packed", "falls short by 100 kbit/s"]),
        (("links: [[paris, frankfurt]]", "switches: [frankfurt]"), ['to "viewer"', "2 Mbit/s"]),
        (("frankfurt, viewer]]}", "frankfurt, viewer]], new: {}}"), ["which is drained"]),
    ],
)
def test_an_impossible_drain_names_its_cause(pairs, words):
    said = refusal(edited("drain-everything", *pairs))
    assert [each for each in words if each not in said] == [], said


def test_a_drain_that_would_lock_a_switch_out_is_refused():
    scenario = parse_scenario(
        RING.replace("[c, z]]", "[c, z], [z, far]]")
        + "drain: {links: [[z, far]]}\ninband: {controller: ctl, weights: {}}"
    )
    assert 'locked out of "far"' in refusal(scenario)


def test_a_detour_may_use_the_link_that_is_to_be_drained():
    scenario = mixed_scenario(783, kinds=("multicast", "reroute"), most_switches=5, tight=False)
    assert check_plan(scenario, make_plan(scenario)).safe
