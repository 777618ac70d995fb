"""A first scenario for any topology: commented, safe to plan, and at its real capacities."""

import os
from pathlib import Path

from topo.changes import starters
from topo.errors import InputError, listing, suggestion
from topo.importers import load_topology, names_a_file
from topo.scenario import FORMAT
from topo.starters.site import Site
from topo.starters.writing import comment, entries

_LEFT_OUT = (
    "The network's own demands are left out, so its links have less room than it seems here. "
    "`hitless new drain` and `hitless new reroute` keep them."
)


def new_scenario(
    kind: str, topology: str, folder: Path = Path(), seed: int = 0, encoding: str | None = None
) -> str:
    """The YAML text of a scenario to save in `folder`. `seed` chooses where the change happens."""
    known = starters()
    if kind not in known:
        hint = f"{suggestion(kind, known)}; choose from {listing(known)}"
        raise InputError(f'no kind of scenario is called "{kind}"{hint}')
    network = load_topology(topology, encoding)
    site = Site(network, seed)
    summary, section = known[kind](site)
    notes = f"In reading the network: {'; '.join(network.notes)}." if network.notes else ""
    lines = [
        *comment(summary),
        *comment(_LEFT_OUT if network.busy_demands and not site.keeps_demands else ""),
        "# Try `hitless plan` on this file, then `hitless run`.",
        f"format: {FORMAT}",
        "# How long a write takes to land. Runs inject this, and planners allow for it.",
        "# write_latency: [5ms, 20ms]",
        "topology:",
        *comment(notes, indent=2),
        *entries(_source(topology, folder, encoding), indent=2),
        *site.topology_lines(),
        f"{kind}:",
        *section,
    ]
    return "\n".join(lines) + "\n"


def _source(topology: str, folder: Path, encoding: str | None) -> dict[str, str]:
    if not names_a_file(topology):
        return {"name": topology}
    path = Path(topology)
    if not path.is_file():
        raise InputError(f"{topology}: a scenario must read its topology again; save it as a file")
    # Only the folders are resolved, as ".." leaves the folder that a symbolic link leads to.
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    if path.parts[:2] == folder.parts[:2]:  # files that lie far apart are not moved together
        path = Path(os.path.relpath(path, folder))
    file = "./" * path.as_posix().startswith("~") + path.as_posix()
    return {"file": file} | ({"encoding": encoding} if encoding else {})
