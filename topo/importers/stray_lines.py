"""Signs that a list of links holds lines of another kind.

Any two words make a link, so a count, a heading or a row of a table of nodes would pass for one.
A file with such a line is refused as a whole, since the meaning of its other lines is in doubt too.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from topo.errors import InputError
from topo.reading.formats import TOPOLOGIES
from topo.reading.spelling import folded

_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")
_SECTION = re.compile(
    r"^[#%][ \t]*(nodes|vertices|demands|flows)[ \t:,;]*\n\s*+[^#%]", re.IGNORECASE | re.MULTILINE
)
_HEADINGS = {"name", "id", "node", "label", "type", "role", "kind", "lon", "lat", "site"}
_HEADINGS |= {"source", "src", "from", "target", "destination", "dest", "dst", "to"}
_HEADINGS |= {"node1", "node2", "ingress", "egress", "origin"}
_SPREADSHEET_ERROR = re.compile(r"^#(DIV/0!|REF!|N/A|NAME\?|VALUE!)[,;\t]", re.MULTILINE)


class StrayLineError(InputError):
    """A line of the file is no link, so the file is in some other format."""

    def __init__(self, file: str, line: int, cause: str) -> None:
        super().__init__(
            f"{file}: not in a format that Hitless reads (line {line} {cause}). An edge list has "
            f'one table, best headed "source" and "target"; the formats are {TOPOLOGIES}'
        )


class LinkLine(NamedTuple):
    """A line that would be read as a link. Its first two cells are the ends."""

    number: int
    cells: Sequence[str]
    attributes: str = ""


def require_one_table(lines: Sequence[LinkLine], text: str, file: str) -> None:
    """Refuse a file in which a comment or a row of headings starts another table."""
    if section := _SECTION.search(text):
        line = text.count("\n", 0, section.start()) + 1
        raise StrayLineError(file, line, f"starts a table of {section[1].lower()}")
    if failed := _SPREADSHEET_ERROR.search(text):  # it would pass for a comment
        line = text.count("\n", 0, failed.start()) + 1
        raise InputError(f'{file}:{line}: "#{failed[1]}" is a spreadsheet\'s error, not a name')
    uses = Counter(end for line in lines for end in line.cells[:2])
    for before, row in pairwise(lines[:-1]):
        ends = row.cells[:2]
        if row.attributes or any(map(_NUMBER.match, row.cells)):
            continue
        are_new_words = all(uses[end] == 1 and not re.search(r"\d", end) for end in ends)
        is_set_apart = are_new_words and row.number > before.number + 1
        if is_set_apart or _HEADINGS.issuperset(map(folded, ends)):
            raise StrayLineError(file, row.number, "looks like the header of a second table")


def require_no_table_above(above: Sequence[LinkLine], names: set[str], file: str) -> None:
    """Refuse a file whose lines above the header are data, where a title would do no harm."""
    rows = [line for line in above if len(line.cells) > 1]
    naming = [line for line in rows for cell in line.cells[:2] if cell in names]
    wide = [line for line in rows if len(line.cells) > 2]
    is_table = len(wide) > 2 and len({len(line.cells) for line in wide[-3:]}) == 1
    if len(naming) > 1 or is_table:
        line = naming[0] if naming else wide[0]
        raise StrayLineError(file, line.number, "belongs to another table, above the header")


def require_lines_alike(lines: Sequence[LinkLine], file: str) -> None:
    """Refuse a list with no header, unless all its lines can be of one kind."""
    numeric = [line for line in lines if all(map(_NUMBER.fullmatch, line.cells[:2]))]
    # Among numbers, only its width tells a link from counts or from a list of neighbours.
    widths = Counter(len(line.cells) for line in lines)
    usual = widths.most_common(1)[0][0]
    for line in numeric:
        if len(line.cells) != usual:
            cause = f"has {len(line.cells)} columns, and others have {usual}"
            raise StrayLineError(file, line.number, cause)
    if len(numeric) == 1 < len(lines) and numeric[0] is lines[0]:
        later_ends = {end for line in lines[1:] for end in line.cells[:2]}
        if later_ends.isdisjoint(lines[0].cells[:2]):
            raise StrayLineError(file, lines[0].number, "has numbers, and the others have names")
    # As in `Paris 2.35 48.85`, or in DIMACS's `e 1 2`.
    if not any(_NUMBER.fullmatch(line.cells[0]) for line in lines):
        for line in lines:
            if len(line.cells) > 2 and _NUMBER.fullmatch(line.cells[1]):
                raise StrayLineError(file, line.number, "has one name and then numbers")
    if _starts_with_nodes(lines):
        raise StrayLineError(file, lines[0].number, "starts what looks like a table of nodes")


def _starts_with_nodes(lines: Sequence[LinkLine]) -> bool:
    """Whether the first lines number the nodes one by one, and only the later ones join them."""
    first = 1 if lines[0].cells[0] == "1" else 0
    count = 0
    while count < len(lines) and lines[count].cells[0] == str(first + count):
        count += 1
    if not 1 < count < len(lines):
        return False
    nodes, links = lines[:count], lines[count:]
    ids = {line.cells[0] for line in nodes}
    is_set_apart = links[0].number > nodes[-1].number + 1
    strangers = sum(line.cells[1] not in ids for line in nodes)
    return (
        (is_set_apart or len(nodes[0].cells) > 2)
        and strangers > count / 2
        and all(ids.issuperset(line.cells[:2]) for line in links)
    )
