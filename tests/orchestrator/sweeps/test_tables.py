import pytest

from orchestrator.sweeps.cell import Outcome
from orchestrator.sweeps.grid import load_grid
from orchestrator.sweeps.plots import draw_plots, positions
from orchestrator.sweeps.tables import rows_of, student_t, summarise


@pytest.mark.parametrize(
    ("freedom", "t"), [(1, 12.7062), (2, 4.3027), (9, 2.2622), (30, 2.0423), (99_999, 1.96)]
)
def test_critical_values_are_those_of_the_tables(freedom, t):
    assert student_t(freedom) == pytest.approx(t, abs=1e-4)


def test_means_leave_out_invalid_runs_and_ratios_pair_seeds(sweep_file):
    compare = {"with": "shifter", "on": "rounds"}
    grid = load_grid(sweep_file(planners=["marker", "shifter"], seeds=4, compare=compare))
    outcomes = [Outcome("ok", {"rounds": count}) for count in (1, 2, 3, 9, 2, 2, 0, 9)]
    outcomes[3] = Outcome("invalid", {"rounds": 9})
    rows = rows_of(grid, outcomes)
    assert [row.get("rounds/shifter") for row in rows[:4]] == [0.5, 1, None, None]
    assert [row.get("rounds<shifter") for row in rows[:4]] == [True, False, False, None]
    first = summarise(rows, ["planner"])[0]
    assert [first[key] for key in ("measure", "cells", "n", "mean")] == ["rounds", 4, 3, 2]
    assert (first["ci_low"], first["ci_high"]) == pytest.approx((-0.4841, 4.4841), abs=1e-4)


def test_one_seed_has_no_interval_and_is_plotted_all_the_same(sweep_file, tmp_path, caplog):
    plots = [{"x": "frame_size", "y": ["rounds", "round"], "log": "xy"}]
    grid = load_grid(
        sweep_file(parameters={"frame_size": [64, 99]}, plots=plots, plot_format="pdf")
    )
    summary = summarise(rows_of(grid, [Outcome("ok", {"rounds": 1})] * 2), list(grid.levels))
    assert summary[0]["ci_low"] is None
    (path,) = draw_plots(grid, summary, tmp_path)
    assert path.read_bytes().startswith(b"%PDF")
    assert 'no cell gave "round" to plot (did you mean "rounds"?)' in caplog.text


@pytest.mark.parametrize(
    ("labels", "axis"),
    [
        (["10", "2.5"], ([10, 2.5], "")),
        (["0", "500ms", "2s"], ([0, 0.5, 2], "s")),
        (["5%", "10%"], ([5, 10], "%")),
        (["500kbps", "1Gbps"], ([0.5, 1000], "Mbit/s")),
        (["100pps", "1kpps"], ([100, 1000], "packets/s")),
        (["100pps", "1Mbps"], None),
        (["nan", "1"], None),
    ],
)
def test_quantities_lie_on_a_numeric_axis(labels, axis):
    assert positions(labels) == axis
