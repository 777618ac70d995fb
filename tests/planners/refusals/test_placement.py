"""Planners that choose routes keep streams off overloaded links, and bursty streams apart."""

import pytest

from orchestrator import check_plan, make_plan
from planners.registry import settled
from tests.planners.refusals.support import harmless_plan, refusal, safe_plan
from topo.scenario import parse_scenario

THREE_WAYS = """
format: 1
topology:
  defaults: {capacity: 10Mbps, delay: 1ms, queue: 50}
  links: [[s, a], [a, d], [s, b], [b, d], [s, c], [c, e], [e, d], [d, far, {queue: 500}]]
"""
DRAIN = "drain: {links: [[s, a]]}\n"
PATHS = "paths: [[s, a, d], [s, b, d], [s, c, e, d]]"
CAMERAS = """
reroute:
  deadline: 1s
  flows:
    - {name: one, rate: 2Mbps, burst: 40, path: [s, a, d]}
    - {name: two, rate: 2Mbps, burst: 40, path: [s, b, d]}
"""


def last_paths(plan):
    moves = (operation for operation in plan.operations if operation.kind == "modify")
    return {move.details["flow"]: "".join(move.details["path"]) for move in moves}


@pytest.mark.parametrize("unrelated", [0, 200])
def test_a_drain_keeps_bursty_streams_apart(unrelated):
    others = (f"    - {{name: f{n}, rate: 5kbps, path: [d, far]}}\n" for n in range(unrelated))
    scenario = parse_scenario(THREE_WAYS + DRAIN + CAMERAS + "".join(others))
    assert last_paths((safe_plan if unrelated else harmless_plan)(scenario)) == {"one": "sced"}


def test_a_bursty_bystander_makes_way_for_a_stream_that_has_no_choice():
    confined = CAMERAS.replace("path: [s, a, d]", "paths: [[s, a, d], [s, b, d]]")
    plan = safe_plan(parse_scenario(THREE_WAYS + DRAIN + confined))
    assert last_paths(plan) == {"one": "sbd", "two": "sced"}


def test_a_split_flow_keeps_its_bursts_apart_from_another():
    flows = (
        f"split: {{flows: [{{name: one, rate: 2Mbps, burst: 40, {PATHS}, old: [1, 0, 0]}},\n"
        "  {name: two, rate: 2Mbps, burst: 40, paths: [[s, b, d]], old: [1]}]}"
    )
    scenario = parse_scenario(THREE_WAYS + DRAIN + flows)
    one, _ = settled(scenario, harmless_plan(scenario)).problem.parts["split"].flows
    assert one.new[2] > 2 * one.new[1]


def test_bursts_that_must_share_a_queue_are_told_the_queue_that_would_do():
    text = THREE_WAYS.replace(" [c, e],", "") + DRAIN + CAMERAS
    error = refusal(parse_scenario(text))
    assert (error.proved, "upper bound" in str(error)) == (False, True)
    queue = str(error).partition("A queue of ")[2].split()[0]
    safe_plan(parse_scenario(text.replace("queue: 50}", f"queue: {queue}}}")))


def test_rebalancing_keeps_bursty_streams_apart():
    # Alone on a link, "one" would bring the peak from 70% to 50% by either of the other ways.
    steady = "    - {name: steady, rate: 5Mbps, paths: [[s, a, d]]}\n"
    plan = safe_plan(parse_scenario(THREE_WAYS + CAMERAS + steady))
    assert (last_paths(plan), plan.details["load_after"]) == ({"one": "sced"}, 0.5)


@pytest.mark.parametrize("planner", ["rrsu", "rrsu-paper", "emcf"])
def test_rebalancing_brings_no_flow_onto_a_link_that_stays_overloaded(planner):
    # The peak would be least if "big" left s-b and "small" came, with s-b still overloaded.
    scenario = parse_scenario(
        THREE_WAYS
        + """
reroute:
  deadline: 1s
  flows:
    - {name: fixed, rate: 11Mbps, paths: [[s, b, d]]}
    - {name: big, rate: 5Mbps, paths: [[s, b, d], [s, c, e, d]]}
    - {name: hog, rate: 14Mbps, paths: [[s, a, d]]}
    - {name: small, rate: 2Mbps, paths: [[s, a, d], [s, b, d]]}
"""
    )
    plan = make_plan(scenario, planner)
    assert ("small" in last_paths(plan), check_plan(scenario, plan).violations) == (False, ())
    assert plan.details["lp_bound"] <= 1.4


def test_drains_does_not_call_a_row_unharmed_that_may_lose_packets(cli, tmp_path):
    # If "big" leaves s-a, the full queue there empties into a-d faster than that can take it.
    slower = THREE_WAYS.replace("[a, d]", "[a, d, {capacity: 8Mbps}]")
    (tmp_path / "net.yaml").write_text(
        slower + "reroute: {flows: [{name: big, rate: 6Mbps, path: [s, a, d]}, "
        "{name: small, rate: 5Mbps, path: [s, a]}]}"
    )
    rows = cli("drains", tmp_path / "net.yaml", "--json").json["drains"]
    bounds = [row["harm_bound"]["lost"] for row in rows if row["possible"]]
    said = cli("drains", tmp_path / "net.yaml").out
    assert (any(bounds), said.split()[0]) == (True, str(bounds.count(0)))
