"""Watching the processes of a run from outside."""

import json
import os
import random
import signal
import subprocess
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from tests.support import EXAMPLES, HITLESS

SKEW = EXAMPLES / "multicast-skew.yaml"


class Run:
    """A `hitless run`, or another command, whose processes can be told by their environment."""

    def __init__(self, backend, *options, scenario=SKEW, program=HITLESS, command="run"):
        self._mark = uuid.uuid4().hex
        choice = ["--backend", backend] if backend else []
        self.process = subprocess.Popen(
            [*program, command, scenario, *choice, "--json", *options],
            env=os.environ | {"HITLESS_TEST_MARK": self._mark},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def pids(self):
        folders = Path("/proc").glob("[0-9]*")
        return [int(it.name) for it in folders if self._mark.encode() in read(it / "environ")]

    def wait_for_traffic(self):
        while not (line := self.process.stderr.readline()).startswith("Migrating"):
            assert line.startswith("Running"), line

    def result_with_pauses(self, seed):
        """Every 20 to 100 ms, stop one of the run's own processes for 10 to 60 ms."""
        rng = random.Random(seed)
        with ThreadPoolExecutor(1) as thread:
            ending = thread.submit(self.process.communicate)
            while not ending.done():
                time.sleep(rng.uniform(0.02, 0.1))
                # Mininet's idle shells would take most of the pauses.
                pids = [it for it in self.pids() if read(Path(f"/proc/{it}/comm")) != b"bash\n"]
                with suppress(ProcessLookupError, IndexError):
                    os.kill(pid := rng.choice(pids), signal.SIGSTOP)
                    try:
                        time.sleep(rng.uniform(0.01, 0.06))
                    finally:
                        os.kill(pid, signal.SIGCONT)
        return json.loads(ending.result()[0])


def read(path):
    try:
        return path.read_bytes()
    except OSError:
        return b""
