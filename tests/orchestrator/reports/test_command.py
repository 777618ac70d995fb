import csv
import json
import shlex
import shutil

import pytest

from orchestrator.cli import main


@pytest.fixture
def hitless(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(*words):
        with pytest.raises(SystemExit) as ending:
            main(list(words))
        return ending.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def run(saved, tmp_path):
    return shutil.copytree(saved("multicast-skew", "shifter", 2), tmp_path / "shifter")


def test_redrawing_gives_the_same_page_and_tables(hitless, run):
    drawn = {path: path.read_bytes() for path in (run / "report.html", *run.glob("*.csv"))}
    for path in drawn:
        path.unlink()
    status, out, _ = hitless("report", "shifter")
    assert (status, out) == (0, "Packets were hurt: 40 lost, 40 duplicated.\n")
    assert {path: path.read_bytes() for path in drawn} == drawn


def test_the_recorded_command_repeats_the_run(hitless, run, monkeypatch):
    monkeypatch.chdir(run)
    hitless(*shlex.split(json.loads((run / "run.json").read_text())["command"])[1:])
    assert (run / "again/result.json").read_text() == (run / "result.json").read_text()


def test_comparing_gives_one_row_a_run_in_json_and_csv(hitless, run, saved, tmp_path):
    shutil.copytree(saved("inband-keep"), tmp_path / "=keep")
    status, out, _ = hitless("report", "shifter", "=keep", "--json")
    answer = json.loads(out)
    assert (status, answer["report"]) == (0, "comparison.html")
    assert [(it["run"], it["lost"]) for it in answer["runs"]] == [("shifter", 40), ("=keep", 0)]
    rows = csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines())
    assert [row["run"] for row in rows] == ["shifter", "'=keep"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere"], "nowhere: no such folder"),
        (["."], ".: it holds no result.json"),
        (["shifter/plan.json"], 'shifter/plan.json:1: the key "sent" is missing'),
        (["shifter", "--out", "shifter/result.json"], "shifter/result.json: a report is a page"),
    ],
)
def test_bad_input_is_explained(hitless, run, words, message):
    status, _, error = hitless("report", *words)
    assert status == 2
    assert error.startswith(message)
