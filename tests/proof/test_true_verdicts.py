"""Whole scenarios whose verdict depends on the queue rule, set against the simulator."""

import pickle
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

from orchestrator import (
    Plan,
    UnsafeError,
    check_plan,
    load_plan,
    load_scenario,
    make_plan,
    run_experiment,
)
from planners.load.premises import rests_on
from tests.proof.plans import least_queue, operation, problems, scenario_of, with_queue
from tests.support import example

FAULTS = Path(__file__).parent / "faults"


def fault(name):
    return load_scenario(FAULTS / f"{name}.yaml")


def with_links(scenario, change):
    links = tuple(change(link) if link.capacity_bps else link for link in scenario.network.links)
    return replace(scenario, network=replace(scenario.network, links=links))


def queues_of(scenario, queue):
    return with_links(scenario, lambda link: replace(link, queue=queue))


def named_queue(scenario):
    with pytest.raises(UnsafeError) as refusal:
        make_plan(scenario)
    assert not refusal.value.proved
    return int(re.search(r"A queue of (\d+) packets would do", str(refusal.value))[1])


def run(scenario, plan=None, **options):
    return run_experiment(scenario, plan, backend="simulated", **options)


def test_the_worked_example_of_the_docs():
    short = fault("short-queue")
    assert named_queue(short) == 2
    enough = queues_of(short, 2)
    plan = make_plan(enough)
    assert check_plan(enough, plan).overflow_chance == 0
    assert run(enough, plan).queue_drops == 0
    assert run(short, plan, force=True).lost > 0


def test_two_thousand_streams_need_a_longer_queue_than_four_hundred():
    scenario = fault("many-streams")
    plan = make_plan(queues_of(scenario, 5000))
    (found,) = check_plan(scenario, plan).violations
    queue = int(re.search(r"A queue of (\d+) packets would do", found.problem)[1])
    assert 100 < queue < 160
    verdict = check_plan(queues_of(scenario, queue), plan)
    assert verdict.safe
    assert 0 < verdict.overflow_chance <= 1e-7
    assert "chance of at most" in rests_on(verdict)[1]


@pytest.mark.nightly
def test_two_thousand_streams_lose_nothing_with_the_queue_that_is_named():
    scenario = fault("many-streams")
    enough = queues_of(scenario, named_queue(scenario))
    plan = make_plan(enough)
    assert run(enough, plan, seed=1).queue_drops == 0
    assert run(scenario, plan, seed=1, force=True).lost > 0


def test_the_writes_of_other_kinds_are_paced_where_a_queue_needs_it():
    scenario = fault("control-burst")
    assert run(scenario, repeat=2).queue_drops == 0
    hasty = make_plan(queues_of(scenario, 500))
    found = check_plan(scenario, hasty).violations
    assert "the controller's writes" in found[0].problem
    assert run(scenario, hasty, force=True).queue_drops > 0


STAR = """
topology:
  defaults: {capacity: 2Mbps, delay: 1ms, queue: 6}
  links: [[c, m], [m, a], [m, b], [m, d], [m, e], [m, f], [a, b], [b, d], [d, e], [e, f]]
  hosts: {ctl: c, h1: c, h2: m}
frame_size: 100
inband:
  controller: ctl
  keep: [{between: [h1, h2], rate: 2000pps}]
  weights: {new: {links: [[a, b, 9], [b, d, 9], [d, e, 9], [e, f, 9]]}}
"""


def test_policy_writes_are_paced_too():
    scenario = scenario_of(STAR)
    plan, hasty = make_plan(scenario), make_plan(queues_of(scenario, 500))
    assert plan.rounds > hasty.rounds
    assert not check_plan(scenario, hasty).safe
    assert run(scenario, plan).queue_drops == 0


def test_no_write_waits_for_a_burst_that_may_come_at_any_time():
    scenario = scenario_of("""
topology:
  defaults: {capacity: 6.4Mbps, delay: 2ms, queue: 30}
  links: [[a, b], [a, d, {queue: 6, capacity: 64Mbps}], [b, c], [b, d, {delay: 5ms}], [c, d]]
  hosts: {ctl: a, h1: a, h2: c}
inband:
  controller: ctl
  keep: [{between: [h1, h2], rate: 100pps, burst: 2}]
  weights: {old: {links: [[a, b, 9], [b, c, 5]]}, new: {links: [[a, d, 9], [c, d, 3]]}}
""")
    assert make_plan(scenario).update_time_s < 60


