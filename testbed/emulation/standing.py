"""Sandboxes that outlive the command that made them: where they are noted, and the way in."""

import contextlib
import os
import re
import signal
import stat
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TextIO

from testbed.emulation.machine import require_programs
from testbed.emulation.processes import Process, find_process, process_tree
from testbed.emulation.watch import ProcessError, Watch
from topo.errors import InputError, MachineError
from topo.files import explaining_failure

_HOLDER_SLEEPS_S = 600.0
"""Longer than a holder waits for anything, so that it is the one to say what hangs."""


@dataclass(frozen=True)
class Anchor:
    """A sandbox's first process. Its start time tells it from a later one with the same id."""

    pid: int
    started: str

    @classmethod
    def below(cls, unshare_pid: int) -> Self:
        """The anchor of the sandbox that this `unshare` process made."""
        descendants = process_tree(unshare_pid)[1:]
        if not descendants:
            raise ProcessError("the sandbox ended as soon as it was made")
        return cls(descendants[0].pid, _started(descendants[0]))

    def is_alive(self) -> bool:
        """Whether the sandbox still runs."""
        process = find_process(self.pid)
        if process is None or process.state in "ZX":
            return False
        return _started(process) == self.started

    def holds(self, pid: int) -> bool:
        """Whether the process that the sandbox numbers so is still there, with its namespace."""
        try:
            Path(f"/proc/{self.pid}/root/proc/{pid}/ns/net").readlink()
        except OSError as error:  # if we may not look, `nsenter` will say so
            return not isinstance(error, FileNotFoundError)
        return True

    def entry(self) -> list[str]:
        """The start of a command that runs inside. The kernel lets only the owner and root in."""
        require_programs("nsenter")
        # Joining a mount namespace leaves a chroot, such as buildah's, unless `--root` is given.
        command = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--pid", "--root"]
        if not Path(f"/proc/{self.pid}/ns/user").samefile("/proc/self/ns/user"):
            command += ["--user", "--preserve-credentials"]
        return command

    def end(self) -> None:
        """End the sandbox, and wait until everything in it is gone."""
        if self.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
        try:
            Watch(f"process {self.pid}", self.pid).until(lambda: not self.is_alive())
        except ProcessError:
            raise ProcessError(
                f"process {self.pid} does not end; is a `hitless exec` or `shell` suspended?"
            ) from None


def folder_of(name: str) -> Path:
    """Where the network of this name is noted, in a folder that only this user can open."""
    if not re.fullmatch(r"\w[\w.-]{0,59}", name):
        raise InputError(f'a network\'s name has up to 60 letters, digits, "." and "-": "{name}"')
    if not hasattr(os, "geteuid"):
        raise MachineError("emulation needs Linux: use the Vagrant VM")
    # Not XDG_RUNTIME_DIR, which goes at logout while the network stays.
    home = Path(tempfile.gettempdir(), f"hitless-{os.geteuid()}")
    with explaining_failure(home):
        home.mkdir(mode=0o700, exist_ok=True)
    found = home.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise MachineError(f"{home} is open to other users: remove it, or set TMPDIR")
    return home / name


@contextlib.contextmanager
def reserving(folder: Path) -> Iterator[None]:
    """Keep others from starting or ending the network of this folder meanwhile.

    It waits for one that is at it already, unless that one is stopped or hangs.
    """
    with (folder.parent / f".{folder.name}.lock").open("a") as lock:
        while not _take(lock):
            _await_holder(folder, lock)
        lock.truncate(0)
        lock.write(str(os.getpid()))
        lock.flush()
        yield


def _take(lock: TextIO) -> bool:
    import fcntl

    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _await_holder(folder: Path, lock: TextIO) -> None:
    """Wait until the lock is ours, or until its file names another holder."""
    path = Path(lock.name)
    holder = path.read_text()
    name = f"the other `hitless` that is using {folder} (process {holder or 'unknown'})"
    watch = Watch(name, int(holder) if holder.isdecimal() else 0, _HOLDER_SLEEPS_S)
    watch.until(lambda: path.read_text() != holder or _take(lock))


def _started(process: Process) -> str:
    return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {process.started}"
