"""NetBox's cables as CSV, with the headings of its import form or of its exported table."""

import io

from topo.importers.draft import Draft
from topo.importers.edge_list import PROPERTIES, add_links
from topo.reading.spelling import folded
from topo.reading.table import Column, Row, parse_table

_COLUMNS = (
    Column("source", ("side_a_device", "device a", "side a", "a device", "termination_a_device")),
    Column("target", ("side_b_device", "device b", "side b", "b device", "termination_b_device")),
    Column("source port", ("side_a_name", "termination a", "port a", "interface a"), False),
    Column("target port", ("side_b_name", "termination b", "port b", "interface b"), False),
    Column("side_a_type", ("termination_a_type",), required=False),
    Column("side_b_type", ("termination_b_type",), required=False),
    Column("status", required=False),
    Column("type", required=False),
    *PROPERTIES,
)
_IN_SERVICE = ("", "connected", "decommissioning", "active", "up", "true")
_OUT_OF_SERVICE = ("planned", "decommissioned", "disconnected", "down", "false")


def read_netbox(text: str, file: str) -> Draft:
    """The cables that carry packets today. Every device is a switch."""
    draft = Draft(file)
    rows = parse_table(io.StringIO(text), file, _COLUMNS)
    add_links(draft, (row for row in rows if _carries_packets(row, draft)), text)
    draft.note("every device is a switch, since a list of cables gives no roles")
    return draft


def _carries_packets(row: Row, draft: Draft) -> bool:
    status = _word(row, "status")
    if status in _OUT_OF_SERVICE:
        draft.note_example("cables left out for their status", status, row.text("status")[:60])
        return False
    if status not in _IN_SERVICE:
        found = row.text("status")[:60]
        raise row.error("status", f'expected connected, planned or decommissioning, not "{found}"')
    ends = {side: _word(row, side) for side in ("side_a_type", "side_b_type")}
    if any("power" in word or "console" in word for word in (*ends.values(), _word(row, "type"))):
        draft.note("power and console cables are left out")
        return False
    for side, end in ends.items():
        if not end:
            draft.note("a cable with no type of termination is taken to join two interfaces")
        elif end not in ("interface", "dciminterface"):
            # As a switch, a patch panel would join cables that it keeps apart.
            cause = f'the cable ends at a "{row.text(side)[:60]}", and the file does not say'
            raise row.error(side, f"{cause} where that leads; list the interfaces at its far ends")
    return True


def _word(row: Row, column: str) -> str:
    return folded(row.text(column)) if row.has(column) else ""
