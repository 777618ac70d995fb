"""Writing a run's folder, and reading it back."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from orchestrator.reports.inputs import copy_scenario
from orchestrator.reports.pages import draw_report
from orchestrator.reports.record import (
    PLAN_FILE,
    RECORD_FILE,
    RESULT_FILE,
    Record,
    Run,
    command,
    digest,
    load_record,
    versions,
)
from orchestrator.result import Result, load_result
from planners.plan import Plan
from planners.plan_file import load_plan
from topo.errors import InputError
from topo.files import write_json
from topo.scenario import Problem, Scenario, load_scenario

_log = logging.getLogger(__name__)


def save_run(
    folder: Path,
    scenario_file: Path,
    scenario: Scenario[Problem],
    plan: Plan,
    result: Result,
    options: Sequence[str],
) -> None:
    """Write the result, its report and tables, and what it takes to run again.

    `options` are the run's flags other than its planner, plan and folder.
    """
    write_json(folder / RESULT_FILE, result.to_json())
    write_json(folder / PLAN_FILE, plan.to_json())
    kept, copied = _keep_scenario(scenario_file, folder, scenario)
    record = Record(
        command=command(kept.name if kept else "SCENARIO", result, options),
        seed=result.seed,
        scenario=kept.name if kept else None,
        copied=copied,
        sha256={path.name: digest(path) for path in (kept, folder / PLAN_FILE) if path},
        versions=versions(result.backend),
    )
    write_json(folder / RECORD_FILE, record.model_dump())
    draw_report(Run(folder, result, record, plan, scenario))


def load_run(path: Path, *, inputs: bool = True) -> Run:
    """The run in a folder, or beside a result file. `inputs` are its plan and scenario."""
    folder, file = (path.parent, path) if path.is_file() else (path, path / RESULT_FILE)
    if not file.exists():
        cause = f"it holds no {RESULT_FILE}" if path.exists() else "no such folder"
        raise InputError(f"{path}: {cause}; give the folder that `hitless run --out` wrote")
    result = load_result(file)
    if file.name != RESULT_FILE or not (folder / RECORD_FILE).exists():
        return Run(folder, result)
    record = load_record(folder / RECORD_FILE)
    if not inputs or not _is_unchanged(record, folder / PLAN_FILE):
        return Run(folder, result, record)
    plan, scenario = load_plan(folder / PLAN_FILE), None
    if record.scenario and _is_unchanged(record, folder / record.scenario):
        try:
            scenario = load_scenario(folder / record.scenario)
        except InputError as error:
            _log.warning("%s; the report leaves the network out", error)
    return Run(folder, result, record, plan, scenario)


def _is_unchanged(record: Record, path: Path) -> bool:
    if not (unchanged := record.vouches_for(path)):
        _log.warning("%s is missing or was edited after the run; its views are left out", path)
    return unchanged


def _keep_scenario(
    source: Path, folder: Path, scenario: Scenario[Problem]
) -> tuple[Path | None, bool]:
    try:
        kept, copied = copy_scenario(source, folder, _earlier_copy(folder))
        if load_scenario(kept) == scenario:
            return kept, copied
        cause = f"{source} changed during the run"
    except InputError as error:
        cause = str(error)
    _log.warning("%s, so %s lacks the scenario that was run", cause, folder)
    return None, False


def _earlier_copy(folder: Path) -> Path | None:
    """The scenario that an earlier run copied here, unless someone has edited it since."""
    with suppress(InputError):
        record = load_record(folder / RECORD_FILE)
        if record.scenario and record.copied and record.vouches_for(folder / record.scenario):
            return folder / record.scenario
    return None
