"""The unicast checker at its edges: waits that just suffice, rewritten rules and full tables."""

import random
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache
from itertools import pairwise

import pytest

from planners.plan import Operation
from planners.registry import make_plan
from planners.unicast import checker
from planners.unicast.checker import Reading, cases, packets
from tests.planners.unicast.brute_force import keeps_rule
from tests.planners.unicast.cases import flow_of, random_scenario, scenario_of
from tests.support import CASES
from topo.units import Interval


def found(scenario, operations, waits=None):
    """All but congestion, with these waits in the queues."""
    return list(checker.violations(Reading(scenario, operations), waits or {}))


def problems(scenario, operations, waits=None):
    return "\n".join(violation.problem for violation in found(scenario, operations, waits))


def write(text, *after, wait_s=0.0, kind="route"):
    switch, _, out = text.partition(" ")
    return Operation(text, kind, switch, after, wait_s, {"flow": "f", "out": out or None})


def in_turn(*texts, wait_s=1.0):
    return [write(text, *texts[:index][-1:], wait_s=wait_s) for index, text in enumerate(texts)]


def harmful_paths(scenario, operations, waits):
    """Every way of a packet that ends badly, tried one by one. An entry's writes are in order."""
    (flow,) = scenario.problem.flows
    by_id, writes = {operation.id: operation for operation in operations}, defaultdict(list)
    for operation in operations:
        writes[operation.kind, operation.switch].append(operation)

    def can_happen(seen, missed):
        @cache
        def earliest(name):
            after = max(map(earliest, by_id[name].after), default=-1e3)
            lands = after + by_id[name].wait_s + scenario.write_latency.low
            return max(lands, missed.get(name, -1e3) + 1e-10)

        return all(earliest(name) <= time for name, time in seen.items())

    def versions(table, switch, time, seen, missed):
        own = writes[table, switch]
        first = dict(pairwise(flow.old)).get(switch) if table == "route" else None
        for index, out in enumerate([first, *(operation.details["out"] for operation in own)]):
            now_seen = seen | {operation.id: time for operation in own[:index][-1:]}
            now_missed = missed | {operation.id: time for operation in own[index:][:1]}
            if can_happen(now_seen, now_missed):
                yield out, now_seen, now_missed

    def onward(path, table, out, time, seen, missed):
        if out is None:
            yield path
        elif out in path or out == flow.old[-1]:
            yield from [] if keeps_rule(flow, (*path, out)) else [(*path, out)]
        else:
            time += scenario.network.hop_delay(path[-1], out).high + waits.get((path[-1], out), 0)
            for further, *known in versions(table, out, time, seen, missed):
                yield from onward((*path, out), table, further, time, *known)

    for tunnel, *known in versions("tunnel", flow.old[1], 0.0, {}, {}):
        firsts = [(tunnel, *known)] if tunnel else versions("route", flow.old[1], 0.0, *known)
        for out, *known in firsts:
            yield from onward(flow.old[:2], "label" if tunnel else "route", out, 0.0, *known)


def shaken(operations, scenario, rng):
    """The plan with other waits, fewer dependencies, and at times a rule that is written twice."""
    operations = list(operations)
    if rng.random() < 0.4:
        index = rng.randrange(len(operations))
        later = operations[index]
        outs = [
            None,
            *filter(scenario.network.is_switch, scenario.network.neighbours[later.switch]),
        ]
        first = replace(later, id="first", details=later.details | {"out": rng.choice(outs)})
        operations[index : index + 1] = first, replace(later, after=("first",))
    last, loose = {}, rng.choice((0, 0.1, 0.3))
    for index, operation in enumerate(operations):
        entry = operation.kind, operation.switch
        after = {name for name in operation.after if rng.random() >= loose} | last.get(entry, set())
        wait_s = rng.choice((0, 0.0015, 0.0045, 0.0085, 0.0155, 0.1))
        operations[index] = replace(operation, after=tuple(sorted(after)), wait_s=wait_s)
        last[entry] = {operation.id}
    return operations


