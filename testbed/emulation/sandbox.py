"""Running a job inside private namespaces, which end with it or with its caller."""

import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any, TypeVar

from testbed import logs
from testbed.emulation.machine import search_path, unshare_command
from testbed.emulation.supervisor import Supervisor
from testbed.emulation.watch import ProcessError, Watch, watchdog

T = TypeVar("T")

Report = Callable[[Any], None]
Job = Callable[[Report], T]
"""Picklable. What it passes to its argument reaches the caller while it runs, as its log does."""

STOP, DETACH = b"s", b"d"


class Sandbox:
    """A job under way. `entry` is the start of a command that joins or makes the namespaces."""

    def __init__(self, job: Job[Any], entry: Sequence[str] = (), log: IO[bytes] | None = None):
        self._socket, theirs = socket.socketpair()
        self._connection = Connection(os.dup(self._socket.fileno()))
        watched, lifeline = os.pipe()
        self._lifeline = os.fdopen(lifeline, "wb", buffering=0)
        descriptors = (theirs.fileno(), watched)
        program = [sys.executable, "-P", "-m", "testbed.emulation.sandbox_init"]
        self.process = subprocess.Popen(
            [*(entry or unshare_command()), *program, *map(str, descriptors), str(Path.cwd())],
            env=os.environ | _environment(),
            pass_fds=descriptors,
            stdin=subprocess.DEVNULL,
            stdout=log or 2,  # standard output is for the caller's result alone
            stderr=log,
            start_new_session=True,  # so that Ctrl-C reaches only the caller
        )
        theirs.close()
        os.close(watched)
        self._job = job
        self._supervisor = Supervisor(self.process.pid)
        self._interrupted = False

    def result(self, hear: Report = lambda _: None) -> Any:
        """Wait for what the job returns or raises. Ctrl-C asks it to stop, and a second ends it.

        Raises `ProcessError` instead if a process that the job needs has died or is stopped.
        """
        try:
            with first_interrupt(self._interrupt):
                with watchdog(self._supervisor.look, self._hang_up):
                    kind, content = self._converse(hear)
                self._supervisor.confirm()
            if kind == "raised":
                raise content
        except ProcessError:
            if self._interrupted:  # or the run might be made again
                raise KeyboardInterrupt from None
            raise
        return content

    def detach(self) -> None:
        """Let the namespaces, and all that runs in them, outlive this process."""
        try:
            self._lifeline.write(DETACH)
        except BrokenPipeError:
            raise ProcessError("the sandbox ended as soon as it was made") from None
        self._let_go()

    def close(self) -> None:
        """End everything inside, unless it was detached."""
        if self._lifeline.closed:
            return
        self._let_go()
        self._signal(signal.SIGCONT)  # a stopped process would not notice that we have let go
        with suppress(ProcessError):
            Watch("the sandbox", self.process.pid).until_ended(self.process)
        self._signal(signal.SIGKILL)  # a job under `nsenter` would outlive a parent that was killed

    def _converse(self, hear: Report) -> tuple[str, Any]:
        """Hand the job over, and listen until its last message."""
        connection, supervisor = self._connection, self._supervisor
        listeners: dict[str, Report] = {"report": hear, "log": logs.take, "needs": supervisor.note}
        with self._noticing_the_end():
            first_pid, job_pid = connection.recv()
            supervisor.note((first_pid, "the sandbox's first process"))
            supervisor.note((job_pid, "the controller process"))
            connection.send(logs.levels())
            connection.send(self._job)
        while True:
            with self._noticing_the_end():
                kind, content = connection.recv()
            if kind not in listeners:
                return kind, content
            listeners[kind](content)

    @contextmanager
    def _noticing_the_end(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, OSError):
            self._supervisor.look()  # it can usually say who died, and how
            raise ProcessError("the sandbox ended without a result; was it killed?") from None

    def _interrupt(self) -> None:
        self._interrupted = True
        with suppress(BrokenPipeError):
            self._lifeline.write(STOP)

    def _hang_up(self) -> None:
        """Make a read or a write fail that another thread is blocked in."""
        self._socket.shutdown(socket.SHUT_RDWR)

    def _let_go(self) -> None:
        self._lifeline.close()
        self._connection.close()
        self._socket.close()

    def _signal(self, number: int) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)


def run_in_sandbox(job: Job[T], hear: Report = lambda _: None, entry: Sequence[str] = ()) -> T:
    """What the job returns. Nothing that it started is left."""
    sandbox = Sandbox(job, entry)
    try:
        result: T = sandbox.result(hear)
    finally:
        sandbox.close()
    return result


def _environment() -> dict[str, str]:
    return {
        "PATH": search_path(),
        "PYTHONPATH": os.pathsep.join(folder or str(Path.cwd()) for folder in sys.path),
        "OPENBLAS_NUM_THREADS": "1",  # workers are forked, which is safe only without threads
        "GRPC_VERBOSITY": os.environ.get("GRPC_VERBOSITY", "NONE"),
        "GRPC_ENABLE_FORK_SUPPORT": "0",
    }


@contextmanager
def first_interrupt(action: Callable[[], object]) -> Iterator[None]:
    """Call `action` at the first Ctrl-C. A second one is handled as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def once(*_: object) -> None:
        signal.signal(signal.SIGINT, before)
        action()

    before = signal.signal(signal.SIGINT, once)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
