"""CSV files in which users' text stays text when a spreadsheet opens them."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from topo.files import write_text

# Some spreadsheets trim spaces first, and some take the full-width signs for the plain ones.
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0b\uff0d\uff1d\uff20]")
# Where the list separator is a semicolon or a tab, a cell can start in the middle of ours.
_INNER_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=[ "]*[-=+@])')


def write_csv(
    path: Path, rows: Iterable[Mapping[str, object]], columns: Sequence[str] = ()
) -> None:
    """Write rows under `columns`, then under their other keys as they first appear."""
    every = list(rows)
    header = list(dict.fromkeys([*columns, *(key for row in every for key in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, header))
    writer.writerows([_cell(row.get(key)) for key in header] for row in every)
    write_text(path, text.getvalue())


def _cell(value: object) -> object:
    if isinstance(value, bool | list | tuple | dict):
        value = json.dumps(value, ensure_ascii=False)
    if value is None or isinstance(value, int | float):
        return value
    text = _INNER_FORMULA.sub("'", str(value))
    return f"'{text}" if _FORMULA.match(text) else text