# "big" and "small" overload x-y. "video" starts on a path of its own.
OVERLOADED = """
topology:
  defaults: {capacity: 10Mbps}
  links: [[x, y, {capacity: 2Mbps, queue: 10}], [x, z], [z, y], [x, p], [p, y]]
reroute:
  deadline: 9s
  flows:
    - {name: big, rate: 2Mbps, path: [x, y], paths: [[x, p, y]]}
    - {name: small, rate: SMALL, path: [x, y], paths: [[x, p, y]]}
    - {name: video, rate: 0.5Mbps, path: [x, z, y], paths: [[x, y]]}
"""


def exchange(leaving, wait):
    away = {"flow": leaving, "path": list("xpy")}
    return [
        operation("in", "insert", "p", **away),
        operation("out", "modify", "x", "in", **away),
        operation("on", "modify", "x", "out", wait=wait, flow="video", path=list("xy")),
    ]


def test_no_stream_is_brought_onto_an_overloaded_link_even_while_another_leaves():
    scenario = scenario_of(OVERLOADED.replace("SMALL", "1Mbps"))
    (found,) = problems(scenario, exchange("small", 5))
    assert '"video" is brought onto the link from "x" to "y", which is overloaded' in found


def test_a_stream_may_come_once_the_link_is_healthy_and_its_queue_is_empty():
    scenario = scenario_of(OVERLOADED.replace("SMALL", "1Mbps"))
    # With 1 Mbit/s to spare, 11 packets take 88 ms.
    assert "is brought onto" in problems(scenario, exchange("big", 0.087))[0]
    verdict = check_plan(scenario, Plan(exchange("big", 0.088)))
    assert verdict.safe
    assert {name for name, _ in verdict.overloaded["x", "y"]} == {"big", "small"}
    fuller = scenario_of(OVERLOADED.replace("SMALL", "1.6Mbps"))
    assert "is brought onto" in problems(fuller, exchange("big", 5))[0]


def test_a_drain_leads_a_healthy_stream_around_an_overloaded_link():
    scenario = fault("onto-overload")
    assert check_plan(scenario, load_plan(FAULTS / "onto-overload.plan.json")).safe
    verdict = check_plan(scenario, make_plan(scenario))
    assert {name for name, _ in verdict.overloaded["x", "y"]} == {"bulk", "backup"}
    assert verdict.headroom == 1


def test_a_link_that_only_seems_overloaded_may_not_become_so():
    scenario = fault("shielded")
    wide = with_links(scenario, lambda link: replace(link, capacity_bps=link.capacity_bps * 1.3))
    (found,) = check_plan(scenario, make_plan(wide)).violations
    assert 'no longer drops the excess, which would hurt "video"' in found.problem


CAMERAS = """
topology:
  links: [[s, a], [a, d], [s, d, {capacity: 10Mbps, queue: QUEUE}]]
reroute:
  deadline: 9s
  flows:
    - {name: one, rate: 2Mbps, burst: 40, path: [s, a, d], paths: [[s, d]]}
    - {name: two, rate: 2Mbps, burst: 30, path: [s, d], paths: [[s, d]]}
"""
JOIN = [operation("on", "modify", "s", flow="one", path=list("sd"))]


def test_bursts_add_up_in_a_queue():
    assert least_queue(CAMERAS, JOIN) == 40 + 30 - 1
    assert "bursts of up to 40 packets" in problems(with_queue(CAMERAS, 50), JOIN)[0]


BEHIND_A_BURST = """
topology:
  links: [[s, a, {capacity: 10Mbps, queue: 999}], [a, d, {capacity: 5Mbps, queue: QUEUE}], [a, e]]
reroute:
  deadline: 9s
  flows:
    - {name: camera, rate: 1Mbps, burst: 200, path: [s, a, e]}
""" + "".join(f"    - {{name: f{n}, rate: 20kbps, path: [s, a, d]}}\n" for n in range(125))


def test_many_streams_behind_one_burst_are_not_independent():
    # By chance alone they would need 13 places. But 200 packets hold up 50 of theirs.
    assert least_queue(BEHIND_A_BURST, []) >= 13 + 50
    assert run(with_queue(BEHIND_A_BURST, 13), Plan([])).lost_to_overload > 0


def test_the_jitter_of_a_long_path_adds_up_and_does_not_multiply():
    nodes = [f"s{n}" for n in range(13)]
    links = [[a, b] for a, b in pairwise(nodes)]
    flows = [f"{{name: long, rate: 6Mbps, path: {nodes}}}"]
    flows += [f"{{name: {a}, rate: 3.9Mbps, path: [{a}, {b}]}}" for a, b in links]
    text = (
        f"topology: {{defaults: {{capacity: 10Mbps, queue: QUEUE}}, links: {links}}}\n"
        f"reroute: {{deadline: 9s, flows: [{', '.join(flows)}]}}"
    )
    # At each of 11 hops, one packet of another stream holds up 0.6 of ours.
    assert least_queue(text, []) == 1 + 7


