"""p4runtime-shell, in an environment of its own: it needs a protobuf that OR-Tools cannot use."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from testbed.emulation.standing import reserving
from testbed.targets import Target
from topo.errors import MachineError
from topo.files import explaining_failure

VERSION = "0.0.6"
_ELECTION_ID = "0,1"
"""Below that of a migration, which can therefore take over."""

_PROXY_SETTINGS = ("grpc_proxy", "https_proxy", "http_proxy")


def shell_python(announce: Callable[[str], None] = lambda _: None) -> Path:
    """The interpreter that has p4runtime-shell, set up if this is its first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hitless")
    folder = cache / f"p4runtime-shell-{VERSION}-{sys.implementation.cache_tag}"
    python, ready = folder / "bin" / "python", folder / "ready"
    with explaining_failure(cache):
        cache.mkdir(parents=True, exist_ok=True)
    with reserving(folder):
        if not (ready.exists() and python.exists()):
            announce(f"Installing p4runtime-shell {VERSION} in {folder}")
            shutil.rmtree(folder, ignore_errors=True)
            _install([sys.executable, "-m", "venv", str(folder)])
            _install([str(python), "-m", "pip", "install", "-q", f"p4runtime-shell=={VERSION}"])
            ready.touch()
    return python


def shell_command(python: Path, target: Target) -> list[str]:
    """The command that opens the shell on a switch."""
    command = [str(python), "-I", "-m", "p4runtime_sh", "--grpc-addr", target.address]
    command += ["--device-id", str(target.device_id), "--election-id", _ELECTION_ID]
    if tls := target.tls:
        files = {"cacert": tls.authority, "cert": tls.certificate, "private-key": tls.key}
        command += ["--ssl", *(f"--{flag}={path}" for flag, path in files.items() if path)]
    return command


def without_proxies() -> dict[str, str]:
    """The environment, less what would send gRPC to a proxy."""
    return {key: value for key, value in os.environ.items() if key.lower() not in _PROXY_SETTINGS}


def _install(command: list[str]) -> None:
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    if done.returncode:
        said = (done.stderr or done.stdout).strip().splitlines()[-3:]
        raise MachineError(
            "cannot install p4runtime-shell, which needs python3-venv and a package index: "
            + " ".join(said)
        )
