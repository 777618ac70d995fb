"""Digests of what a cell depends on, so that a resumed sweep notices a change."""

import hashlib
import os
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = ("orchestrator", "testbed", "traffic", "planners", "topo", "p4src")


def digest(path: str | Path) -> str | None:
    """Of a file's content, or None if it cannot be read."""
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


@cache
def hitless_digest() -> str:
    """Of our own code. A version number would miss a researcher's edits to it."""
    patterns = [f"{package}/**/*.py" for package in _PACKAGES] + ["p4src/compiled/*"]
    files = sorted(file for pattern in patterns for file in _ROOT.glob(pattern))
    return hashlib.sha256(str([digest(file) for file in files]).encode()).hexdigest()


class Watch:
    """Notes the user's files that this process reads: topologies, flows, modules, any data.

    Python cannot remove an audit hook, so this is for worker processes only.
    """

    def __init__(self) -> None:
        self.files: dict[str, str] = {}
        self._seen: set[str] = set()
        installed = [sysconfig.get_path("stdlib"), site.getusersitepackages()]
        installed += [*site.getsitepackages(), *(str(_ROOT / package) for package in _PACKAGES)]
        system = ["/dev", "/etc", "/proc", "/sys"]
        self._ignored = tuple(f"{Path(folder).resolve()}/" for folder in installed + system)
        sys.addaudithook(self._hear)

    def forget(self) -> None:
        """Start afresh."""
        self.files, self._seen = {}, set()

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or isinstance(arguments[0], int):
            return
        name, _, flags = arguments
        if flags & (os.O_WRONLY | os.O_RDWR):
            return
        with suppress(ValueError, OSError, RuntimeError):  # the real open will report these
            name = os.fsdecode(name)
            path = Path(source_from_cache(name) if name.endswith(".pyc") else name).absolute()
            if str(path) not in self._seen:
                self._seen.add(str(path))  # first, because the digest opens it too
                ours = str(path.resolve()).startswith(self._ignored)
                if not ours and path.is_file() and (found := digest(path)):
                    self.files[str(path)] = found
