"""`hitless report`: draw a saved run again, or compare several."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.common import AsJson, print_json, print_table, showing_progress, warn
from topo.errors import InputError
from topo.units import format_time

_COMPARISON = Path("comparison.html")
_COLUMNS = ("run", "planner", "backend", "migrations", "sent", "lost", "duplicated", "queue_drops")


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that `run --out` wrote.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help=f"The page to write: by default DIR/report.html, or {_COMPARISON} for several.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Draw a run's report again, or compare several runs."""
    from orchestrator.reports import draw_comparison, draw_report, load_run, summary_rows

    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is a page, so end the name with .html")
    with showing_progress("Drawing", len(folders)) as progress:
        runs = []
        for done, folder in enumerate(folders, 1):
            runs.append(load_run(folder, inputs=len(folders) == 1))
            progress(done)
        if len(runs) == 1:
            page = draw_report(runs[0], out)
        else:
            draw_comparison(page := out or _COMPARISON, runs)
    rows = summary_rows(runs)
    if as_json:
        print_json({"report": str(page), "runs": rows})
    elif len(rows) == 1:
        print(rows[0]["verdict"])
    else:
        headings = [key.replace("_", " ") for key in (*_COLUMNS, "update_time", "valid")]
        cells = (
            [*map(row.get, _COLUMNS), format_time(row["update_time_s"]), _yes_or_no(row["valid"])]
            for row in rows
        )
        print_table(headings, cells, left=3)
    warn(f"The report is {page}")


def _yes_or_no(answer: bool) -> str:
    return "yes" if answer else "no"
