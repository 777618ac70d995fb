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
_VERSION_LIMIT_S, _COMPILE_LIMIT_S = 30, 600


class CompilerError(Exception):
    """p4c cannot be used. The message gives the remedy."""


def compiler_version() -> str:
    """What p4c says of its version. Raises `CompilerError` if it is missing, broken or too old."""
    if shutil.which(COMPILER) is None:
        raise CompilerError(f"{COMPILER} is not on PATH: install the p4lang-p4c package")
    answer = _run_compiler(["--version"], _VERSION_LIMIT_S)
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


def _run_compiler(arguments: list[str], limit_s: float) -> subprocess.CompletedProcess[str]:
    command = [COMPILER, *arguments]
    try:
        return subprocess.run(
            command, cwd=FOLDER, capture_output=True, text=True, timeout=limit_s, check=False
        )
    except subprocess.TimeoutExpired:
        raise CompilerError(f"{COMPILER} did not finish within {limit_s:g} s") from None
    except OSError as error:
        raise CompilerError(
            f"{COMPILER} does not start ({error.strerror}): reinstall the p4lang-p4c package"
        ) from None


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
        return _compile()
    except CompilerError as error:
        print(error, file=sys.stderr)
        return 3


def _compile() -> int:
    suffix = _p4info_suffix(compiler_version())
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, BMV2_JSON.name)
        p4info = Path(folder, P4INFO.name).with_suffix(suffix)
        arguments = ["--p4runtime-files", str(p4info), "-o", str(program), _SOURCE]
        answer = _run_compiler(arguments, _COMPILE_LIMIT_S)
        print(answer.stdout + answer.stderr, end="", file=sys.stderr)
        if answer.returncode:
            return answer.returncode
        stripped = without_source(json.loads(program.read_text())) | {"program": _SOURCE}
        BMV2_JSON.parent.mkdir(exist_ok=True)
        BMV2_JSON.write_text(json.dumps(stripped, indent=1) + "\n")
        shutil.copyfile(p4info, P4INFO)
    DIGESTS.write_text(digests())
    return 0


if __name__ == "__main__":
    sys.exit(main())
