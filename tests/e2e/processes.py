"""Watching the processes of a run from outside."""

import os
import subprocess
import uuid
from pathlib import Path

from tests.support import EXAMPLES, HITLESS

SKEW = EXAMPLES / "multicast-skew.yaml"


class Run:
    """A `hitless run` whose processes can be told by their environment."""

    def __init__(self, backend, *options):
        self._mark = uuid.uuid4().hex
        self.process = subprocess.Popen(
            [*HITLESS, "run", SKEW, "--backend", backend, "--json", *options],
            env=os.environ | {"HITLESS_TEST_MARK": self._mark},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def pids(self):
        folders = Path("/proc").glob("[0-9]*")
        return [int(it.name) for it in folders if self._mark.encode() in read(it / "environ")]

    def wait_for_traffic(self):
        assert self.process.stderr.readline().startswith("Migrating")


def read(path):
    try:
        return path.read_bytes()
    except OSError:
        return b""
