import json
import shlex
import shutil
from dataclasses import replace

import pytest

from orchestrator import InputError, load_plan, load_result, load_scenario
from orchestrator.reports import draw_report, load_run, save_run
from orchestrator.reports.record import command, load_record


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved("multicast-skew", "shifter", 2), tmp_path / "moved")


@pytest.fixture
def save_again(folder, monkeypatch):
    """Saves the same run from another scenario file, without the cost of drawing it."""
    monkeypatch.setattr("orchestrator.reports.folder.draw_report", lambda run: None)
    run = load_run(folder)

    def save(into, file, scenario=None):
        save_run(into, file, scenario or load_scenario(file), run.plan, run.result, [])
        return load_record(into / "run.json")

    return save


def test_running_again_into_the_same_folder_gives_the_same_files(folder, run_into):
    (folder / "h1.pcap").write_bytes(b"kept")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    run_into(folder, folder / "scenario.yaml", repeat=2, plan=load_plan(folder / "plan.json"))
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_the_record_has_the_command_seed_and_versions(folder):
    record = load_record(folder / "run.json")
    assert record.command == (
        "hitless run scenario.yaml --plan plan.json --backend simulated --repeat 2 --out again"
    )
    assert record.seed == 0
    assert {"hitless", "python", "ortools", "numpy"} <= record.versions.keys()
    assert "bmv2" not in record.versions


def test_a_replays_command_keeps_its_words_whole(folder):
    replay = {"trace": "-a $b.pcap", "speed": 2.0, "loops": 3, "filter": "udp and port 5"}
    result = load_result(folder / "result.json").model_copy(update={"details": {"replay": replay}})
    assert shlex.split(command("scenario.yaml", result, ["--capture", "it's"]))[1:] == [
        *("replay", "scenario.yaml", "./-a $b.pcap", "--speed", "2.0", "--loop", "3"),
        *("--filter", "udp and port 5", "--plan", "plan.json", "--capture", "it's"),
        *("--out", "again"),
    ]


def test_another_scenario_replaces_our_copy_but_not_an_edited_one(folder, save_again, examples):
    assert save_again(folder, examples / "multicast-diamond.yaml").scenario == "scenario.yaml"
    edited = (folder / "scenario.yaml").read_text() + "# mine\n"
    (folder / "scenario.yaml").write_text(edited)
    assert save_again(folder, folder / "scenario.yaml").scenario == "scenario.yaml"
    assert save_again(folder, examples / "multicast-skew.yaml").scenario == "scenario-2.yaml"
    assert (folder / "scenario.yaml").read_text() == edited


@pytest.mark.parametrize("fate", ["deleted", "changed"])
def test_the_result_outlives_a_scenario_lost_during_the_run(folder, save_again, caplog, fate):
    file = folder / "scenario.yaml"
    scenario = replace(load_scenario(file), title="As it was")
    if fate == "deleted":
        file.unlink()
    assert save_again(folder / "out", file, scenario).scenario is None
    assert "lacks the scenario that was run" in caplog.text
    assert load_run(folder / "out").result.lost == 40


@pytest.mark.parametrize("name", ["scenario.yaml", "plan.json"])
def test_a_file_edited_after_the_run_is_not_drawn_as_if_it_had_run(folder, caplog, name):
    (folder / name).write_text((folder / name).read_text().replace("far", "other"))
    assert load_run(folder).scenario is None
    assert f"{name} is missing or was edited" in caplog.text


def test_a_result_alone_gives_the_views_that_it_can(folder):
    (folder / "run.json").unlink()
    page = draw_report(load_run(folder / "result.json")).read_text()
    assert 'id="timeline"' in page
    assert 'id="network"' not in page
    assert 'id="again"' not in page


def test_a_record_names_no_scenario_outside_its_folder(folder):
    record = json.loads((folder / "run.json").read_text()) | {"scenario": "../other.yaml"}
    (folder / "run.json").write_text(json.dumps(record, indent=1))
    with pytest.raises(InputError, match=r"run\.json:5: scenario"):
        load_run(folder)
