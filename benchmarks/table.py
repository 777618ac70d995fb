"""Printing a benchmark's figures as a Markdown table."""

from collections.abc import Iterable, Sequence


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as it comes, with floats to three digits."""
    for row in (header, ["---"] * len(header)):
        _print_row(row)
    for figures in rows:
        _print_row(figures)
    print()


def _print_row(row: Sequence[object]) -> None:
    print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
