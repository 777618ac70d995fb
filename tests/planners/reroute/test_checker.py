import subprocess
import sys
from dataclasses import replace

import pytest

from planners.plan import Operation, Plan
from planners.registry import check_plan
from tests.planners.reroute.cases import changed, written
from topo.changes.reroute import Stragglers
from topo.errors import InputError

LINKS = ["ab", "bz", ["a", "c", {"delay": "20ms"}], "cz", "ad", "dz"]
FLOWS = {"f": (5, "abz acz"), "g": (4, "acz adz"), "h": (3, "acz")}
SCENARIO = written(LINKS, FLOWS)


def write(kind, switch, flow, path, after=(), wait_s=0.0):
    details = {"flow": flow, "path": list(path)}
    return Operation(f"{kind} {flow}", kind, switch, tuple(after), wait_s, details)


SAFE = (
    write("insert", "d", "g", "adz"),
    write("modify", "a", "g", "adz", ["insert g"]),
    write("insert", "c", "f", "acz"),
    write("modify", "a", "f", "acz", ["insert f", "modify g"], 0.02),
    write("delete", "c", "g", "acz", ["modify g"], 0.0216),
)


def edited(label, **changes):
    return [replace(it, **changes) if it.id == label else it for it in SAFE]


def problems(operations, scenario=SCENARIO):
    return [each.problem for each in check_plan(scenario, Plan(tuple(operations))).violations]


def test_a_safe_plan_passes_with_its_figures():
    verdict = check_plan(SCENARIO, Plan(SAFE))
    assert verdict.safe
    assert verdict.details == {
        "load_before": 0.7,
        "load_after": 0.8,
        "throughput_factor": 1.0,
        "flows_moved": 2,
    }


def test_an_overload_comes_with_the_writes_that_cause_it():
    verdict = check_plan(SCENARIO, Plan(edited("modify f", after=("insert f",))))
    assert len(verdict.violations) == 2
    assert verdict.violations[0].problem == (
        'the link from "a" to "c" can carry 12 Mbit/s, which is 2 Mbit/s over its capacity, '
        '0 ms after "modify f" lands: 5 Mbit/s of "f", 4 Mbit/s of "g", 3 Mbit/s of "h". '
        "A capacity of 12 Mbit/s would do for these rates"
    )
    assert verdict.violations[0].landed == ("insert f", "modify f")


@pytest.mark.parametrize(
    ("operations", "problem"),
    [
        (edited("modify g", after=()), 'flow "g" can move before "d" has its entry'),
        (edited("delete g", after=()), "can be deleted while the flow still uses it"),
        (edited("delete g", wait_s=0.0215), "the last packet, which takes up to 21.6 ms"),
        ([write("insert", "b", "f", "abz")], "is inserted, but is there already"),
        ([write("delete", "c", "f", "acz")], "can be deleted when it is not there"),
        ([*SAFE, write("delete", "z", "f", "abz", ["modify f"], 1)], "new path needs it"),
        (edited("modify f", wait_s=1.0), '"modify f" can land after 1.025 s'),
    ],
)
def test_a_broken_plan_is_rejected(operations, problem):
    (found,) = problems(operations)
    assert problem in found


def test_room_is_free_only_once_the_last_packet_has_reached_the_link():
    scenario = written([*LINKS, "ec", "ez"], {"f": (7, "ez ecz"), "g": (4, "acz adz")})

    def after_waiting(wait_s):
        f = write("insert", "c", "f", "ecz")
        move = write("modify", "e", "f", "ecz", ["insert f", "modify g"], wait_s)
        return problems([*SAFE[:2], f, move], scenario)

    assert after_waiting(0.02) == []
    (found,) = after_waiting(0.019)
    assert 'the link from "c" to "z" can carry 11 Mbit/s' in found
    # By the same way to the link, the newcomer cannot catch up with the flow that left.
    assert problems(edited("modify f", wait_s=0.0)) == []


def test_a_flow_that_overtakes_itself_counts_twice_until_the_queue_is_full():
    faster = [write("insert", "c", "f", "acyz"), write("modify", "a", "f", "acyz", ["insert f"])]

    def with_queue(mbps, queue):
        links = [["a", "b", {"delay": "20ms"}], "by", "ac", "cy", ["y", "z", {"queue": queue}]]
        return problems(faster, written(links, {"f": (mbps, "abyz acyz")}))

    assert with_queue(5, 1) == with_queue(6, 6) == []  # 2 Mbit/s for 20 ms are 5 packets
    (found,) = with_queue(6, 5)
    assert 'from "y" to "z" can carry 12 Mbit/s for 20 ms' in found
    assert "A queue of 6 packets would do, or a capacity of 12 Mbit/s" in found


def test_the_deadline_allows_for_queues_weights_latency_and_stragglers():
    tight = changed(SCENARIO, deadline_s=0.045)
    assert problems(SAFE, tight) == []
    for slower in (
        changed(tight, switch_weights={"d": 1.1}),
        changed(tight, stragglers=Stragglers(0.01, 1.1)),
        written(LINKS, FLOWS, "write_latency: [0ms, 1ms]", deadline="45ms"),
    ):
        (found,) = problems(SAFE, slower)
        assert "the deadline is 45 ms" in found


def test_a_plan_cannot_claim_that_writes_are_cheap():
    free = [replace(operation, cost_s=0.0, start_by_s=0.04) for operation in SAFE]
    assert len(problems(free, changed(SCENARIO, deadline_s=0.04))) == 1


def test_a_write_that_would_be_skipped_is_not_late():
    assert problems(edited("modify f", wait_s=1.0, start_by_s=0.9)) == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"kind": "split"}, 'not "split"'),
        ({"details": {"flow": "g"}}, 'the key "path" is missing'),
        ({"details": {"flow": 7, "path": [*"adz"]}}, "expected the name of a flow"),
        ({"details": {"flow": "gg", "path": [*"adz"]}}, 'did you mean "g"'),
        ({"details": {"flow": "g", "path": "adz"}}, "expected a list"),
        ({"details": {"flow": "g", "path": [*"az"]}}, 'no link joins "a" and "z"'),
        ({"details": {"flow": "g", "path": [*"abz"]}}, "nor one of its candidates"),
        ({"switch": "d"}, "a modify belongs at the first switch"),
        ({"kind": "insert"}, "is not one of the switches that follow the first"),
        ({"kind": "insert", "switch": "d"}, '"insert g" already writes this entry'),
    ],
)
def test_a_senseless_operation_is_bad_input(changes, cause):
    with pytest.raises(InputError, match=r"operations\[1\]") as error:
        problems(edited("modify g", **changes))
    assert cause in str(error.value)


def test_the_checker_loads_no_scheduler_or_solver():
    code = "import sys, planners.reroute.checker; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "planners.reroute.checker.capacity" in modules
    assert not {"ortools", "planners.reroute.schedule"} & set(modules)
