"""Small inputs on which a partial model of load, time or trust gives the wrong verdict."""

import json
import re
from pathlib import Path

import pytest

from orchestrator import load_scenario
from tests.support import EXAMPLES, valid_run

FAULTS = Path(__file__).parent / "faults"
SKEW, SIMULATED = EXAMPLES / "multicast-skew.yaml", ("--backend", "simulated")
EXACT = {"lost": 0, "duplicated": 0}
SWAP = """
format: 1
topology:
  defaults: {capacity: CAPACITY}
  hosts: {h0: s, h1: d}
  links: [[s, a], [s, b], [a, d], [b, d]]
multicast:
  - {group: 232.1.1.1, source: h0, rate: 2Mbps, old: [[h0, s, a, d, h1]], new: [[h0, s, b, d, h1]]}
  - {group: 232.1.1.2, source: h0, rate: 2Mbps, old: [[h0, s, b, d, h1]], new: [[h0, s, a, d, h1]]}
"""


@pytest.fixture
def run(cli):
    def call(scenario, *options, status=0):
        answer = cli("run", FAULTS / scenario, *SIMULATED, *options, "--json")
        assert answer.status == status, answer.err
        return answer

    return call


def problems(cli, scenario, plan):
    answer = cli("verify", FAULTS / scenario, FAULTS / plan, "--json")
    assert (answer.status, answer.json["safe"], answer.json["harm_bound"]) == (1, False, None)
    return [each["problem"] for each in answer.json["violations"]]


def edited(tmp_path, name, old, new):
    text = (FAULTS / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new))
    return tmp_path / name


@pytest.mark.long_if_emulated
def test_the_second_group_moves_and_is_pruned_before_the_first(backend):
    result = valid_run(load_scenario(FAULTS / "groups-need-room.yaml"), backend=backend, repeat=10)
    assert (result.lost, result.duplicated, result.exit_status) == (0, 0, 0)
    assert (len(result.migrations), result.harm_bound.model_dump()) == (10, EXACT)
    writes = {each.id: each for each in result.timeline.writes if each.migration == 1}
    for link in ("s>b", "b>d"):
        assert writes[f"232.1.1.2:delete:{link}"].landed_s <= writes[f"232.1.1.1:add:{link}"].sent_s


def test_groups_with_room_to_spare_do_not_wait_for_each_other(cli, tmp_path):
    roomy = edited(tmp_path, "groups-need-room.yaml", "3Mbps", "30Mbps")
    operations = cli("plan", roomy, "--json").json["operations"]
    group_of = {each["id"]: each["group"] for each in operations}
    assert len({*group_of.values()}) == 2
    assert all(group_of[it] == each["group"] for each in operations for it in each["after"])


def test_groups_that_each_need_the_others_room_have_no_plan(cli, tmp_path):
    def swap(capacity):
        (tmp_path / "swap.yaml").write_text(SWAP.replace("CAPACITY", capacity))
        return cli("plan", tmp_path / "swap.yaml")

    refused = swap("3Mbps")
    assert refused.status == 1
    for words in ("no order was found", 'link from "s" to', "232.1.1.1", "232.1.1.2", "4 Mbit/s"):
        assert words in refused.err
    assert swap("4Mbps").status == 0


def test_groups_that_move_together_overload_the_link_that_they_share(cli):
    first, _ = problems(cli, "groups-need-room.yaml", "groups-need-room.plan.json")
    assert first.startswith('the link from "s" to "b" can carry 5 Mbit/s')


def test_a_burst_has_no_plan_until_the_queue_that_is_named_holds_it(cli, run, tmp_path):
    answer = cli("plan", FAULTS / "handover-burst.yaml")
    assert answer.status == 1
    assert 'from "d" to "e"' in answer.err
    assert '"232.1.1.1"' in answer.err
    assert "A queue of 151 packets would do, or a capacity of 160 Mbit/s" in answer.err
    for keys in (
        "capacity: 100Mbps, queue: 151",
        "capacity: 100Mbps, queue: 200",
        "capacity: 160Mbps",
    ):
        result = run(edited(tmp_path, "handover-burst.yaml", "capacity: 100Mbps", keys)).json
        assert (result["lost"], result["harm_bound"]) == (0, EXACT)
    short = edited(tmp_path, "handover-burst.yaml", "100Mbps", "100Mbps, queue: 150")
    assert cli("plan", short).status == 1


def test_a_burst_runs_only_by_force(cli, run):
    assert problems(cli, "handover-burst.yaml", "handover-burst.plan.json")
    given = "handover-burst.yaml", "--plan", FAULTS / "handover-burst.plan.json"
    assert "Nothing was written" in run(*given, status=1).json["error"]
    forced = run(*given, "--force", status=1)
    assert "--force" in forced.err
    assert (forced.json["safe"], forced.json["harm_bound"]) == (False, None)
    assert 98 <= forced.json["lost"] <= 102
    assert not forced.json["proof_contradicted"]


def test_force_changes_nothing_for_a_safe_plan(run):
    answer = run(SKEW, "--force")
    assert (answer.json["safe"], "--force" in answer.err) == (True, False)


