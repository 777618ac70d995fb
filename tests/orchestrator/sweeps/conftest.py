import json
from pathlib import Path

import pytest

from orchestrator.sweeps import pool

EXAMPLES = Path(__file__).parents[3] / "examples"

# Each call leaves a line in a file, which tells which cells were done.
PLANNERS = """\
import os, signal, time
from pathlib import Path
from orchestrator import Plan, UnsafeError, make_plan

HERE = Path(__file__).parent

def counted(scenario, options):
    with (HERE / "calls").open("a") as calls:
        print(options.seed, file=calls)
    print("chatter")
    if options.seed == 3 and (HERE / "interrupt").exists():
        (HERE / "interrupt").unlink()
        time.sleep(0.3)  # for the sweep to store the cell before
        os.kill(os.getppid(), signal.SIGINT)
        time.sleep(600)
    return make_plan(scenario, "shifter")

def moody(scenario, options):
    if options.seed == 1:
        return 1 / 0
    if options.seed == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    if options.seed == 3:
        time.sleep(600)
    if options.seed == 4:
        raise UnsafeError("nothing fits")
    if options.seed == 7:
        os.kill(os.getpid(), signal.SIGSTOP)
    if options.seed == 8:
        if os.fork() == 0:
            time.sleep(600)
        os._exit(5)
    return make_plan(scenario, "oneshot" if options.seed == 5 else "shifter")
"""


@pytest.fixture(autouse=True)
def own_locks(tmp_path, monkeypatch):
    """So that tests neither wait for a real sweep nor hold one up."""
    monkeypatch.setattr(pool, "LOCKS", tmp_path)


@pytest.fixture
def examples():
    return EXAMPLES


@pytest.fixture
def sweep_file(tmp_path):
    """Writes a sweep with these keys, beside net.yaml and mine.py."""
    (tmp_path / "net.yaml").write_text((EXAMPLES / "multicast-diamond.yaml").read_text())
    (tmp_path / "mine.py").write_text(PLANNERS)

    def write(**keys):
        keys = {"format": 1, "scenarios": "net.yaml", "planners": "shifter", "plots": []} | keys
        lines = (f"{key}: {json.dumps(value)}\n" for key, value in keys.items())
        (tmp_path / "sweep.yaml").write_text("".join(lines))
        return tmp_path / "sweep.yaml"

    return write
