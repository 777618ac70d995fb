"""Real programs that talk across a network while something is done to it."""

import json
import os
import re
import signal
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.support import wait_for

_IPERF_S = 4


class Program:
    """A command in the background, which may have children."""

    def __init__(self, stack, command):
        self._output = Path(stack.enter_context(tempfile.TemporaryDirectory()), "output")
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(command, stdout=output, start_new_session=True)
        stack.callback(self._end)

    @property
    def output(self):
        return self._output.read_text()

    def _end(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGTERM)
        self.process.wait()


def answered(ping):
    return [int(number) for number in re.findall(r"bytes from .* icmp_seq=(\d+) ", ping.output)]


@contextmanager
def unharmed_programs(on, pings, tcp):
    """Full-size pings lose nothing, and iperf3 runs to its end, from before the block to after it.

    `on(host)` starts a command that runs on that host. `pings` lists (host, address), and `tcp` is
    (client, server, address).
    """
    client, server, address = tcp
    with ExitStack() as stack:
        full_size = "ping", "-n", "-i", "0.05", "-s", "1472", "-M", "do"
        pingers = [Program(stack, [*on(host), *full_size, to]) for host, to in pings]
        listener = Program(stack, [*on(server), "iperf3", "-s", "-1", "--forceflush"])
        wait_for(lambda: "listening" in listener.output and all(map(answered, pingers)))
        # At this rate TCP fills no queue, so a lost ping is the migration's fault.
        options = "-b", "1M", "-l", "7240", "-t", str(_IPERF_S), "--json"
        sender = Program(stack, [*on(client), "iperf3", "-c", address, *options])
        wait_for(lambda: "connected to" in listener.output)
        yield
        assert sender.process.wait(120) == 0, sender.output
        report = json.loads(sender.output)
        assert "error" not in report
        assert report["start"]["tcp_mss_default"] == 1448
        assert report["end"]["sum_received"]["bytes"] > 100_000
        for pinger in pingers:
            last = len(answered(pinger))
            wait_for(lambda pinger=pinger, last=last: len(answered(pinger)) > last + 5)
            numbers = answered(pinger)
            assert sorted(number for number in numbers if number <= last) == [*range(1, last + 1)]
