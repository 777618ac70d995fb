"""`hitless drains`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, cast

from orchestrator.cli.common import (
    AsJson,
    ScenarioFile,
    Seed,
    print_json,
    print_table,
    showing_progress,
    warn,
)
from orchestrator.cli.limit import CommandLimit, OverrunError, limited
from planners.load.premises import rests_on
from planners.toolkit import Options, Verdict
from topo.changes.joint import Joint
from topo.limits import FULL
from topo.network import Network
from topo.reading.document import Document
from topo.scenario import Scenario, resolve_scenario
from topo.units import format_time

if TYPE_CHECKING:
    from planners.joint.survey import Finding

_MOST_WARNINGS = 12


def drains(
    scenario_file: ScenarioFile,
    seed: Seed = 0,
    time_limit: CommandLimit = None,
    as_json: AsJson = False,
) -> None:
    """Try every link and switch in turn, and list which can be taken out unharmed."""
    from planners.joint.survey import Finding, as_it_stands, candidates, survey

    findings: list[Finding] = []
    with limited(time_limit):
        read = resolve_scenario(Document.read(scenario_file), scenario_file.parent, draining=True)
        scenario = cast(Scenario[Joint], read)
        standing, wanted = as_it_stands(scenario), list(candidates(scenario.network))
        options = Options(seed, time_limit or Options.time_limit_s)
        with suppress(OverrunError), showing_progress("Planning drains", len(wanted)) as progress:
            for finding in survey(scenario, options):
                findings.append(finding)
                progress(len(findings))
    findings += map(Finding.untried, wanted[len(findings) :])
    of_rows = (warning for finding in findings for warning in finding.warnings)
    warnings = list(dict.fromkeys([*standing.warnings, *of_rows]))
    if as_json:
        rows = [
            {"kind": _kind(finding), "possible": not finding.reason, **asdict(finding)}
            for finding in findings
        ]
        print_json({"drains": rows, "warnings": warnings})
    else:
        _print_findings(findings, _premises(scenario.network, standing, findings))
    for warning in warnings[:_MOST_WARNINGS]:
        warn(f"Warning: {warning}.")
    if len(warnings) > _MOST_WARNINGS:
        warn(f"There are {len(warnings) - _MOST_WARNINGS:,} more warnings; --json gives them all.")


def _kind(finding: "Finding") -> str:
    return "link" if len(finding.nodes) == 2 else "switch"


def _premises(network: Network, standing: Verdict, findings: Sequence["Finding"]) -> list[str]:
    """What all the proofs rest on. A drain can bring streams to any link, so all links count."""
    premises = standing.premises()._replace(
        checked_links=sum(bool(link.capacity_bps) for link in network.links),
        unchecked_links=sum(not link.capacity_bps for link in network.switch_links),
        headroom=None,  # each drain has its own
    )
    chance = max((finding.overflow_chance or 0.0 for finding in findings), default=0.0)
    return rests_on(Verdict(overflow_chance=chance, premises=lambda: premises))


def _print_findings(findings: Sequence["Finding"], premises: Sequence[str]) -> None:
    possible = [finding for finding in findings if not finding.reason]
    unharmed = [finding for finding in possible if not any((finding.harm_bound or {}).values())]
    print(f"{len(unharmed):,} of {len(findings):,} can be taken out unharmed.")
    if overloaded := sum((finding.load_after or 0.0) > FULL for finding in unharmed):
        print(f"{overloaded:,} of them leave a link overloaded, which goes on dropping packets.")
    if harmful := len(possible) - len(unharmed):
        print(f"{harmful:,} more can be taken out, at the risk of the losses that the table gives.")
    untried = [finding for finding in findings if finding == finding.untried(finding.nodes)]
    proved = sum(finding.proved for finding in findings)
    if unproved := len(findings) - len(possible) - len(untried) - proved:
        print(f"For {unproved:,} of the others no plan was found, but one may exist.")
    if untried:
        print(f"The last {len(untried):,} were not tried in the time; raise --time-limit.")
    if possible:
        print(*premises, "", sep="\n")
        headings = ("", "name", "streams moved", "of them bystanders", "time", "load after")
        print_table((*headings, "lost at most"), map(_row, possible), left=2)
    for finding in findings:
        if finding.reason and finding not in untried:
            print(f"\nNot the {_kind(finding)} {'-'.join(finding.nodes)}: {finding.reason}.")


def _row(finding: "Finding") -> tuple[object, ...]:
    return (
        _kind(finding),
        "-".join(finding.nodes),
        finding.streams_moved,
        finding.bystanders_moved,
        format_time(finding.update_time_s),
        "" if finding.load_after is None else f"{finding.load_after:.0%}",
        (finding.harm_bound or {}).get("lost", 0),
    )
