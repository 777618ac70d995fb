"""Saved runs, each made once on the simulator."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import pytest

from orchestrator import load_scenario, make_plan, run_experiment
from orchestrator.reports import save_run

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(scope="session")
def examples():
    return EXAMPLES


@pytest.fixture(scope="session")
def run_into():
    def run(folder, file, planner=None, repeat=1, plan=None):
        scenario = load_scenario(file)
        plan = plan or make_plan(scenario, planner)
        with ThreadPoolExecutor(1) as pool:  # Playwright keeps an event loop running in this thread
            running = pool.submit(
                run_experiment, scenario, plan, backend="simulated", repeat=repeat
            )
        result = running.result()
        flags = ["--backend", "simulated", "--repeat", str(repeat)]
        save_run(folder, file, scenario, plan, result, flags)
        return result

    return run


@pytest.fixture(scope="session")
def saved(tmp_path_factory, run_into):
    """The folder of an example's run. Tests that change it must copy it first."""

    @cache
    def folder(example, planner=None, repeat=1):
        path = tmp_path_factory.mktemp(example)
        run_into(path, EXAMPLES / f"{example}.yaml", planner, repeat)
        return path

    return folder


@pytest.fixture(scope="session")
def odd_names():
    return {
        "title": '=1+1 </title></script><b id="made">bold</b>',
        "first": '<i id="made">&amp;',
        "old": "=SUM(1,2)",
        "new": "_$x^$ 東京",
        "last": '</script>"><!--',
        "flow": "@flow<u id=made>",
    }


@pytest.fixture(scope="session")
def odd_run(tmp_path_factory, run_into, odd_names):
    """The folder of a run in which every name holds markup or a formula."""
    title, first, old, new, last, flow = odd_names.values()
    paths = [[first, old, last], [first, new, last]]
    scenario = {
        "format": 1,
        "title": title,
        "topology": {
            "defaults": {"capacity": "2Mbps"},
            "links": [path[at : at + 2] for path in paths for at in (0, 1)],
        },
        "split": {
            "flows": [{"name": flow, "rate": "50pps", "paths": paths, "old": [1, 0], "new": [0, 1]}]
        },
    }
    folder = tmp_path_factory.mktemp("odd")
    (folder / "odd.json").write_text(json.dumps(scenario))
    run_into(folder / "out", folder / "odd.json")
    return folder / "out"
