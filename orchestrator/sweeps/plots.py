"""A sweep's plots: means with their confidence intervals, a line for each planner."""

import io
import logging
import math
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.sweeps.file import PlotEntry
from orchestrator.sweeps.grid import Grid
from orchestrator.sweeps.tables import CONFIDENCE, Row, grouped
from topo.errors import suggestion
from topo.files import explaining_failure, hand_over, make_folder
from topo.units import parse_capacity, parse_rate, parse_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 30
_USUAL = ("rounds", "update_time_s", "planning_cpu_s", "run_lost", "run_duplicated", "load_after")
_MARKERS = "os^Dv<>P"
_STYLE: Any = {
    "text.parse_math": False,  # a user's $ is text
    "svg.fonttype": "none",
    "svg.hashsalt": "hitless",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}

_log = logging.getLogger(__name__)


def draw_plots(grid: Grid, summary: Sequence[Row], folder: Path) -> list[Path]:
    """Write a file for each measure of each plot."""
    by_measure = {key[0]: rows for key, rows in grouped(summary, ["measure"]).items()}
    paths: list[Path] = []
    for plot in plotted(grid, summary):
        others = [name for name in _varying(grid) if name != plot.x]
        for name in plot.y:
            if name not in by_measure:
                _log.warning('no cell gave "%s" to plot%s', name, suggestion(name, by_measure))
            elif len(panels := grouped(by_measure[name], others)) > _MOST_PANELS:
                _log.warning('"%s" is not plotted: it needs %d panels', name, len(panels))
            else:
                titled = {
                    ", ".join(map(": ".join, zip(others, labels, strict=True))): rows
                    for labels, rows in panels.items()
                }
                paths.append(_free_path(folder, f"{name} by {plot.x}", grid, paths))
                _write(paths[-1], grid, plot, name, titled)
    return paths


def plotted(grid: Grid, summary: Sequence[Row]) -> list[PlotEntry]:
    """The file's plots, or else the usual measures against the last factor that varies."""
    if grid.file.plots is not None:
        return grid.file.plots
    measures = {row["measure"] for row in summary}
    found = [name for name in _USUAL if name in measures]
    return [PlotEntry(x=["planner", *_varying(grid)][-1], y=found)] if found else []


def positions(labels: Sequence[str]) -> tuple[list[float], str] | None:
    """Where labels lie on a numeric axis, and its unit. None if they are not all quantities."""
    readers: list[tuple[Callable[[str], float], str]] = [
        (float, ""),
        (lambda text: float(text.removesuffix("%") if text.endswith("%") else ""), "%"),
        (parse_time, "s"),
        (lambda text: parse_capacity(text) / 1e6, "Mbit/s"),
        (_packets_a_second, "packets/s"),
    ]
    for read, unit in readers:
        with suppress(ValueError):
            if all(map(math.isfinite, numbers := [read(label) for label in labels])):
                return numbers, unit
    return None


def _packets_a_second(text: str) -> float:
    rate = parse_rate(text)
    return rate.amount if rate.in_packets else math.nan


def _varying(grid: Grid) -> list[str]:
    return [name for name, labels in grid.levels.items() if len(labels) > 1 and name != "planner"]


def _free_path(folder: Path, title: str, grid: Grid, taken: Sequence[Path]) -> Path:
    words = re.findall(r"\w+", title.replace("/", " over ").replace("<", " below "), re.ASCII)
    stem = "-".join(words)[:120]
    path = folder / f"{stem}.{grid.file.plot_format}"
    return path.with_stem(f"{stem}-{len(taken) + 1}") if path in taken else path


def _write(
    path: Path, grid: Grid, plot: PlotEntry, name: str, panels: dict[str, list[Row]]
) -> None:
    from matplotlib import rc_context

    image = io.BytesIO()
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # missing glyphs, and zeros on a log axis
        _figure(grid, plot, name, panels).savefig(image, format=grid.file.plot_format, dpi=150)
    make_folder(path.parent)
    with explaining_failure(path):
        path.write_bytes(image.getvalue())
    hand_over(path)


def _figure(grid: Grid, plot: PlotEntry, name: str, panels: dict[str, list[Row]]) -> "Figure":
    from matplotlib.figure import Figure

    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(1.6 + 3.6 * across, 0.9 + 2.7 * down), layout="constrained")
    lines: dict[str, Any] = {}
    for number, (title, rows) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, number, sharey=next(iter(figure.axes), None))
        lines |= _panel(axes, grid, plot, rows)
        axes.set_title(title, fontsize="medium")
        axes.set_ylabel(name if (number - 1) % across == 0 else "")
    figure.suptitle(grid.file.title, wrap=True)
    seeds = len(grid.file.seeds)
    note = f"Means of up to {seeds} seeds, with {CONFIDENCE:.0%} confidence intervals"
    legend = figure.legend(
        lines.values(),
        [""] * len(lines),
        loc="outside lower center",
        ncols=min(len(lines), 2 + across),
        title=note if seeds > 1 else "One seed",
        frameon=False,
    )
    for text, planner in zip(legend.get_texts(), lines, strict=True):
        text.set_text(planner)  # as a label, one that starts with _ would be left out
    return figure


def _panel(axes: "Axes", grid: Grid, plot: PlotEntry, rows: Sequence[Row]) -> dict[str, Any]:
    from matplotlib.ticker import LogFormatter

    labels, planners = grid.levels[plot.x], grid.levels["planner"]
    numeric = positions(labels)
    places, unit = numeric or (range(len(labels)), "")
    at, lines = dict(zip(labels, places, strict=True)), {}
    for (planner,), points in grouped(rows, ["planner"]).items():
        index = planners.index(planner)
        beside = not numeric and plot.x != "planner"
        shift = 0.5 * (index - (len(planners) - 1) / 2) / len(planners) * beside
        points = sorted(points, key=lambda row: at[row[plot.x]])
        lines[planner] = axes.errorbar(
            [at[row[plot.x]] + shift for row in points],
            [row["mean"] for row in points],
            [math.nan if row["n"] < 2 else row["ci_high"] - row["mean"] for row in points],
            color=f"C{index % 10}",
            marker=_MARKERS[index % len(_MARKERS)],
            fillstyle="none",
            linestyle="-" if numeric else "",
            linewidth=1.2,
            capsize=2.5,
        )
    if not numeric:
        slanted: Any = {"rotation": 20, "ha": "right"} if len("".join(labels)) > 36 else {}
        axes.set_xticks(places, labels, **slanted)
        axes.set_xlim(-0.5, len(labels) - 0.5)
    for letter in (plot.log or "").replace("x", "x" if numeric else ""):
        axes.set(**{f"{letter}scale": "log"})
        axis = axes.xaxis if letter == "x" else axes.yaxis
        axis.set_major_formatter("{x:g}")  # the usual formatters write mathematics
        axis.set_minor_formatter(LogFormatter())
    axes.set_xlabel(f"{plot.x} ({unit})" if unit else plot.x)
    axes.grid(alpha=0.25)
    return lines
