"""Consistency: every packet finds the entries of one whole path."""

from collections.abc import Iterator

from planners.reroute.checker.reading import Reading, Write
from planners.toolkit import Violation
from topo.network import Route
from topo.units import format_time


def entry_violations(reading: Reading) -> Iterator[Violation]:
    """Moves that can outrun their entries, and inserts and deletes that can do harm or fail."""
    inserts = {
        (it.flow.name, it.entry): it for it in reading.writes if it.operation.kind == "insert"
    }
    spare = reading.scenario.problem.spare_entries
    for write in reading.writes:
        operation, name = write.operation, write.flow.name
        problems = []
        if operation.kind == "modify":
            for start in range(1, len(write.path)):
                entry = write.path[start:]
                if not _ends_with(write.flow.path, entry) and (name, entry) not in spare:
                    insert = inserts.get((name, entry))
                    if insert is None or not reading.precedes(insert.operation, operation):
                        problems.append(f'flow "{name}" can move before "{entry[0]}" has its entry')
        else:
            key = (name, write.entry)
            installed = _ends_with(write.flow.path, write.entry) or key in spare
            entry_name = f'the entry of flow "{name}" at "{operation.switch}"'
            if operation.kind == "insert":
                problems += [f"{entry_name} is inserted, but is there already"] * installed
            elif not installed and not (
                key in inserts and reading.precedes(inserts[key].operation, operation)
            ):
                problems.append(f"{entry_name} can be deleted when it is not there")
            elif harm := _harm_of_delete(reading, write):
                problems.append(f"{entry_name} can be deleted {harm}")
        for problem in problems:
            yield Violation(problem, reading.history([operation]))


def _harm_of_delete(reading: Reading, delete: Write) -> str | None:
    modify = reading.modifies.get(delete.flow.name)
    if modify and _ends_with(modify.path, delete.entry):
        return "although the flow's new path needs it"
    if not _ends_with(delete.flow.path, delete.entry):
        return None
    if not modify or not reading.precedes(modify.operation, delete.operation):
        return "while the flow still uses it"
    drain = reading.latest_arrivals(delete.flow.path)[delete.operation.switch]
    if not reading.precedes(modify.operation, delete.operation, drain):
        return f"before the last packet, which takes up to {format_time(drain)}, has reached it"
    return None


def _ends_with(path: Route, entry: Route) -> bool:
    return path[len(path) - len(entry) :] == entry
