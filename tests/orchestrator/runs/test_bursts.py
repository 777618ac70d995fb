"""Runs whose senders send in bursts, and what their results say of the proof."""

import json

import pytest

from orchestrator import Plan, load_result, make_plan, run_experiment
from tests.proof.plans import group, scenario_of
from tests.support import EXAMPLES, example, valid_run

LINE = """
topology:
  defaults: {capacity: 10Mbps, delay: 1ms, queue: QUEUE}
  links: [[s, d]]
  hosts: {h0: s, h1: d}
unicast:
  - {name: video, rate: 250pps, burst: 40, old: [h0, s, d, h1], new: [h0, s, d, h1]}
"""


def line(queue):
    return scenario_of(LINE.replace("QUEUE", str(queue)))


def dropped(result):
    return sum(link.queue_drops for link in result.links)


@pytest.mark.parametrize("captured", [False, True], ids=["without frames", "frame by frame"])
@pytest.mark.parametrize(("queue", "drops_a_burst"), [(39, 0), (38, 1), (9, 30)])
def test_a_burst_reaches_the_queue_whole(tmp_path, captured, queue, drops_a_burst):
    options = {"capture": ["h1"], "out": tmp_path} if captured else {}
    result = run_experiment(line(queue), Plan([]), backend="simulated", force=True, **options)
    bursts, rest = divmod(result.sent, 40)
    assert (bursts >= 2, rest) == (True, 0)
    assert dropped(result) == result.lost + result.lost_to_overload == bursts * drops_a_burst


def test_an_emulation_sends_bursts_too(emulated):
    result = valid_run(line(9), backend=emulated, force=True)
    assert result.sent % 40 == 0
    assert 0.5 * result.sent < dropped(result) <= 0.75 * result.sent


def test_bursts_that_do_not_fit_one_queue_are_kept_apart():
    scenario = example("bursty-senders")
    plan = make_plan(scenario)
    assert {"c", "e"} <= {operation.switch for operation in plan.operations}
    for seed in range(5):
        result = run_experiment(scenario, plan, backend="simulated", seed=seed)
        assert (result.sent >= 160, result.exit_status, result.overflow_chance) == (True, 0, 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_of_a_change_of_feed_allows_for_a_burst(seed):
    moving = group(1, "500pps, burst: 10", "h0 s a d h1", "h0 s d h1")
    links = "links: [[s, a], [a, d, {delay: 15ms}], [s, d]]"
    scenario = scenario_of(f"topology: {{{links}, hosts: {{h0: s, h1: d}}}}\nmulticast:\n{moving}")
    plan = make_plan(scenario, "shifter")
    result = run_experiment(scenario, plan, backend="simulated", seed=seed, repeat=12)
    assert max(migration.lost for migration in result.migrations) == 10 <= result.harm_bound.lost


def test_measured_rates_are_not_too_low_for_a_burst_that_the_count_missed():
    flow = "{name: f, rate: 1Mbps, burst: 100, path: [s, d]}"
    scenario = scenario_of(
        "topology: {links: [[s, d, {capacity: 10Mbps, queue: 200}]]}\n"
        f"reroute: {{deadline: 1s, measure_rates: true, flows: [{flow}]}}"
    )
    for seed in range(4):
        result = run_experiment(scenario, backend="simulated", seed=seed)
        assert 0.1 <= result.details["load_before"] < 0.17


def test_a_result_says_what_the_proof_rests_on(cli, tmp_path):
    scenario = EXAMPLES / "bursty-senders.yaml"
    planned = cli("plan", scenario, "--json").json
    answer = cli("run", scenario, "--backend", "simulated", "--out", tmp_path)
    result = load_result(tmp_path / "result.json")
    assert (result.overflow_chance, result.headroom) == (0, planned["headroom"])
    assert 1 < result.headroom <= 5
    for text in (answer.out, (tmp_path / "report.html").read_text()):
        assert "bursts of up to 40 packets" in text
        assert f"{result.headroom:g}" in text
        assert "No failure" in text


def test_a_result_without_those_keys_still_opens(tmp_path):
    data = run_experiment(line(50), Plan([]), backend="simulated").to_json()
    for key in ("overflow_chance", "headroom", "rests_on"):
        del data[key]
    (tmp_path / "result.json").write_text(json.dumps(data))
    result = load_result(tmp_path / "result.json")
    assert (result.overflow_chance, result.headroom, result.rests_on) == (None, None, [])


OVERLOADED = """
topology:
  defaults: {capacity: 10Mbps, delay: 1ms}
  links: [[x, y, {capacity: 2Mbps, queue: 10}], [x, z], [z, y]]
  hosts: {hx: x, hy: y}
unicast:
  - {name: bulk, rate: 2.1Mbps, old: [hx, x, y, hy], new: [hx, x, y, hy]}
  - {name: video, rate: 1.3Mbps, old: [hx, x, z, y, hy], new: [hx, x, y, hy]}
"""


@pytest.mark.parametrize("repeat", [1, 3])
@pytest.mark.parametrize("bulk", ["2.1Mbps", "1.7Mbps"], ids=["overloaded", "by the plan"])
def test_what_a_healthy_stream_loses_is_never_put_down_to_overload(repeat, bulk):
    scenario = scenario_of(OVERLOADED.replace("2.1Mbps", bulk))
    plan = make_plan(scenario_of(OVERLOADED.replace("capacity: 2Mbps", "capacity: 9Mbps")))
    result = run_experiment(scenario, plan, backend="simulated", force=True, repeat=repeat)
    video = next(receiver for receiver in result.receivers if receiver.stream == "video")
    assert (video.lost > 0, video.lost_to_overload) == (True, 0)
    assert (result.safe, result.exit_status) == (False, 1)
    if bulk == "1.7Mbps":
        assert result.lost_to_overload == 0


@pytest.mark.nightly
def test_a_burst_longer_than_a_switchs_own_queue_gets_through(emulated):
    text = LINE.replace("capacity: 10Mbps, ", "").replace("250pps, burst: 40", "600pps, burst: 300")
    result = valid_run(scenario_of(text.replace("QUEUE", "50")), backend=emulated)
    assert (result.sent >= 600, result.lost, result.slowdown > 1) == (True, 0, True)
