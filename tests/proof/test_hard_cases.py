"""Plans that look harmless and are not. Each is refused, and the queue that is named does do."""

import re

import pytest

from orchestrator import Plan, check_plan, make_plan, run_experiment
from tests.proof.plans import (
    gate,
    mark,
    operation,
    policy,
    problems,
    scenario_of,
    simulate,
    with_queue,
)
from topo.scenario import parse_scenario

LAP = """
topology:
  links:
    [[w, x, {delay: 300ms}], [x, y, {capacity: 5Mbps, queue: QUEUE}], [y, z, {delay: 100ms}],
     [z, x], [z, t], [y, t]]
  hosts: {ctl: [y, z], h1: w, h2: t}
inband:
  controller: ctl
  replies: false
  keep: [{between: [h1, h2], rate: 500pps}]
  weights: {}
  old: {x: [{to: h2, out: y}], y: [{to: h2, out: z}], z: [{to: h2, out: t}]}
  new: {y: [{to: h2, out: t}], z: [{to: h2, out: x}]}
"""
SHARE = """
topology:
  links: [[s, a, {capacity: 4.701Mbps, queue: QUEUE}], [s, b], [a, d], [b, d]]
split:
  flows: [{name: f, rate: 10Mbps, paths: [[s, a, d], [s, b, d]], old: [0, 1], new: [0.47, 0.53]}]
"""
SHARE_PLAN = [
    operation(name, "split", "s", *after, wait=len(after), flow="f", weights=[0.47, 0.53])
    for name, *after in (["first"], ["again", "first"])
]
BURST_TWICE = """
topology:
  links:
    [[s, far], [far, d, {delay: 40ms}], [s, near], [near, d], [d, e], [e, f], [e, slow],
     [slow, f, {delay: 100ms}], [f, g, {capacity: 8.1Mbps, queue: QUEUE}]]
  hosts: {h0: s, h1: g, h2: f}
multicast:
  - {group: 232.1.1.1, source: h0, rate: 4Mbps, old: [[h0, s, far, d, e, f, g, h1]],
     new: [[h0, s, near, d, e, slow, f, g, h1]]}
  - {group: 232.1.1.2, source: h2, rate: 4Mbps, old: [[h2, f, g, h1]], new: [[h2, f, g, h1]]}
"""
BURST_TWICE_PLAN = [
    *map(gate, ("add h0 s near", "add s near d", "add d e slow", "add e slow f")),
    gate("arm near d e", token=1),
    mark("s", "add s>near", "add near>d", "arm d>e", wait=0.15),
    gate("replace near d e", "mark 1"),
    gate("delete h0 s far", "replace d>e"),
    gate("delete s far d", "replace d>e"),
    gate("replace slow f g", "add e>slow", "add slow>f", wait=0.2),
    gate("delete d e f", "replace f>g"),
]
BEHIND_A_CROWD = """
topology:
  links: [[s, d, {capacity: 12.6Mbps}], [d, e, {capacity: 8.02Mbps, queue: QUEUE}]]
  hosts: {h0: s, h1: e, h2: d}
multicast:
  - {group: 232.1.1.1, source: h0, rate: 8Mbps, old: [[h0, s, d, h2]],
     new: [[h0, s, d, h2], [h0, s, d, e, h1]]}
""" + "".join(
    f"  - {{group: 232.1.2.{it}, source: h0, rate: {it}pps, receivers: [h2], new: {{}}}}\n"
    for it in range(21, 37)
)
JOIN = [gate("add s d e"), gate("add d e h1")]
FLOODED_MARKER = """
topology:
  links:
    [[s, d, {capacity: 8Mbps, queue: 100}], [d, e, {capacity: 15.1Mbps, queue: QUEUE}], [t, d],
     [t, e]]
  hosts: {h0: s, h1: e, h2: t, h3: e, h4: d}
multicast:
  - {group: 232.1.1.1, source: h2, rate: 8Mbps, old: [[h2, t, e, h3]], new: [[h2, t, d, e, h3]]}
  - {group: 232.1.1.2, source: h0, rate: 7Mbps, old: [[h0, s, d, e, h1]], new: [[h0, s, d, e, h1]]}
  - {group: 232.1.1.3, source: h0, rate: 2Mbps, old: [[h0, s, d, h4]], new: []}
"""
FLOODED_MARKER_PLAN = [
    gate("delete h0 s d", wait=1, group="232.1.1.3"),
    gate("delete s d h4", "delete s>d", group="232.1.1.3"),
    *map(gate, ("add h2 t d", "add t d e")),
    gate("arm d e h3", token=1),
    mark("t", "add t>d", "add d>e", "arm e>h3", wait=1.3),
    gate("replace d e h3", "mark 1"),
    gate("delete h2 t e", "replace e>h3"),
]
SWAP_PATHS = """
topology:
  links:
    [[s, far], [far, d, {delay: 40ms}], [s, near], [near, d], [d, e, {capacity: RATE, queue: 25}]]
  hosts: {h0: s, h1: e}
write_latency: [0, 200ms]
multicast:
  - {group: 232.1.1.1, source: h0, rate: 4Mbps, old: [[h0, s, far, d, e, h1]],
     new: [[h0, s, near, d, e, h1]]}
  - {group: 232.1.1.2, source: h0, rate: 4Mbps, old: [[h0, s, near, d, e, h1]],
     new: [[h0, s, far, d, e, h1]]}
"""
DETOUR = """
topology:
  links: [[a, t], [a, b], [b, t], [b, c, {delay: 600ms}], [c, t]]
  hosts: {ctl: [a, b], h1: a, h2: t}
inband:
  controller: ctl
  replies: false
  keep: [{between: [h1, h2], rate: 500pps}]
  weights: {}
  old: {a: [{to: h2, out: t}], b: [{to: h2, out: c}], c: [{to: h2, out: t}]}
  new: {a: [{to: h2, out: b}], b: [{to: h2, out: t}]}
"""


