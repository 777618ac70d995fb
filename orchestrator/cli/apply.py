"""`hitless apply`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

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
from orchestrator.cli.plans import Force, forced, runnable_plan
from orchestrator.live.record import NetworkRecord
from planners.toolkit import Options, Verdict
from topo.errors import InputError
from topo.scenario import load_scenario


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
    sync_flows: Annotated[
        bool,
        typer.Option(
            "--sync-flows",
            help="First add the scenario's flows that the switches lack, and remove all others.",
        ),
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
    force: Force = False,
) -> None:
    """Migrate a live network, with a journal to resume or roll back by."""
    from orchestrator.live.request import Request, Task, preview

    modes = {"planner": planner, "plan": plan_file, "resume": resume, "rollback": rollback}
    given = [f"--{flag}" for flag, value in (modes | {"init": init}).items() if value]
    if len(given) > 1 or (init and dry_run):
        raise InputError(f"{' and '.join([*given, '--dry-run'][:2])} do not go together")
    if sync_flows and (init or resume or rollback):
        raise InputError(f"{given[0]} and --sync-flows do not go together")
    if init and not targets:
        raise InputError("--init is for --targets; reset our network with `hitless down` and `up`")
    scenario, request = load_scenario(scenario_file), None
    if targets:
        request = Request.on_targets(scenario, targets, journal, seed)
    elif not dry_run or resume or rollback or NetworkRecord.find(name):
        request = Request.on_network(scenario, NetworkRecord.require(name), journal, seed)
    task: Task = "init" if init else "resume" if resume else "rollback"
    verdict = Verdict()
    if not (init or resume or rollback):
        task, verdict = runnable_plan(scenario, planner, plan_file, seed, time_limit, force)
    if request:
        with showing_progress("Applying"):
            outcome = request.carry_out(task, dry_run, sync_flows, force)
    else:
        assert not isinstance(task, str)
        warn("No network is up, so these writes start from the scenario's old state.")
        outcome = preview(scenario, task)
    if later := outcome.verdict:  # of a recovery, or of the rates that the switches counted
        for line in [*later.warnings, *([forced(later)] if force and not later.safe else [])]:
            warn(line)
        verdict = later
    if as_json:
        data = asdict(replace(outcome, verdict=None))
        del data["verdict"]
        data |= {"safe": verdict.safe, "harm_bound": verdict.harm_bound}
        print_json(data | {"journal": request and str(request.journal)})
    elif dry_run:
        rows = ((each.operation, each.switch, each.write) for each in outcome.writes)
        print_table(("operation", "switch", "write"), rows, left=3)
    else:
        print(outcome.summary())
    for line in outcome.warnings:
        warn(line)
    if outcome.deadline_missed:
        warn("The deadline was missed.")
    if outcome.failure:
        warn(outcome.failure)
    raise typer.Exit(outcome.exit_status or int(outcome.deadline_missed or not verdict.safe))
