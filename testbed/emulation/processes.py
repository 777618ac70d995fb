"""What Linux says about processes in /proc. On other systems, none is ever found."""

import contextlib
import os
import signal
import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

# Places in /proc/PID/stat, counted from the field after the command. See proc(5).
_STATE, _PARENT, _FLAGS, _STARTED, _EXIT_CODE = 0, 1, 6, 19, 49
_PF_EXITING = 0x4


class Process(NamedTuple):
    """One process at one moment. `started` is in clock ticks since the machine booted."""

    pid: int
    command: str
    state: str
    parent: int
    started: int
    exiting: bool
    wait_status: int

    @property
    def stopped(self) -> bool:
        """Whether a signal or a debugger has stopped it."""
        return self.state in "Tt"


def find_process(pid: int) -> Process | None:
    """The process of this id, which may have ended and be waiting for its parent."""
    try:
        # Without `pathlib` and buffers, which would take most of the time of a look at all.
        with open(f"/proc/{pid}/stat", "rb", buffering=0) as file:  # noqa: PTH123
            text = file.read(4096).decode(errors="replace")
    except OSError:
        return None
    head, _, tail = text.rpartition(")")  # a command may hold spaces and brackets
    fields = tail.split()
    if len(fields) <= _EXIT_CODE:
        return None
    return Process(
        pid,
        command=head.partition("(")[2],
        state=fields[_STATE],
        parent=int(fields[_PARENT]),
        started=int(fields[_STARTED]),
        # The flag is set before a process closes its files, so before anyone can miss it.
        exiting=bool(int(fields[_FLAGS]) & _PF_EXITING),
        wait_status=int(fields[_EXIT_CODE]),
    )


def all_pids() -> list[int]:
    """Every process that can be seen from here. Inside a sandbox, those are its own."""
    return [int(entry.name) for entry in os.scandir("/proc") if entry.name.isdecimal()]


def process_tree(pid: int) -> list[Process]:
    """A process and all that descend from it, parents before their children."""
    root = find_process(pid)
    if root is None:
        return []
    children = defaultdict(list)
    for process in map(find_process, all_pids()):
        if process:
            children[process.parent].append(process)
    tree = [root]
    for process in tree:  # it grows meanwhile
        tree.extend(children.pop(process.pid, []))
    return tree


def inner_pid(pid: int) -> int | None:
    """The id that a process has in its own PID namespace."""
    with contextlib.suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text(errors="replace").splitlines():
            if line.startswith("NSpid:"):
                return int(line.split()[-1])
    return None


def cpu_s(pids: Iterable[int]) -> float:
    """The CPU time that these processes have used."""
    total = 0.0
    for pid in pids:
        with contextlib.suppress(OSError):  # it has just ended
            total += time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid
    return total


def ending(returncode: int) -> str:
    """How a process ended, such as "was killed by SIGKILL", from a code as `subprocess` gives."""
    if returncode >= 0:
        return f"ended with exit status {returncode}"
    names = {known.value: known.name for known in signal.Signals}
    return f"was killed by {names.get(-returncode, f'signal {-returncode}')}"


def ending_of(process: Process | None) -> str | None:
    """How a process has ended, or None if it lives."""
    if process is None:
        return "has ended"
    if process.exiting:
        return ending(os.waitstatus_to_exitcode(process.wait_status))
    return None
