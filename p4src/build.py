"""Compile the program with p4c: `python -m p4src.build`."""

import hashlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from p4src import BMV2_JSON, DIGESTS, FOLDER, P4INFO

COMPILER = "p4c-bm2-ss"
OLDEST_P4C = (1, 2, 4, 2)
"""The release in the P4 project's older channel of packages, and the oldest that was tried."""
_FIRST_WITH_TXTPB = (1, 2, 4, 8)

_SOURCE = "hitless.p4"


class CompilerError(Exception):
    """p4c cannot be used. The message gives the remedy."""


def compiler_version() -> str:
    """What p4c says of its version. Raises `CompilerError` if it is missing, broken or too old."""
    if shutil.which(COMPILER) is None:
        raise CompilerError(f"{COMPILER} is not on PATH: install the p4lang-p4c package")
    answer = subprocess.run([COMPILER, "--version"], capture_output=True, text=True, check=False)
    if answer.returncode:
        raise CompilerError(f"{COMPILER} does not start: reinstall the p4lang-p4c package")
    said = " ".join((answer.stdout + answer.stderr).split())
    release = _release(said)
    if release and release < OLDEST_P4C:
        raise CompilerError(
            f"p4c {_dotted(release)} is too old: upgrade the p4lang-p4c package to "
            f"{_dotted(OLDEST_P4C)} or later"
        )
    return said


def _release(version: str) -> tuple[int, ...] | None:
    number = re.search(r"Version v?(\d+(?:\.\d+)+)", version)
    return tuple(map(int, number[1].split("."))) if number else None


def _dotted(release: tuple[int, ...]) -> str:
    return ".".join(map(str, release))


def _p4info_suffix(version: str) -> str:
    """p4c picks the format by the suffix. Old releases know only `.txt`; new ones warn of it."""
    release = _release(version)
    return ".txtpb" if release and release >= _FIRST_WITH_TXTPB else ".txt"


def digests() -> str:
    """Checksums that tie the compiled files to their source; git keeps no file times."""
    return "".join(
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(FOLDER).as_posix()}\n"
        for path in (*sorted(FOLDER.glob("*.p4")), BMV2_JSON, P4INFO)
    )


def without_source(node: Any) -> Any:
    """The compiler's output without source excerpts, which hold paths of the build machine."""
    if isinstance(node, dict):
        return {key: without_source(value) for key, value in node.items() if key != "source_info"}
    return [without_source(item) for item in node] if isinstance(node, list) else node


def main() -> int:
    """Rewrite the compiled files, and return an exit status."""
    try:
        version = compiler_version()
    except CompilerError as error:
        print(error, file=sys.stderr)
        return 3
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, BMV2_JSON.name)
        p4info = Path(folder, P4INFO.name).with_suffix(_p4info_suffix(version))
        command = [COMPILER, "--p4runtime-files", str(p4info), "-o", str(program), _SOURCE]
        if status := subprocess.run(command, cwd=FOLDER, check=False).returncode:
            return status
        stripped = without_source(json.loads(program.read_text())) | {"program": _SOURCE}
        BMV2_JSON.parent.mkdir(exist_ok=True)
        BMV2_JSON.write_text(json.dumps(stripped, indent=1) + "\n")
        shutil.copyfile(p4info, P4INFO)
    DIGESTS.write_text(digests())
    return 0


if __name__ == "__main__":
    sys.exit(main())