def grown(scenario, factor):
    flows = tuple(replace(f, rate_bps=f.rate_bps * factor) for f in scenario.problem.flows)
    return replace(scenario, problem=replace(scenario.problem, flows=flows))


@pytest.mark.parametrize("name", ["reroute-make-room", "reroute-200-flows", "split-fat-tree"])
def test_the_verdict_holds_at_its_headroom_and_not_much_further(name):
    scenario = example(name)
    plan = make_plan(scenario)
    headroom = check_plan(scenario, plan).to_json()["headroom"]
    within, beyond = (check_plan(grown(scenario, headroom * more), plan) for more in (1, 1.04))
    assert headroom > 1
    assert within.safe and not within.overloaded
    assert not beyond.safe or beyond.overloaded


def test_a_verdict_says_what_it_rests_on():
    verdict = check_plan(with_queue(CAMERAS, 69), Plan(JOIN))
    assert rests_on(pickle.loads(pickle.dumps(verdict))) == [
        "The proof assumes 2 streams, 4 Mbit/s in all, in bursts of up to 40 packets. "
        "Headroom: all rates could grow by a factor of 2.5.",
        "Congestion was not checked on 2 links that have no capacity. "
        "No failure of a link or switch is covered.",
    ]
    scenario = example("multicast-diamond")
    verdict = check_plan(scenario, make_plan(scenario))
    assert (verdict.headroom, verdict.overflow_chance) == (None, 0)
    assert rests_on(verdict)[0].startswith("Congestion was not checked")


@pytest.mark.parametrize("kind", ["reroute", "split"])
def test_a_tunnel_may_not_outlast_its_time_to_live(kind):
    def found(switches):
        path = ["a", *(f"s{n}" for n in range(switches - 2)), "z"]
        links = [["a", "z"], *([a, b] for a, b in pairwise(path))]
        flow = f"path: [a, z], new: {path}"
        write = operation("w", "modify", "a", flow="f", path=path)
        if kind == "split":
            flow = f"paths: [[a, z], {path}], old: [1, 0], new: [0, 1]"
            write = operation("w", "split", "a", flow="f", weights=[0, 1])
        network = f"topology: {{defaults: {{capacity: 9Mbps}}, links: {links}}}"
        scenario = scenario_of(f"{network}\n{kind}: {{flows: [{{name: f, rate: 1Mbps, {flow}}}]}}")
        return any("time to live" in problem for problem in problems(scenario, [write]))

    assert (found(254), found(255)) == (False, True)


def test_a_link_that_may_only_seem_crowded_excuses_no_change_of_way():
    scenario = fault("feared")
    plan = make_plan(queues_of(scenario, 200))
    (found,) = check_plan(scenario, plan).violations
    assert 'from "m" to "d" can get bursts of up to 60 packets' in found.problem


def test_a_kept_pair_that_fills_most_of_a_link_may_take_a_quicker_path():
    scenario = fault("quicker-pair")
    assert run(scenario).queue_drops == 0


def test_the_queue_that_is_named_holds_the_writes_too():
    scenario = fault("control-burst")
    queue = named_queue(queues_of(scenario, 1))
    assert check_plan(queues_of(scenario, queue), make_plan(queues_of(scenario, queue))).safe


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("shielded-by-a-short-queue", "no longer drops the excess"),
        ("bunched", "can get bursts"),
        ("full-on-paper", "its queue cannot be checked"),
    ],
)
def test_a_change_before_a_link_that_seems_overloaded_is_not_excused(name, words):
    scenario = fault(name)
    roomy = with_links(scenario, lambda link: replace(link, capacity_bps=1e9, queue=999))
    found = problems(scenario, make_plan(roomy).operations)
    assert any('from "m" to "d"' in problem and words in problem for problem in found)


def test_a_network_of_overloaded_links_can_still_be_relieved():
    scenario = scenario_of(
        "topology: {name: b4, defaults: {capacity: 100Mbps}}\n"
        "reroute: {deadline: 2s, generate: {flows: 300, load: 1.5, seed: 1}}"
    )
    verdict = check_plan(scenario, make_plan(scenario))
    assert verdict.safe
    assert verdict.details["load_after"] < 1
    assert any("Until it is relieved in its turn" in warning for warning in verdict.warnings)
