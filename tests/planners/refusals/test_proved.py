"""Only a certificate proves a refusal, and the command line says which it has."""

import pickle

import pytest

from tests.planners.refusals.support import FILES, refusal, safe_plan, scenario_of
from tests.support import EXAMPLES, example
from topo.scenario import parse_scenario

NO_DETOUR = (", [s, c], [c, d], [s, e], [e, d]", "", "drain: {links: [[s, e]]}", "")

CONTROLLED = """
format: 1
topology:
  defaults: {capacity: 10Mbps, delay: 1ms}
  links: [[a, b], [a, c], [c, b]]
  hosts: {ctl: a}
drain: {links: [[a, b]]}
inband: {controller: ctl, weights: {}}
reroute: {flows: [{name: f, rate: RATE, path: [a, b]}]}
"""

SPLIT = """
format: 1
topology:
  defaults: {capacity: 10Mbps, delay: [1ms, 5ms]}
  links: [[s, a], [a, d], [s, b], [b, d]]
write_latency: [1ms, 20ms]
split:
  max_steps: 2
  flows:
    - {name: f, rate: 9Mbps, paths: [[s, a, d], [s, b, d]], old: [1, 0], new: [0, 1]}
    - {name: g, rate: 9Mbps, paths: [[s, a, d], [s, b, d]], old: [0, 1], new: [1, 0]}
"""


def test_a_receiver_that_is_cut_off_from_both_its_switches_is_proved_lost():
    error = refusal(scenario_of("dual-homed", "[leaf2]}", "[leaf2, leaf3]}"))
    assert (error.proved, 'to "server"' in str(error)) == (True, True)
    assert pickle.loads(pickle.dumps(error)).proved


def test_targets_that_overfill_a_link_are_proved_in_a_scenario_of_one_kind():
    stays = "new: [h0, s, a, d, h1]", "new: [h0, s, b, d, h1]"
    error = refusal(scenario_of("swap-unicast", *NO_DETOUR, *stays))
    assert (error.proved, "2 Mbit/s must cross" in str(error)) == (True, True)


def test_a_deadlock_is_not_proved():
    assert not refusal(scenario_of("swap-unicast", *NO_DETOUR)).proved


def test_the_room_that_is_kept_for_the_controller_refuses_no_drain():
    wider = CONTROLLED.replace("[[a, b], [a, c]", "[[a, b, {capacity: 20Mbps}], [a, c]")
    assert refusal(parse_scenario(wider.replace("RATE", "10.1Mbps"))).proved
    safe_plan(parse_scenario(wider.replace("RATE", "9.85Mbps")))


def test_a_switch_that_no_path_reaches_is_proved_locked_out():
    text = CONTROLLED.replace("RATE", "1Mbps").replace("[c, b]]", "[c, b], [b, far]]")
    error = refusal(parse_scenario(text.replace("links: [[a, b]]}", "links: [[b, far]]}")))
    assert (error.proved, 'locked out of "far"' in str(error)) == (True, True)


def test_too_few_steps_prove_nothing():
    assert not refusal(parse_scenario(SPLIT)).proved


def test_an_exhausted_search_is_a_proof_and_one_that_ran_out_of_time_is_not():
    scenario = example("unicast-no-order")
    assert refusal(scenario, "unicast-optimal").proved
    assert not refusal(scenario, "unicast-optimal", time_limit_s=0).proved


@pytest.mark.parametrize(
    ("name", "edits", "proved"),
    [("dual-homed", ("[leaf2]}", "[spine]}"), True), ("swap-unicast", NO_DETOUR[:2], False)],
)
def test_the_json_of_a_refusal_says_whether_it_is_proved(name, edits, proved, cli, tmp_path):
    text = (FILES / f"{name}.yaml").read_text().replace(*edits).replace(NO_DETOUR[2], "")
    (tmp_path / "net.yaml").write_text(text)
    for command in (["plan"], ["run", "--backend", "simulated"]):
        answer = cli(*command, tmp_path / "net.yaml", "--json")
        assert (answer.status, answer.json["proved"]) == (1, proved)


def test_drains_warns_of_an_overloaded_link_and_gives_the_load_after(cli):
    found = cli("drains", FILES / "overloaded-drains.yaml", "--json").json
    rows = {"-".join(row["nodes"]): row for row in found["drains"]}
    assert (rows["a-b"]["possible"], rows["a-b"]["proved"]) == (True, False)
    assert (rows["a-b"]["load_after"], rows["a-d"]["load_after"]) == (1.5, None)
    assert (rows["a-d"]["possible"], rows["a-d"]["proved"]) == (False, True)
    assert ['"a" to "d" is overloaded' in warning for warning in found["warnings"]] == [True]
    said = cli("drains", FILES / "overloaded-drains.yaml")
    assert ("15 Mbit/s" in said.err, "The proof assumes 2 streams" in said.out) == (True, True)


def test_plan_and_verify_say_what_the_proof_rests_on(cli, tmp_path):
    scenario, plan = EXAMPLES / "drain-everything.yaml", tmp_path / "plan.json"
    for command in (["plan", scenario, "--out", plan], ["verify", scenario, plan]):
        said, figures = cli(*command).out, cli(*command, "--json").json
        assert f"could grow by a factor of {figures['headroom']:g}" in said
        assert ("No failure" in said, figures["overflow_chance"]) == (True, 0)


def test_without_capacities_congestion_is_said_to_be_unchecked(cli, tmp_path):
    scenario, plan = tmp_path / "net.yaml", tmp_path / "plan.json"
    scenario.write_text((FILES / "dual-homed.yaml").read_text().replace("capacity: 10Mbps, ", ""))
    assert cli("plan", scenario, "--out", plan, "--json").json["headroom"] is None
    for command in (["plan", scenario], ["verify", scenario, plan], ["drains", scenario]):
        assert "Congestion was not checked" in cli(*command).out
