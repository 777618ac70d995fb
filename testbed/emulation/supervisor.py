"""Watching a sandbox from outside, so that no process in it dies or stops unnoticed.

A job names each process that it cannot do without, by `need`. When one of them dies, whatever
the job measures or fails with from then on is an effect of that, so the death is what is reported.
"""

import time
from collections.abc import Callable, Sequence

from testbed.emulation import watch
from testbed.emulation.processes import Process, cpu_s, ending_of, inner_pid, process_tree
from testbed.emulation.watch import ProcessError, Stops
from topo.units import format_duration

SILENT_S = 300.0
"""Whatever waits on purpose in a sandbox wakes every few seconds, if only to look at a process."""

Need = tuple[int, str | None]
"""A process id as the sandbox numbers it, and its name. With no name, it is needed no longer."""

_listeners: list[Callable[[Need], None]] = []


def report_needs_to(listener: Callable[[Need], None]) -> None:
    """Inside a sandbox: set the way to its supervisor."""
    _listeners.append(listener)


def need(pid: int, name: str | None) -> None:
    """Inside a sandbox: make the death of this process the end of the job. None takes that back."""
    for listener in _listeners:
        listener((pid, name))


class Supervisor:
    """`pid` is of the process that makes or enters the namespaces, and stays outside them."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._needed: dict[int, str] = {}
        self._outer_pids: dict[int, int] = {}
        self._stops = Stops()
        self._cpu_s = self._silent_s = 0.0

    def note(self, needed: Need) -> None:
        """Take what the job passed to `need`."""
        pid, name = needed
        if name is None:
            self._needed.pop(pid, None)
        else:
            self._needed[pid] = name

    def look(self) -> bool:
        """Call this every `LOOK_S`. Says whether all processes run, or raises `ProcessError`."""
        needed = self._needed.copy()  # first, so that the tree has even the newest of them
        tree = process_tree(self._pid)
        self._find(needed, tree)
        by_pid = {process.pid: process for process in tree}
        # In order of birth: the sandbox takes all with it, and the job takes its workers.
        if how := ending_of(by_pid.get(self._pid)):
            raise ProcessError(f"the sandbox {how}")
        names = {process.pid: f"`{process.command}` in the sandbox" for process in tree}
        names[self._pid] = "the sandbox"
        for inner, name in needed.items():
            outer = self._outer_pids.get(inner, 0)
            if how := ending_of(by_pid.get(outer)):
                raise ProcessError(f"{name} {how}")
            names[outer] = name
        self._stops.look(tree, names)
        self._require_activity(tree)
        return not any(process.stopped for process in tree)

    def confirm(self) -> None:
        """When the job is over: raise `ProcessError` unless all its processes were there for it."""
        while not self.look():
            time.sleep(watch.LOOK_S)

    def _find(self, needed: dict[int, str], tree: Sequence[Process]) -> None:
        """Learn the ids that the needed processes have out here."""
        if needed.keys() <= self._outer_pids.keys():
            return
        for process in tree[1:]:
            inner = inner_pid(process.pid)
            if inner is not None and inner in needed:
                self._outer_pids.setdefault(inner, process.pid)

    def _require_activity(self, tree: Sequence[Process]) -> None:
        used_s = cpu_s(process.pid for process in tree)
        if used_s != self._cpu_s or any(process.state == "R" for process in tree):
            self._cpu_s, self._silent_s = used_s, 0.0
            return
        self._silent_s += watch.LOOK_S
        if self._silent_s >= SILENT_S:
            silent = format_duration(SILENT_S)
            raise ProcessError(f"the sandbox hangs: nothing in it has run for {silent}")
