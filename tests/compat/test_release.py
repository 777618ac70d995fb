"""What users stored with our releases, and the programs that they wrote against them.

The folder of each release holds files that it wrote. Never edit them.
"""

import csv
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import orchestrator
from orchestrator import check_plan, load_plan, load_result, load_scenario, make_plan
from orchestrator.adapters import adapter_for
from orchestrator.control.entries import CLONES, Action, Key
from orchestrator.controller import Controller, ControllerSettings
from orchestrator.live.migration import Migration
from orchestrator.live.targets_file import load_targets
from orchestrator.sweeps.grid import load_grid
from orchestrator.sweeps.measure import measure
from planners.registry import settled
from tests.compat.released_program import load_released_program
from tests.orchestrator.live.rig import on_simulator
from topo.generators import waxman

RELEASE = Path(__file__).with_name("02183c9")
EXAMPLES = RELEASE / "examples"
FOLDERS = {kind: RELEASE / kind for kind in ("multicast", "inband", "split", "reroute")}
FOLDERS["joint"] = RELEASE.with_name("3d1793e") / "drain"
FOLDERS["unicast"] = RELEASE.with_name("3d1793e") / "unicast"
KINDS = pytest.mark.parametrize("kind", FOLDERS)


def holds(whole, part):
    """Whether all of `part` is in `whole`, which may have more keys at any depth."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], it) for key, it in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def test_the_library_keeps_its_names():
    released = "HitlessError InputError MachineError Operation Options Plan Result Scenario Trace"
    released += (
        " UnsafeError check_plan load_plan load_result load_scenario make_plan run_experiment"
    )
    assert {*released.split()} <= {*orchestrator.__all__}
    assert all(getattr(orchestrator, name) for name in released.split())
    assert callable(waxman)


@KINDS
def test_plans_and_results_open_whole(kind):
    plan, result = FOLDERS[kind] / "plan.json", FOLDERS[kind] / "result.json"
    assert load_plan(plan).to_json() == json.loads(plan.read_text())
    assert holds(load_result(result).to_json(), json.loads(result.read_text()))
    assert check_plan(load_scenario(FOLDERS[kind] / "scenario.yaml"), load_plan(plan)).safe


@KINDS
def test_a_folder_gives_its_report_and_runs_again(kind, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FOLDERS[kind], tmp_path / kind))
    assert cli("report", ".").status == 0
    assert "Start" in Path("report.html").read_text()  # the steps need the scenario and the plan
    command = shlex.split(json.loads(Path("run.json").read_text())["command"])
    assert cli(*command[1:]).status == 0
    again = load_result("again/result.json")
    assert (again.kind, len(again.migrations), again.lost, again.sent > 0) == (kind, 2, 0, True)


@KINDS
@pytest.mark.parametrize("recover", [Migration.resume, Migration.roll_back])
def test_a_migration_that_stopped_half_way_is_taken_up(kind, recover, tmp_path):
    stored = json.loads((FOLDERS[kind] / "halfway-tables.json").read_text())

    async def story(rig):
        async with Controller(rig.adapter, rig.testbed, ControllerSettings()) as controller:
            await controller.reach(rig.adapter.state(rig.adapter.scenario.problem))
            if not rig.adapter.wiring.control:  # in-band, a reload would cut the way to the rest
                await load_released_program(controller)
            await controller.read(stored)
            before = {switch: dict(tables) for switch, tables in controller.state.items()}
            for switch, entries in stored.items():
                halfway = {
                    Key(table, tuple(match), priority): Action(name, tuple(arguments))
                    for (table, match, priority), (name, arguments) in entries
                }
                old = (key for key in before[switch] if key.table != CLONES)
                await controller.change({switch: dict.fromkeys(old) | halfway})
            assert controller.state != before
        shutil.copyfile(FOLDERS[kind] / "halfway.journal", rig.journal)
        return await rig.attempt(recover), await rig.tables() == before

    scenario = load_scenario(FOLDERS[kind] / "scenario.yaml")
    scenario = settled(scenario, load_plan(FOLDERS[kind] / "plan.json"))
    (outcome, as_before), _, _ = on_simulator(scenario, tmp_path / "journal", story)
    assert (outcome.finished, outcome.failure) == (True, None)
    assert as_before == (recover is Migration.roll_back)


def test_a_targets_file():
    scenario = load_scenario(EXAMPLES / "multicast-skew.yaml")
    live = load_targets(RELEASE / "targets.yaml", adapter_for(scenario))
    assert live.targets.switches["far"].address == "192.0.2.13:9559"
    assert live.numbering.ports["s"] == {"near": 1, "far": 2, "h0": 3}
    assert (live.session.election_id, live.session.timeout_s) == (12, 2)


def test_a_sweep_goes_on_in_its_store(cli, tmp_path):
    folder = shutil.copytree(RELEASE / "sweep", tmp_path / "sweep")

    def rows():
        with (folder / "store" / "rows.csv").open(encoding="utf-8-sig") as file:
            found = csv.DictReader(file)
            return [{k: v for k, v in it.items() if not k.startswith("planning")} for it in found]

    before = rows()
    assert cli("sweep", folder / "sweep.yaml", "--out", folder / "store").status == 0
    assert holds(rows(), before)
    assert {it.name for it in (RELEASE / "sweep/store/cells").iterdir()} <= {
        it.name for it in (folder / "store/cells").iterdir()
    }


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda it: it.stem)
def test_its_scenarios_get_safe_plans(path):
    scenario = load_scenario(path)
    assert check_plan(scenario, make_plan(scenario)).safe


def test_its_own_planner_and_its_workloads(cli):
    own = f"{EXAMPLES / 'own_planner.py'}:equal_steps"
    assert cli("plan", EXAMPLES / "split-fat-tree.yaml", "--planner", own, "--json").json["safe"]
    for path in (EXAMPLES / "sweeps").glob("*.yaml"):
        cell = load_grid(path).cells[0]
        assert path.stem == "reroute-large" or measure(cell).status == "ok"


def test_its_demo():
    command = [sys.executable, "-B", EXAMPLES / "demo.py", "simulated"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    exact = [line.split()[3:5] for line in done.stdout.splitlines() if "marker" in line]
    assert exact == [["0", "0"]] * 2
