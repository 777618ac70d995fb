"""Sandboxes that outlive the command that made them: where they are noted, and the way in."""

import contextlib
import os
import re
import signal
import stat
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from topo.errors import InputError, MachineError
from topo.files import explaining_failure

_PATIENCE_S = 30.0
_POLL_S = 0.01
_STATE, _PARENT, _STARTED = 0, 1, 19


@dataclass(frozen=True)
class Anchor:
    """A sandbox's first process. Its start time tells it from a later one with the same id."""

    pid: int
    started: str

    @classmethod
    def below(cls, unshare_pid: int) -> Self:
        """The anchor of the sandbox that this `unshare` process made."""
        for folder in Path("/proc").glob("[0-9]*"):
            fields = _status(int(folder.name))
            if fields and int(fields[_PARENT]) == unshare_pid:
                return cls(int(folder.name), _started(fields))
        raise MachineError("the sandbox ended as soon as it was made")

    def is_alive(self) -> bool:
        """Whether the sandbox still runs."""
        fields = _status(self.pid)
        return bool(fields) and fields[_STATE] not in "ZX" and _started(fields) == self.started

    def entry(self) -> list[str]:
        """The start of a command that runs inside. The kernel lets only the owner and root in."""
        command = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--pid"]
        if not Path(f"/proc/{self.pid}/ns/user").samefile("/proc/self/ns/user"):
            command += ["--user", "--preserve-credentials"]
        return command

    def end(self) -> None:
        """End the sandbox, and wait until everything in it is gone."""
        if self.is_alive():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
        give_up = time.monotonic() + _PATIENCE_S
        while self.is_alive():
            if time.monotonic() > give_up:
                raise MachineError(
                    f"process {self.pid} does not end; is a `hitless exec` or `shell` suspended?"
                )
            time.sleep(_POLL_S)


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
    """Keep others from starting or ending the network of this folder meanwhile."""
    import fcntl

    with (folder.parent / f".{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _status(pid: int) -> list[str]:
    try:
        return Path(f"/proc/{pid}/stat").read_text(errors="replace").rpartition(")")[2].split()
    except OSError:
        return []


def _started(fields: list[str]) -> str:
    return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {fields[_STARTED]}"
