"""The limits on every wait for another process.

A limit on the wall clock would be too short for a slow machine, or too long for everyone else. So
whoever waits looks at the process once a second, and counts only what the machine's load cannot
cause: the time that it is stopped, the time that it sleeps, and the CPU time that it uses. Time in
which it waits for a core is free. So is time in which we ourselves do not run, as after Ctrl-Z.
"""

import contextlib
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from multiprocessing.connection import wait

from testbed.emulation.processes import (
    Process,
    cpu_s,
    ending,
    ending_of,
    find_process,
    process_tree,
)
from topo.errors import MachineError
from topo.units import format_duration

LOOK_S = 1.0
_POLL_S = 0.01
STOPPED_S = 10.0
ASLEEP_S = 60.0
BUSY_S = 1800.0
"""CPU time and waits for the disk. It is long because an emulated processor is very slow."""


class ProcessError(MachineError):
    """A process that we need has died, is stopped for good, or never answers."""


class Stops:
    """Tells a process that is stopped for good from one that is paused now and then."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[float, float]] = {}

    def look(self, processes: Sequence[Process], names: Mapping[int, str]) -> None:
        """Call this every `LOOK_S`. Raises `ProcessError`."""
        earlier, self._seen = self._seen, {}
        # Children first, because `nsenter` stops itself when its child is stopped.
        for process in reversed(processes):
            if not process.stopped:
                continue
            used_s, stopped_s = cpu_s([process.pid]), 0.0
            if process.pid in earlier and earlier[process.pid][0] == used_s:
                stopped_s = earlier[process.pid][1] + LOOK_S
            self._seen[process.pid] = used_s, stopped_s
            if stopped_s >= STOPPED_S:
                name = names.get(process.pid, f"`{process.command}`")
                raise ProcessError(
                    f"{name} was stopped by a signal, and did not go on within "
                    f"{format_duration(STOPPED_S)}"
                )


class Watch:
    """One wait for a process and its descendants, which may sleep for `sleeps_s` on purpose."""

    def __init__(self, name: str, pid: int, sleeps_s: float = 0.0) -> None:
        self._name = name
        self._pid = pid
        self._most_asleep_s = ASLEEP_S + sleeps_s
        self._stops = Stops()
        self._asleep_s = self._disk_s = 0.0
        self._cpu_before_s: float | None = None

    def look(self) -> None:
        """Call this every `LOOK_S`. Raises `ProcessError` once a limit is reached."""
        tree = process_tree(self._pid)
        self._stops.look(tree, {self._pid: self._name})
        states = {process.state for process in tree}
        if "D" in states:
            self._disk_s += LOOK_S
        elif "R" not in states:
            self._asleep_s += LOOK_S
        if self._asleep_s >= self._most_asleep_s:
            idle = format_duration(self._asleep_s)
            raise ProcessError(f"{self._name} hangs: it has been idle for {idle}")
        used_s = cpu_s(process.pid for process in tree)
        if self._cpu_before_s is None:
            self._cpu_before_s = used_s
        if used_s - self._cpu_before_s + self._disk_s >= BUSY_S:
            busy = format_duration(BUSY_S)
            raise ProcessError(f"{self._name} hangs: it has been busy for {busy}")

    def until(self, done: Callable[[], bool]) -> None:
        """Wait for what the process is to bring about. Raises `ProcessError`."""
        looked = time.monotonic()
        while not done():
            if time.monotonic() >= looked + LOOK_S:
                self.look()
                looked = time.monotonic()
            time.sleep(_POLL_S)

    def until_readable(self, descriptor: int) -> None:
        """Wait for something to read from the process. Raises `ProcessError`."""
        while not wait([descriptor], LOOK_S):
            if how := ending_of(find_process(self._pid)):
                raise ProcessError(f"{self._name} {how}")
            self.look()

    def until_ended(self, process: "subprocess.Popen[bytes]") -> tuple[bytes, bytes]:
        """Wait for the end of the process, and give what `communicate` does."""
        while True:
            try:
                return process.communicate(timeout=LOOK_S)
            except subprocess.TimeoutExpired:
                self.look()


@contextlib.contextmanager
def watchdog(look: Callable[[], object], abort: Callable[[], None]) -> Iterator[None]:
    """Guard code that blocks, by calling `look` from a thread every `LOOK_S`.

    If `look` raises, `abort` must make the code end, and that error replaces its outcome.
    """
    over = threading.Event()
    errors: list[Exception] = []

    def keep_looking() -> None:
        try:
            while not over.wait(LOOK_S):
                look()
        except Exception as error:
            errors.append(error)
            abort()

    thread = threading.Thread(target=keep_looking, daemon=True)
    thread.start()
    try:
        yield
    except Exception:
        if not errors:
            raise
    finally:
        over.set()
        thread.join()
    if errors:
        raise errors[0] from None


def run_program(
    command: Sequence[str],
    text: str = "",
    environment: Mapping[str, str] | None = None,
    sleeps_s: float = 0.0,
) -> subprocess.CompletedProcess[str]:
    """Run a program with `text` as its input. Raises `MachineError` unless it ends by itself."""
    name = f"`{' '.join(command)}`"
    with tempfile.TemporaryFile() as source:  # unlike a pipe, it never makes us wait
        source.write(text.encode())
        source.seek(0)
        try:
            process = subprocess.Popen(
                command,
                env=environment,
                stdin=source,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
        except OSError as error:
            raise MachineError(f"{name} does not start: {error.strerror}") from None
    try:
        output, complaints = Watch(name, process.pid, sleeps_s).until_ended(process)
    except BaseException:
        _kill(process)
        raise
    if process.returncode < 0:
        raise ProcessError(f"{name} {ending(process.returncode)}")
    return subprocess.CompletedProcess(
        command,
        process.returncode,
        output.decode(errors="replace"),
        complaints.decode(errors="replace"),
    )


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if process.returncode is None:  # otherwise its id may be another's by now
        for descendant in process_tree(process.pid)[1:]:
            with contextlib.suppress(OSError):
                os.kill(descendant.pid, signal.SIGKILL)
    process.kill()
    with contextlib.suppress(subprocess.TimeoutExpired):  # the kernel may not let it go
        process.communicate(timeout=LOOK_S)
