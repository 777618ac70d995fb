"""The scenarios that the release refused, and the two things that a planner can answer."""

from pathlib import Path

import pytest

from orchestrator import UnsafeError, check_plan, make_plan, run_experiment
from topo.scenario import parse_scenario

FILES = Path(__file__).parent / "files"


def scenario_of(name, *edits):
    """A file, with each pair of `edits` replacing one text by another."""
    text = next(FILES.glob(f"{name}.*")).read_text()
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return parse_scenario(text)


def safe_plan(scenario, **options):
    plan = make_plan(scenario, **options)
    assert check_plan(scenario, plan).harm_bound == {"lost": 0, "duplicated": 0}
    return plan


def harmless_plan(scenario):
    """A safe plan that hurts no packet on its way there or back."""
    plan = safe_plan(scenario)
    result = run_experiment(scenario, plan, backend="simulated", repeat=2)
    assert (result.exit_status, result.lost, result.duplicated) == (0, 0, 0)
    assert (len(result.migrations), result.sent > 0) == (2, True)
    return plan


def refusal(scenario, planner=None, **options):
    """The error. Only one that is proved may claim that there is no plan."""
    with pytest.raises(UnsafeError) as raised:
        make_plan(scenario, planner, **options)
    claims = ("impossible", "no plan exists", "order exists", "no order keeps", "cannot be packed")
    assert any(claim in str(raised.value) for claim in claims) == raised.value.proved
    return raised.value
