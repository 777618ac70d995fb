"""The report of a scenario with several kinds agrees with its plan and its result."""

import re

import pytest

from orchestrator.adapters import adapter_for
from orchestrator.reports import load_run
from orchestrator.reports.network import network_picture
from orchestrator.reports.steps import steps_of
from orchestrator.reports.style import kind_colour
from planners.registry import settled

MIXED = """
format: 1
topology:
  defaults: {capacity: 4Mbps, delay: 1ms}
  links: [[s, a], [a, d], [s, b], [b, d], [s, c], [c, d]]
  hosts: {h0: s, h1: d}
drain: {links: [[s, a]]}
multicast: [{group: 232.1.1.1, source: h0, rate: 800kbps, old: [[h0, s, a, d, h1]]}]
unicast: [{name: web, rate: 1Mbps, old: [h0, s, a, d, h1]}]
split:
  flows: [{name: bulk, rate: 800kbps, paths: [[s, a, d], [s, b, d]], old: [1, 1]}]
"""


@pytest.fixture(scope="module", params=["drain-everything", "mixed"])
def run(request, saved, run_into, tmp_path_factory):
    if request.param != "mixed":
        return load_run(saved(request.param))
    folder = tmp_path_factory.mktemp("mixed")
    (folder / "mixed.yaml").write_text(MIXED)
    run_into(folder / "out", folder / "mixed.yaml")
    return load_run(folder / "out")


def test_the_busiest_link_counts_every_kind(run):
    adapter = adapter_for(settled(run.scenario, run.plan))
    notes = network_picture(adapter, steps_of(run.plan)).notes
    first, last = (int(re.search(r"at (\d+)%", note)[1]) for note in (notes[0], notes[-1]))
    # Three streams cross s-a in the one, and the group alone is on the busiest link in the other.
    assert first == (62 if run.scenario.title else 55)
    if "measured_load_after" in run.result.details:
        assert last == pytest.approx(100 * run.result.details["measured_load_after"], abs=2)


def test_the_page_has_no_missing_figure_and_one_count_of_rounds(run):
    page = (run.folder / "report.html").read_text()
    assert "None" not in re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL)
    assert max(map(int, re.findall(r"Round (\d+)", page))) == run.plan.rounds


def test_each_kind_of_write_has_its_own_colour(run):
    kinds = {operation.kind for operation in run.plan.operations}
    assert len(set(map(kind_colour, kinds))) == len(kinds) > 5


def test_the_update_time_ends_when_the_link_is_down(run):
    writes = run.result.timeline.writes
    (down,) = (write for write in writes if write.kind == "down")
    began_s = run.result.migrations[0].started_s
    assert run.result.update_time_s == pytest.approx(down.landed_s - began_s, abs=1e-5)