@pytest.mark.parametrize("share", range(4))
def test_the_verdict_is_that_of_trying_every_packet(share):
    seen = Counter()
    for seed in range(share, 160 * CASES, 4):
        rng = random.Random(seed)
        scenario = random_scenario(seed, 8)
        flow = replace(scenario.problem.flows[0], strong=False)
        scenario = replace(scenario, problem=replace(scenario.problem, flows=(flow,)))
        scenario = replace(scenario, write_latency=Interval(seed % 3 / 1000, 0.1))
        plan = make_plan(scenario, rng.choice(("unicast", "unicast", "peacock", "two-phase")))
        waits = {hop: 0.003 for hop in pairwise(flow.old) if rng.random() < 0.3}
        for _ in range(5 if plan.operations else 0):
            operations = shaken(plan.operations, scenario, rng)
            harmful = next(harmful_paths(scenario, operations, waits), None)
            said = problems(scenario, operations, waits)
            if any(operation.kind == "tunnel" for operation in operations):
                assert said or not harmful, seed  # with a tunnel, the checker is cautious
            else:
                assert bool(said) == bool(harmful), seed
            seen[bool(said)] += 1
    assert min(seen[True], seen[False]) > 15


@pytest.mark.parametrize(("wait_s", "safe"), [(0.0129, False), (0.013, True)])
def test_a_rule_waits_for_the_slowest_packet_that_missed_the_tunnel(wait_s, safe):
    scenario = scenario_of(flow_of("sabt", "sct"), delay=lambda: Interval(0.001, 0.005))
    operations = [
        replace(operation, wait_s=wait_s) if operation.id == "unroute:f:b" else operation
        for operation in make_plan(scenario, "two-phase").operations
    ]
    assert (not found(scenario, operations, {("s", "a"): 0.003})) == safe


def test_the_first_switch_keeps_its_rule_until_it_has_a_tunnel():
    scenario = scenario_of(flow_of("sat", "sct"))
    operations = [
        replace(operation, after=()) if operation.id == "route:f:s" else operation
        for operation in make_plan(scenario, "two-phase").operations
    ]
    (violation,) = found(scenario, operations)
    assert 'rule of flow "f" at "s" can change' in violation.problem
    assert violation.landed == ("route:f:s",)


def test_a_tunnel_that_leads_nowhere_is_named_once():
    scenario = scenario_of(flow_of("sat", "sat"))
    (violation, _) = found(scenario, [write("s a", kind="tunnel")])
    assert ('is dropped at "a"' in violation.problem, violation.landed) == (True, ("s a",))


def test_a_rule_may_not_change_once_the_tunnel_is_left_for_good():
    scenario = scenario_of(flow_of("sat", "sct"))
    operations = [*make_plan(scenario, "two-phase").operations, write("c", "untunnel:f:s")]
    assert 'rule of flow "f" at "c" can change' in problems(scenario, operations)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"chain": ("a", "b")}, 'crosses "b" before "a" on the path f-from > s > b > a > t'),
        ({"through": ("a", "b")}, ""),
        ({"chain": ("a", "b"), "through_any": ("a", "t")}, 'crosses "b" before "a"'),
        ({"chain": ("a", "b"), "through": ("a",)}, 'crosses "b" before "a"'),
    ],
)
def test_each_duty_is_checked_beside_the_others(rule, words):
    flow = flow_of("sabt", "sabt", **rule)
    scenario = scenario_of(flow, flow_of("sbat", "sbat", "other"))
    # Only the last version of each rule is kept, as if all three had landed at one moment.
    reading = Reading(scenario, [write("s b"), write("b a"), write("a t")])
    history = reading.histories[0]
    swapped = {entry: own[-1:] for entry, own in history.entries.items()}
    violations = packets.packet_violations(reading, replace(history, entries=swapped), {})
    said = "\n".join(violation.problem for violation in violations)
    assert (words in said, bool(said)) == (True, bool(words))


def test_a_choice_of_waypoints_is_kept_by_a_switch_that_every_packet_crosses():
    scenario = scenario_of(flow_of("sambt", "scmbt", through_any=("a", "b")))
    assert problems(scenario, in_turn("c m", "s c", "a")) == ""


