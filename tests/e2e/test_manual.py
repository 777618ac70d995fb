"""The commands and code in the README and the docs."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support import ROOT, hitless, require_backend

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(page, program):
    lines = (
        shlex.split(it, comments=True) for text in blocks(page, "sh") for it in text.split("\n")
    )
    return [words[1:] for words in lines if words[:1] == [program]]


@pytest.fixture
def newcomer(tmp_path, monkeypatch):
    """A folder that holds just the examples."""
    require_backend(None)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    assert hitless("examples").returncode == 0
    yield tmp_path
    hitless("down")


@pytest.mark.emulation
@pytest.mark.parametrize("page", ["README.md", "docs/running.md", "docs/live.md"])
def test_the_commands_of_a_page(page, newcomer):
    found = commands(page, "hitless")
    assert len(found) >= 3
    # Only shifter may hurt a packet now and then. A busy machine may void any run.
    excuses = ["Not valid"]
    if any("shifter" in arguments for arguments in found):
        excuses.append("Packets were hurt")
    for arguments in found:
        done = hitless(*arguments)
        excused = arguments[0] == "run" and done.stdout.startswith(tuple(excuses))
        assert done.returncode == 0 or excused, (arguments, done.stdout, done.stderr)


@pytest.mark.emulation
def test_the_readme_code(newcomer):
    (code,) = blocks("README.md", "python")
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_readme_targets_exist():
    for arguments in commands("README.md", "make"):
        planned = subprocess.check_output(["make", "-n", *arguments], cwd=ROOT, text=True)
        assert "/bin/py" in planned


def test_the_demo_sets_planners_side_by_side():
    demo = [sys.executable, ROOT / "examples" / "demo.py", "simulated"]
    rows = [line.split() for line in subprocess.check_output(demo, text=True).splitlines()]
    hurt = [(row[0], row[3:5] != ["0", "0"]) for row in rows if row[1:2] == ["simulated"]]
    assert [name for name, _ in hurt] == [
        "separate",
        "joint",
        *["oneshot", "shifter", "marker"] * 2,
    ]
    assert [harmed for _, harmed in hurt] == [True, False, True, False, False, True, True, False]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings
            ]
