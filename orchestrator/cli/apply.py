"""`hitless apply`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.common import (
    AsJson,
    PlanFile,
    PlannerName,
    ScenarioFile,
    Seed,
    TimeLimit,
    print_json,
    print_table,
    showing_progress,
    warn,
)
from orchestrator.cli.live import DEFAULT_NAME, NetworkName, TargetsFile
from orchestrator.cli.plans import runnable_plan
from orchestrator.live.record import NetworkRecord
from planners.toolkit import Options
from topo.errors import InputError, listing
from topo.scenario import load_scenario
from topo.units import format_time

if TYPE_CHECKING:
    from orchestrator.live.migration import Outcome


def apply(
    scenario_file: ScenarioFile,
    planner: PlannerName = None,
    plan_file: PlanFile = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the writes.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Finish what the journal left open.")
    ] = False,
    rollback: Annotated[
        bool, typer.Option("--rollback", help="Undo the last migration, wherever it stopped.")
    ] = False,
    init: Annotated[
        bool,
        typer.Option("--init", help="Wipe the --targets, and load our program and the old state."),
    ] = False,
    targets: TargetsFile = None,
    name: NetworkName = DEFAULT_NAME,
    journal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The default is TARGETS.journal, or the network's own."),
    ] = None,
    seed: Seed = 0,
    time_limit: TimeLimit = Options.time_limit_s,
    as_json: AsJson = False,
) -> None:
    """Migrate a live network, with a journal to resume or roll back by."""
    from orchestrator.live.request import Request, Task, preview

    modes = {"planner": planner, "plan": plan_file, "resume": resume, "rollback": rollback}
    given = [f"--{flag}" for flag, value in (modes | {"init": init}).items() if value]
    if len(given) > 1 or (init and dry_run):
        raise InputError(f"{' and '.join([*given, '--dry-run'][:2])} do not go together")
    if init and not targets:
        raise InputError("--init is for --targets; reset our network with `hitless down` and `up`")
    scenario, request = load_scenario(scenario_file), None
    if targets:
        request = Request.on_targets(scenario, targets, journal, seed)
    elif not dry_run or resume or rollback or NetworkRecord.find(name):
        request = Request.on_network(scenario, NetworkRecord.require(name), journal, seed)
    task: Task = "init" if init else "resume" if resume else "rollback"
    safe = True
    if not (init or resume or rollback):
        task, safe = runnable_plan(scenario, planner, plan_file, seed, time_limit)
    if request:
        with showing_progress("Applying"):
            outcome = request.carry_out(task, dry_run)
    else:
        assert not isinstance(task, str)
        warn("No network is up, so these writes start from the scenario's old state.")
        outcome = preview(scenario, task)
    if as_json:
        print_json(asdict(outcome) | {"safe": safe, "journal": request and str(request.journal)})
    elif dry_run:
        rows = ((each.operation, each.switch, each.write) for each in outcome.writes)
        print_table(("operation", "switch", "write"), rows, left=3)
    else:
        print(_summary(outcome))
    if outcome.failure:
        warn(outcome.failure)
    raise typer.Exit(outcome.exit_status or int(not safe))


def _summary(outcome: "Outcome") -> str:
    if outcome.direction == "init":
        return "The switches run our program, and hold the scenario's old state."
    what = "The migration" if outcome.direction == "forward" else "The rollback"
    earlier = f" ({outcome.landed_before:,} of them earlier)" * bool(outcome.landed_before)
    count = f"{outcome.landed_before + outcome.landed:,} of {outcome.operations:,} operations"
    if outcome.finished:
        time = f" in {format_time(outcome.update_time_s)}" * bool(outcome.landed)
        return f"{what} is complete: {count}{earlier} landed{time}, and the tables read back right."
    if outcome.locked_out:
        return f"{what} locked the controller out of {listing(outcome.locked_out)}."
    return f"{what} stopped after {count}{earlier}. Go on with --resume or --rollback."
