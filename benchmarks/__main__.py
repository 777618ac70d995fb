"""`python -m benchmarks [NAME...]` runs every benchmark, or those named, one after another."""

import ast
import subprocess
import sys
from pathlib import Path


def main(names: list[str]) -> int:
    """The exit status."""
    texts = {path.stem: path.read_text() for path in sorted(Path(__file__).parent.glob("[!_]*.py"))}
    known = [name for name, text in texts.items() if 'if __name__ == "__main__"' in text]
    if unknown := set(names).difference(known):
        print(f"no benchmark {', '.join(unknown)}; there are {', '.join(known)}", file=sys.stderr)
        return 2
    failed = False
    for name in names or known:
        summary = (ast.get_docstring(ast.parse(texts[name])) or "").partition("\n")[0]
        print(f"## {name}\n\n{summary}\n", flush=True)
        failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