def test_a_feed_may_not_change_before_its_path_has_filled(cli):
    (found,) = problems(cli, "slow-paths.yaml", "slow-paths.no-waits.json")
    assert "the feed changes before its new path has filled" in found


def test_a_token_may_not_be_used_again(cli):
    (found,) = problems(cli, SKEW, "skew.spent-token.json")
    assert "a token whose marker has already passed" in found


def test_shifter_says_what_skew_can_cost(cli, run, tmp_path):
    planned = cli("plan", SKEW, "--planner", "shifter", "--out", tmp_path / "plan.json", "--json")
    assert planned.json["harm_bound"] == {"lost": 0, "duplicated": 41}
    answer = cli("verify", SKEW, tmp_path / "plan.json")
    assert answer.status == 0
    assert "at most 0 packets can be lost and 41 duplicated" in answer.out
    result = run(SKEW, "--planner", "shifter", "--repeat", 2, status=1).json
    assert (result["lost"], result["duplicated"], result["proof_contradicted"]) == (40, 40, False)
    assert result["harm_bound"] == {"lost": 41, "duplicated": 41}


def test_an_unsafe_way_back_is_refused_before_the_first_write(run):
    given = "way-back.yaml", "--plan", FAULTS / "way-back.plan.json"
    assert run(*given).json["lost"] == 0
    refusal = run(*given, "--repeat", 2, status=1).json["error"]
    assert "nothing was written" in refusal
    assert 'from "b" to "z"' in refusal
    forced = run(*given, "--repeat", 2, "--force", status=1)
    assert [bool(each["lost"]) for each in forced.json["migrations"]] == [False, True]
    assert (forced.json["safe"], "--force" in forced.err) == (False, True)


def test_rrsu_moves_a_flow_whose_way_back_would_burst(cli):
    plan = cli("plan", FAULTS / "way-back.yaml", "--json").json
    assert (round(plan["load_before"], 2), round(plan["load_after"], 2)) == (0.95, 0.67)


def test_a_quicker_write_can_miss_the_deadline(cli, run):
    (found,) = problems(cli, "late-writes.yaml", "late-writes.plan.json")
    assert "a quicker write" in found
    given = "late-writes.yaml", "--plan", FAULTS / "late-writes.plan.json", "--force"
    for mode in ((), ("--no-packets",)):
        options = [*given[1:], *(mode or SIMULATED), "--json"]
        results = [cli("run", FAULTS / given[0], *options, "--seed", it).json for it in range(6)]
        assert {it["deadline_missed"] for it in results} == {False, True}
        assert all(it["deadline_missed"] == (it["update_time_s"] > 0.24) for it in results)
    assert run(*given, "--seed", 4, status=1).json["deadline_missed"]


def test_a_label_in_a_file_makes_no_baseline(run):
    diamond = EXAMPLES / "multicast-diamond.yaml"
    refused = run(diamond, "--plan", FAULTS / "diamond.labelled-oneshot.json", status=1)
    assert "Nothing was written" in refused.json["error"]
    assert run(diamond, "--planner", "oneshot", status=1).json["sent"]


def test_no_measured_time_comes_from_a_plans_claims(run, tmp_path):
    swap = run(EXAMPLES / "split-swap.yaml", "--plan", FAULTS / "swap.negative-drain.json")
    assert swap.json["update_time_s"] == pytest.approx(0.9, abs=0.005)
    plan, times = json.loads((FAULTS / "way-back.plan.json").read_text()), set()
    for cost_s in (0, 0.3):
        operations = [each | {"cost_s": cost_s} for each in plan["operations"]]
        (tmp_path / "plan.json").write_text(json.dumps(plan | {"operations": operations}))
        times.add(run("way-back.yaml", "--plan", tmp_path / "plan.json").json["update_time_s"])
    assert times == {0.015}


def test_overload_that_is_there_anyway_is_not_charged(cli, run):
    said = 'the link from "d" to "e" is overloaded with or without the change'
    assert said in cli("plan", FAULTS / "overloaded-before.yaml").err
    answer = run("overloaded-before.yaml", "--repeat", 3)
    assert answer.err.startswith(f"Warning: {said}")
    result = answer.json
    assert (result["lost"], result["queue_drops"], result["proof_contradicted"]) == (0, 0, False)
    assert result["lost_to_overload"] == sum(link["queue_drops"] for link in result["links"]) > 40
    assert any(said in each for each in result["warnings"])


def test_overload_excuses_no_more_than_it_dropped(run, tmp_path):
    slow = edited(
        tmp_path, "overloaded-before.yaml", "multicast:", "write_latency: [0, 1s]\nmulticast:"
    )
    result = run(slow, "--planner", "oneshot", "--repeat", 4, status=1).json
    assert result["lost_to_overload"] == sum(link["queue_drops"] for link in result["links"])
    assert result["lost"] > 50


def test_a_run_that_tested_nothing_names_a_rate_that_would(run, tmp_path):
    (warning,) = run("too-few-packets.yaml", "--planner", "shifter").json["warnings"]
    assert "tested nothing" in warning
    rate = re.search(r"A rate of (\d+pps) would do", warning)[1]
    assert run(edited(tmp_path, "too-few-packets.yaml", "1pps", rate)).json["warnings"] == []
