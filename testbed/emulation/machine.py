"""What an emulation needs from this machine, and the remedy where it is missing."""

import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from testbed.emulation.watch import run_program
from topo.errors import InputError, MachineError, suggestion

BACKENDS = ("bmv2", "embedded", "simulated")
BMV2 = "simple_switch_grpc"
OLDEST_BMV2 = (1, 15, 0)
"""The first release that serves P4Runtime over TLS, and the oldest packaged for Ubuntu 22.04."""

PROGRAMS = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "mount": "mount",
    "ip": "iproute2",
    "tc": "iproute2",
    # Mininet starts each node's shell with these four.
    "mnexec": "mininet",
    "env": "coreutils",
    "bash": "bash",
    "stty": "coreutils",
}
"""Every program that an emulation calls, apart from BMv2, with its package on Debian and Ubuntu."""

BMV2_MISSING = Path("/etc/hitless/bmv2-missing")
"""Our VM and container have this if they got no BMv2: a line of cause, and one of command."""

_CONTAINER_MARKS = (Path("/run/.containerenv"), Path("/.dockerenv"))
_CONTAINER_OPTIONS = (
    "--cap-add SYS_ADMIN --cap-add NET_ADMIN --cap-add NET_RAW --security-opt apparmor=unconfined"
)
_CAP_NET_RAW = 13
_PRIVATE = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
_AS_ROOT = ["--user", "--map-root-user"]
_SIMULATE = "or use --backend simulated"


def search_path() -> str:
    """PATH with the folders where Debian keeps `tc` out of ordinary users' sight."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def has_bmv2() -> bool:
    """Whether BMv2 is on PATH."""
    return shutil.which(BMV2) is not None


def name_backend(name: str | None) -> str:
    """The back end that is meant."""
    name = name or ("bmv2" if has_bmv2() else "embedded")
    if name not in BACKENDS:
        hint = suggestion(name, BACKENDS)
        raise InputError(f'no back end is called "{name}"{hint}; choose from {", ".join(BACKENDS)}')
    return name


def choose_backend(name: str | None) -> str:
    """The back end to use, once it is known to work here."""
    name = name_backend(name)
    if name == "bmv2":
        require_bmv2()
    if name != "simulated":
        unshare_command()
    return name


def require_tools() -> None:
    """Refuse a machine that lacks Linux, Mininet or their commands."""
    if not sys.platform.startswith("linux"):
        raise MachineError(f"emulation needs Linux: use the Vagrant VM, {_SIMULATE}")
    require_programs(*PROGRAMS, otherwise=f", {_SIMULATE}")


def require_programs(*programs: str, otherwise: str = "") -> None:
    """Refuse a machine that lacks any of these `PROGRAMS`, and name their packages."""
    missing = [name for name in programs if shutil.which(name, path=search_path()) is None]
    if missing:
        packages = " ".join(sorted({PROGRAMS[name] for name in missing}))
        install = _as_root(f"apt-get install --no-install-recommends {packages}")
        raise MachineError(f"not on PATH: {', '.join(missing)}. Run `{install}`{otherwise}")


def _as_root(command: str) -> str:
    """A command as this user must type it."""
    return command if os.geteuid() == 0 else f"sudo {command}"


def require_bmv2() -> None:
    """Refuse a machine that lacks BMv2."""
    if has_bmv2():
        return
    try:
        cause, command = BMV2_MISSING.read_text(errors="replace").strip().splitlines()
        remedy = f"{cause} To try again, run `{command}`"
    except (OSError, ValueError):
        remedy = "Install the P4 project's p4lang-bmv2 package (see docs/install.md)"
    raise MachineError(f"BMv2 ({BMV2}) is not on PATH. {remedy}, or use --backend embedded")


@cache
def bmv2_says(flag: str) -> str:
    """What BMv2 prints for `--help` or `--version`."""
    require_bmv2()
    answer = run_program([BMV2, flag])
    if not answer.stdout.strip():
        raise MachineError(f"{BMV2} does not start: {answer.stderr.strip()}. Reinstall p4lang-bmv2")
    return answer.stdout.strip()


def supported_bmv2_version() -> str:
    """BMv2's version, such as `1.15.0-5f1c590c`. Refuses one that is too old."""
    said = bmv2_says("--version")
    number = re.match(r"\d+\.\d+\.\d+", said)
    if number and tuple(map(int, number[0].split("."))) < OLDEST_BMV2:
        raise MachineError(
            f"BMv2 {said} is too old: upgrade the p4lang-bmv2 package to "
            f"{'.'.join(map(str, OLDEST_BMV2))} or later, or use --backend embedded"
        )
    return said


@cache
def unshare_command() -> tuple[str, ...]:
    """The start of a command that runs in new namespaces."""
    require_tools()
    # Root does without a user namespace if it can, as one would lock it out of users' files.
    is_root, choices = os.geteuid() == 0, [_AS_ROOT + _PRIVATE]
    lacks_net_raw = is_root and not _has_capability(_CAP_NET_RAW)
    if is_root and not lacks_net_raw:
        choices.insert(0, _PRIVATE)
    # Twice, since some versions of `unshare` report a child that was killed as their own failure.
    for flags in choices * 2:
        trial = _attempt("unshare", *flags, "ip", "link", "set", "lo", "up")
        if trial.returncode == 0:
            return ("unshare", *flags)
    cause = f"this machine forbids private namespaces ({trial.stderr.strip()})"
    if lacks_net_raw:
        cause += ", and root lacks NET_RAW, which sending packets needs"
    raise MachineError(f"{cause}. {_namespace_remedy()}. --backend simulated needs none")


def _has_capability(number: int) -> bool:
    status = Path("/proc/self/status").read_text(errors="replace")
    effective = re.search(r"^CapEff:\s*(\w+)", status, re.MULTILINE)
    return effective is None or bool(int(effective[1], 16) >> number & 1)


def _namespace_remedy() -> str:
    in_container = "container" in os.environ or any(mark.exists() for mark in _CONTAINER_MARKS)
    if os.geteuid() == 0:
        opening = "Start the container" if in_container else "If this is a container, start it"
        return f"{opening} with `{_CONTAINER_OPTIONS}`"
    if in_container:
        return f"Start the container with `{_CONTAINER_OPTIONS}`, and be root in it"
    return (
        "Run the command with sudo, or allow them: on Ubuntu 24.04, "
        "`sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`"
    )


def in_private_network(command: str) -> bool:
    """Whether a command of plain words succeeds in namespaces of its own."""
    return _attempt(*unshare_command(), *command.split()).returncode == 0


def _attempt(*command: str) -> subprocess.CompletedProcess[str]:
    environment = os.environ | {"PATH": search_path()}
    return run_program(command, environment=environment)
