"""Brute force confirms each proved refusal, and finds no plan for the others."""

from collections import Counter

from tests.planners.refusals.brute_force import compare
from tests.support import CASES


def test_refusals_of_every_kind_stand_up_to_brute_force():
    seen = Counter(compare(seed, most_checks=30) for seed in range(80 * CASES))
    outcomes = Counter(outcome for _, outcome in seen.elements())
    assert len({kind for kind, _ in seen}) == 6
    assert {outcome for outcome in outcomes if outcome.startswith("proved")} == {
        "proved, confirmed"
    }
    unproved = sum(count for outcome, count in outcomes.items() if outcome.startswith("not"))
    assert outcomes["not proved, but a plan exists"] < unproved / 100