def test_a_counter_example_shows_the_whole_path_as_it_is_by_then():
    scenario = scenario_of(flow_of("sambnct", "sxmynzt", through=("m",), through_any=("b", "y")))
    early = in_turn("x m", "s x", "a", "m y", "y n", "z t", "n z", "b", "c")
    assert 'dropped at "y" on the path f-from > s > x > m > y' in problems(scenario, early)


def test_a_hidden_loop_is_shown_with_the_writes_that_make_it():
    scenario = scenario_of(flow_of("sabct", "scbat", strong=True))
    (violation,) = found(scenario, in_turn("s c", "b a", "a t", "c b"))
    assert violation.landed == ("s c", "b a")


def test_a_target_that_breaks_the_rule_or_is_not_reached_is_named():
    flow = flow_of("sat", "sct")
    broken = scenario_of(replace(flow, through=("a",)))
    assert "on its old or its new path" in problems(broken, in_turn("c t", "s c", "a"))
    assert 'at "c" is missing' in problems(scenario_of(flow), in_turn("s c"))


def test_the_tables_may_be_full_but_not_more(monkeypatch):
    scenario = scenario_of(flow_of("sat", "sct"), flow_of("sat", "sat", "other"))
    operations = make_plan(scenario, "two-phase").operations
    asked = []
    monkeypatch.setattr(checker, "room_violations", lambda *held: asked.append(held) or ["full"])
    monkeypatch.setattr(checker, "SLOTS", 2)
    assert found(scenario, operations) == ["full"]
    assert asked == [({"s": 1}, {"c": 1, "t": 1})]
    monkeypatch.setattr(checker, "SLOTS", 1)
    assert "needs 2 rules" in found(scenario, operations)[1].problem


@pytest.mark.parametrize(("most", "safe"), [(6, False), (7, True)])
def test_a_mix_of_paths_may_use_all_of_the_time_to_live(most, safe, monkeypatch):
    monkeypatch.setattr(packets, "MAX_SWITCHES_ON_PATH", most)
    scenario = scenario_of(flow_of("sabmxt", "symcdt"))
    operations = in_turn("c d", "d t", "m c", "y m", "s y", "a", "b", "x")
    assert ("may cross up to 7" not in problems(scenario, operations)) == safe


def test_a_search_walk_by_walk_is_bounded_too(monkeypatch):
    scenario = scenario_of(flow_of("sat", "sct"))
    operations = in_turn("c t", "s c", "a", wait_s=0.0021)
    assert problems(scenario, operations) == ""
    monkeypatch.setattr(cases, "_MOST_STEPS", 8)
    assert "too many orders" in problems(scenario, operations)


def test_a_rule_may_lead_to_a_switch_that_never_has_one():
    scenario = scenario_of(flow_of("sat", "sat"), flow_of("sct", "sct", "other"))
    assert 'dropped at "c"' in problems(scenario, in_turn("s c", "s a"))


def test_a_rule_that_is_added_or_removed_is_no_loop():
    scenario = scenario_of(flow_of("sat", "sct", strong=True))
    assert problems(scenario, in_turn("c t", "s c", "a")) == ""


def test_one_hop_can_skip_a_waypoint():
    scenario = scenario_of(flow_of("sat", "sat", through=("a",)), flow_of("st", "st", "other"))
    assert 'skips "a" on the path f-from > s > t' in problems(scenario, in_turn("s t", "s a"))


def test_a_counter_example_goes_round_a_part_of_the_path_that_is_broken_too():
    scenario = scenario_of(flow_of("sambt", "sxmyt"))
    said = problems(scenario, in_turn("s x", "m y", "x m", "y t", "a", "b"))
    assert 'dropped at "y" on the path f-from > s > a > m > y' in said


@pytest.mark.parametrize(
    ("first", "rest"), [(("y t", "m y"), "m > y > t > f-to"), (("m y",), "m > b > t > f-to")]
)
def test_a_counter_example_goes_on_by_the_present_path_if_that_arrives(first, rest):
    scenario = scenario_of(flow_of("sacmbt", "scamyt", through=("a",)))
    said = problems(scenario, in_turn(*first, "s c"))
    assert f'skips "a" on the path f-from > s > c > {rest}' in said
