"""Whatever the checker accepts stays within its bound, and it refuses little that would."""

from collections import Counter

import pytest

from orchestrator import check_plan, make_plan, run_experiment
from tests.proof.cases import PLANNERS, tight_scenario
from tests.proof.caution import compare_deadline, compare_multicast
from tests.proof.spoiled_plans import contradictions
from tests.support import CASES

SHARE = 42


@pytest.mark.parametrize("share", range(3 * CASES))
def test_no_accepted_plan_hurts_more_than_its_bound(share):
    seen = Counter()
    for case in range(share * SHARE, (share + 2) * SHARE):
        assert list(contradictions(case, seen)) == []
        kinds = [seen[f"{kind} run"] for kind in PLANNERS]
        if seen["cases"] >= SHARE and all(kinds):  # a share that lacks a kind draws on the next
            break
    assert min(*kinds, seen["spoiled and rejected"], seen["runs with harm"]) > 0


def test_groups_get_a_plan_nearly_whenever_brute_force_finds_an_order():
    seen = Counter(map(compare_multicast, range(100 * CASES)))
    refused = seen["missed by the planner"] + seen["rejected, though no harm was seen"]
    assert refused <= 0.03 * seen["planned"]
    assert seen["no order exists"] >= 5


def test_the_deadline_proof_is_sound_and_close():
    seen = Counter(map(compare_deadline, range(60 * CASES)))
    assert seen["accepted, though it can be late"] == 0
    assert seen["rejected with 10% to spare"] <= 0.03 * seen["accepted with 10% to spare"] > 1


@pytest.mark.parametrize(("case", "planner"), [(590, "marker"), (2055, "shifter")])
def test_the_predicted_buffer_allows_for_markers_and_jumps_in_a_queue(case, planner):
    scenario = tight_scenario(case)
    plan = make_plan(scenario, planner)
    measured = run_experiment(scenario, plan, backend="simulated", seed=case % 2).buffer_s
    assert 0 < measured <= check_plan(scenario, plan).buffer_s


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(2777, id="control packets fill a short queue"),
        pytest.param(4857, id="a flow leaves a link late, through a queue that stays full"),
    ],
)
def test_a_case_that_a_partial_model_gets_wrong(case):
    assert list(contradictions(case, Counter())) == []