@pytest.mark.parametrize(
    ("text", "operations", "queue", "seed"),
    [
        pytest.param(LAP, [policy("y"), policy("z", "y")], 8, 0, id="a link crossed twice"),
        pytest.param(SHARE, SHARE_PLAN, 3, 0, id="the clumps of a split"),
        pytest.param(BURST_TWICE, BURST_TWICE_PLAN, 25, 3, id="a burst that a jump repeats"),
        pytest.param(BEHIND_A_CROWD, JOIN, 2, 0, id="bunched by an earlier queue"),
    ],
)
def test_a_queue_that_overflows_is_refused(text, operations, queue, seed):
    short = with_queue(text, queue)
    (found,) = problems(short, operations)
    assert simulate(short, operations, seed=seed, force=True).queue_drops > 0
    enough = with_queue(text, re.search(r"A queue of (\d+) packets would do", found)[1])
    result = simulate(enough, operations, seed=seed)
    assert (result.lost, result.lost_to_overload, result.proof_contradicted) == (0, 0, False)


@pytest.mark.parametrize(
    "text",
    [
        SHARE.replace("old: [0, 1]", "old: [0.47, 0.53]"),
        BEHIND_A_CROWD.replace("old: [[h0, s, d, h2]]", "old: [[h0, s, d, h2], [h0, s, d, e, h1]]"),
    ],
    ids=["split", "multicast"],
)
def test_an_uneven_pace_that_is_there_anyway_is_not_charged(text):
    result = simulate(with_queue(text, 1), [])
    assert (result.lost, result.lost_to_overload > 0) == (0, True)
    assert "its packets come at an uneven pace" in result.warnings[0]


def test_a_link_that_can_overflow_anyway_may_not_get_more():
    text = SHARE.replace("old: [0, 1]", "old: [0.4, 0.6]")
    (found,) = problems(with_queue(text, 1), SHARE_PLAN)
    assert "A queue of 9 packets would do" in found


def test_the_clumps_of_several_flows_add_up():
    second = "name: g, rate: 5Mbps, paths: [[s, a, d], [s, b, d]], old: [.5, .5], new: [.5, .5]"
    text = SHARE.replace("flows: [", f"flows: [{{{second}}}, ")
    (found,) = problems(with_queue(text.replace("4.701M", "7.201M"), 12), SHARE_PLAN)
    assert "A queue of 18 packets would do" in found


def test_a_marker_may_not_cross_a_link_that_an_emptying_queue_floods():
    short = with_queue(FLOODED_MARKER, 6)
    (found,) = problems(short, FLOODED_MARKER_PLAN)
    assert 'from "d" to "e", which an overloaded link can flood' in found
    assert simulate(short, FLOODED_MARKER_PLAN, force=True).markers_resent
    for text, queue in ((FLOODED_MARKER, 103), (FLOODED_MARKER.replace("15.1M", "23M"), 6)):
        assert problems(with_queue(text, queue), FLOODED_MARKER_PLAN) == []
    assert problems(with_queue(FLOODED_MARKER, 102), FLOODED_MARKER_PLAN)


def test_the_way_back_waits_for_the_queues_to_empty():
    scenario = scenario_of(SWAP_PATHS.replace("RATE", "8.05Mbps"))
    assert check_plan(scenario, make_plan(scenario)).settle_s == pytest.approx(3.2, abs=0.1)
    assert run_experiment(scenario, backend="simulated", repeat=2).lost == 0


def test_a_queue_that_never_empties_is_named_as_the_cause():
    scenario = scenario_of(SWAP_PATHS.replace("RATE", "8Mbps").replace("200ms", "1s"))
    result = run_experiment(scenario, backend="simulated", repeat=2)
    assert (result.migrations[0].lost, result.lost > 0) == (0, True)
    assert not result.proof_contradicted
    assert "too full to empty its queue between migrations" in result.warnings[0]


def test_a_run_waits_for_packets_on_a_route_of_neither_policy():
    result = simulate(scenario_of(DETOUR), [policy("a"), policy("b", "a", wait=0.05)])
    assert (result.lost, result.reordered > 0) == (0, True)


def test_a_run_waits_for_packets_that_go_round_again():
    verdict = check_plan(
        with_queue(LAP.replace("5Mbps", "50Mbps"), 50), Plan([policy("y"), policy("z", "y")])
    )
    assert verdict.settle_s >= 0.3 + 0.1 + 2 * 0.1  # two switches change, so two more laps


def test_control_traffic_on_an_overloaded_link_is_not_proved():
    scenario = parse_scenario("""
format: 1
topology:
  defaults: {capacity: 700kbps, queue: 5}
  links: [[a, b], [b, c], [a, c]]
  hosts: {ctl: a, h0: a, h1: b}
inband:
  controller: ctl
  keep: [{between: [h0, h1], rate: 100pps}]
  weights: {new: {links: [[b, c, 9]]}}
""")
    warnings = check_plan(scenario, make_plan(scenario)).warnings
    assert 'packets cross the link from "a" to "b", which is overloaded' in warnings[-1]
