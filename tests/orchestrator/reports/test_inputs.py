"""A scenario's copy must mean the same anywhere, and must replace nothing of the user's."""

import json
import shutil

import pytest

from orchestrator import load_scenario
from orchestrator.reports.inputs import copy_scenario

LINKS = "source,target,capacity\na,b,1Mbps\nb,č,1Mbps\na,č,1Mbps\n"
FLOWS = "source,destination,rate\na,b,100kbps\n"
REROUTE = "reroute: {deadline: 1s, flows: [{name: f, rate: 1kbps, path: [a, b]}]}\n"
CASES = {
    "two files of one name": {
        "s/main.yaml": "format: 1\ntopology: {file: ../net/data.csv}\n"
        "reroute: {deadline: 1s, flows_file: 'data.csv'}\n",
        "net/data.csv": LINKS,
        "s/data.csv": FLOWS,
    },
    "a chain of scenarios": {
        "s/main.yaml": f"format: 1\ntopology:\n  file: deep/main.yaml\n{REROUTE}",
        "s/deep/main.yaml": "format: 1\ntopology: {file: ../../links.csv}\n",
        "links.csv": LINKS,
    },
    "a path from Windows": {
        "s/main.yaml": f"format: 1\r\ntopology:\r\n  file: net\\links.csv\r\n{REROUTE}",
        "s/net/links.csv": LINKS,
    },
    "a name in a comment and folded": {
        "s/main.yaml": f"# file: l.csv\nformat: 1\ntopology:\n  file: >-\n    l.csv\n{REROUTE}",
        "s/l.csv": LINKS,
    },
    "JSON with escapes": {
        "s/main.yaml": json.dumps(
            {
                "format": 1,
                "topology": {"file": "síť.csv"},
                "reroute": {"deadline": "1s", "flows_file": "f.csv"},
            }
        ),
        "s/síť.csv": LINKS,
        "s/f.csv": FLOWS,
    },
    "code pages": {
        "s/main.yaml": "# encoding: cp1250\nformat: 1\ntitle: čas\n"
        f"topology: {{file: in.yaml, encoding: cp1250}}\n{REROUTE}",
        "s/in.yaml": "format: 1\ntopology: {file: l.csv, encoding: cp1250, links: [[a, ř]]}\n",
        "s/l.csv": LINKS,
    },
}


def write(folder, files, encoding="utf-8"):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode(encoding))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("case", CASES)
def test_the_copy_stands_alone_and_copies_onto_itself_unchanged(tmp_path, case):
    write(tmp_path / "own", CASES[case], "cp1250" if case == "code pages" else "utf-8")
    scenario = load_scenario(tmp_path / "own/s/main.yaml")
    copy_scenario(tmp_path / "own/s/main.yaml", tmp_path / "out", None)
    shutil.rmtree(tmp_path / "own")
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    copy, before = moved / "scenario.yaml", contents(moved)
    assert load_scenario(copy) == scenario
    assert copy_scenario(copy, moved, copy) == (copy, True)
    assert contents(moved) == before


def test_comments_survive(tmp_path):
    text = f"# Why.\nformat: 1\ntopology:\n  file: {tmp_path / 'l.csv'}  # the lab\n{REROUTE}"
    write(tmp_path, {"main.yaml": text, "l.csv": LINKS})
    copy, _ = copy_scenario(tmp_path / "main.yaml", tmp_path / "out", None)
    assert copy.read_text() == text.replace(str(tmp_path / "l.csv"), '"inputs/l.csv"')


def test_a_users_files_in_the_folder_are_never_replaced(tmp_path):
    text = f"format: 1\ntopology: {{file: l.csv}}\n{REROUTE}"
    write(tmp_path, {"scenario.yaml": text, "l.csv": LINKS, "inputs/l.csv": "notes"})
    before = contents(tmp_path)
    copy, _ = copy_scenario(tmp_path / "scenario.yaml", tmp_path, None)
    assert copy.name == "scenario-2.yaml"
    assert load_scenario(copy) == load_scenario(tmp_path / "scenario.yaml")
    assert before.items() <= contents(tmp_path).items()
