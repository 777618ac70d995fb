"""Users' own files: every Zoo network planned, captures streamed, and limits enforced."""

import tempfile
import time
import tracemalloc
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.table import print_table
from planners.registry import check_plan, make_plan
from topo.errors import HitlessError, InputError
from topo.importers import load_topology
from topo.importers.named import topohub_files
from topo.scaffold import new_scenario
from topo.scenario import KINDS, parse_scenario
from traffic.capture_reader import read_capture
from traffic.capture_writer import PcapWriter

_FRAME = (bytes(12) + b"\x08\x00" + b"\x45\x00" + (986).to_bytes(2)).ljust(1000, b"\0")
_BEYOND_LIMITS = {
    "YAML aliases that multiply to 10^12": "topology: &a0 x\n"
    + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12)),
    "XML entities": '<!DOCTYPE graphml [<!ENTITY a "b">]><graphml>&a;</graphml>',
    "JSON nested a million deep": "[" * 10**6,
    "XML nested a million deep": "<graphml>" * 10**6,
    "GML nested a million deep": "graph [ " * 10**6,
}


def _zoo_row(kind: str) -> list[object]:
    names = [name for name in topohub_files() if name.startswith("topozoo/")]
    safe, changing, slowest = 0, 0, 0.0
    for name in names:
        start = time.process_time()
        try:
            scenario = parse_scenario(new_scenario(kind, name))
            plan = make_plan(scenario)
        except HitlessError as error:
            print(f"{name}, {kind}: {error}")
            continue
        safe += check_plan(scenario, plan).safe
        changing += bool(plan.operations)
        slowest = max(slowest, time.process_time() - start)
    return [kind, len(names), safe, changing, f"{slowest:.2f} s"]


def _capture_row(path: Path, packets: int) -> list[object]:
    with PcapWriter(path) as writer:
        for index in range(packets):
            writer.write(index / 1000, _FRAME)
    start = time.process_time()
    read = sum(1 for _ in read_capture(path, Counter()))
    rate = read / (time.process_time() - start)
    tracemalloc.start()
    sum(1 for _ in read_capture(path, Counter()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{read:,}", f"{path.stat().st_size / 1e6:.0f} MB", f"{rate:,.0f}", f"{peak:,} B"]


def _refusal_rows(path: Path) -> Iterator[list[object]]:
    for name, text in _BEYOND_LIMITS.items():
        path.write_text(text)
        start = time.process_time()
        try:
            load_topology(path)
            yield [name, "not refused"]
        except InputError:
            yield [name, f"{(time.process_time() - start) * 1e3:.0f} ms"]


def main() -> None:
    """Print the three tables."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        captures = [_capture_row(path, packets) for packets in (20_000, 200_000)]
        print_table(["Packets", "File", "Read a CPU second", "Peak memory"], captures)
        print_table(["File", "Refused in"], list(_refusal_rows(path)))
    header = ["Kind", "Zoo networks", "Planned and proved safe", "With a change", "Slowest (CPU)"]
    print_table(header, [_zoo_row(kind) for kind in KINDS])


if __name__ == "__main__":
    main()
