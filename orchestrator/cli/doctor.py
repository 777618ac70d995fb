"""`hitless doctor`."""

import platform
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Annotated

import typer

from orchestrator.cli.common import AsJson, print_json, showing_progress
from p4src import build
from testbed.emulation import machine
from topo.errors import HitlessError, MachineError
from topo.scenario import load_scenario


@dataclass(frozen=True)
class _Finding:
    name: str
    ok: bool
    detail: str


def doctor(
    backend: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Fail unless this back end works, and not just the default one."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say what is missing on this machine, and how to get it. Tries each back end."""
    needed = machine.name_backend(backend)
    with showing_progress("Trying each back end"):
        findings = [
            _Finding("python", True, f"{platform.python_version()} on {platform.system()}"),
            _find("mininet", _mininet),
            _find("namespaces", _namespaces),
            _find("netem", _netem),
            _find("p4c", _p4c),
            *(_find(name, partial(_migrate, name)) for name in machine.BACKENDS),
        ]
    works = next(each.ok for each in findings if each.name == needed)
    if as_json:
        print_json({"ok": works, "backend": needed, "checks": [*map(asdict, findings)]})
    else:
        for each in findings:
            print(f"{'ok' if each.ok else 'MISSING':<8}{each.name:<12}{each.detail}")
        print(f"\nThe back end {needed} {'works' if works else 'does not work'} here.")
    raise typer.Exit(0 if works else MachineError.exit_status)


def _find(name: str, check: Callable[[], str]) -> _Finding:
    try:
        return _Finding(name, True, check())
    except HitlessError as error:
        return _Finding(name, False, str(error))


def _mininet() -> str:
    machine.require_tools()
    return f"on PATH: {', '.join(machine.PROGRAMS)}"


def _namespaces() -> str:
    return "made as this user" if "--user" in machine.unshare_command() else "made as root"


def _netem() -> str:
    if not machine.in_private_network("tc qdisc add dev lo root netem delay 1ms"):
        raise MachineError("optional: without the kernel's sch_netem, our relay delays links")
    return "the kernel delays links"


def _p4c() -> str:
    try:
        return build.compiler_version()
    except build.CompilerError as error:
        raise MachineError(f"optional, for changes to the P4 program: {error}") from None


def _migrate(backend: str) -> str:
    from orchestrator.runs.calibration import TRIAL
    from orchestrator.runs.experiment import run_experiment

    version = f" (BMv2 {machine.supported_bmv2_version()})" if backend == "bmv2" else ""
    result = run_experiment(load_scenario(TRIAL), backend=backend)
    if result.interrupted:
        raise KeyboardInterrupt
    if result.failure or result.harmed:
        raise MachineError(f"a trial migration failed: {result.failure or result.verdict}")
    return f"a trial migration delivered all {result.sent} packets{version}"
