"""The limits on waits, on plain processes that these tests start. The limits are made short."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from testbed.emulation import standing, watch
from testbed.emulation.processes import find_process
from testbed.emulation.watch import ProcessError, Watch, run_program
from tests.support import wait_for


@pytest.fixture(autouse=True)
def _short_limits(monkeypatch):
    monkeypatch.setattr(watch, "LOOK_S", 0.02)
    monkeypatch.setattr(watch, "STOPPED_S", 0.1)
    monkeypatch.setattr(watch, "ASLEEP_S", 0.3)


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("kill -KILL $$", "was killed by SIGKILL"),
        ("kill -STOP $$", "was stopped by a signal"),
        ("sh -c 'kill -STOP $$'; true", "`sh` was stopped by a signal"),
        ("sleep 600", "hangs: it has been idle"),
        ("while true; do sleep 0.05; done", "hangs: it has been idle"),
        ("while true; do true; done", "hangs: it has been busy"),
    ],
)
def test_a_program_that_never_ends_by_itself_is_ended_and_named(
    monkeypatch, tmp_path, script, cause
):
    monkeypatch.setattr(watch, "BUSY_S", 0.2)
    with pytest.raises(ProcessError, match=cause):
        run_program(["sh", "-c", f"echo $$ > {tmp_path}/pid; {script}"], "unread\n" * 100_000)
    assert find_process(int((tmp_path / "pid").read_text())) is None


def test_a_program_gets_all_its_input_however_late_it_reads():
    done = run_program(["sh", "-c", "sleep 0.4; wc -l"], "line\n" * 100_000, sleeps_s=600)
    assert done.stdout.strip() == "100000"


def test_a_process_that_wants_a_core_is_never_idle():
    """Only looks are counted, and these are more than a sleeping process would get."""
    with running("sh", "-c", "echo; while true; do true; done", stdout=subprocess.PIPE) as busy:
        busy.stdout.readline()
        looking = Watch("the busy process", busy.pid)
        for _ in range(25):
            looking.look()
        busy.send_signal(signal.SIGSTOP)
        with pytest.raises(ProcessError, match="the busy process was stopped"):
            looking.until(lambda: False)


def test_a_process_that_is_stopped_at_every_look_but_runs_between_them_is_only_slow():
    with running("sh", "-c", "while true; do true; done") as throttled:
        stops = watch.Stops()

        def pause_and_look():
            throttled.send_signal(signal.SIGSTOP)
            wait_for(lambda: find_process(throttled.pid).stopped)
            stops.look([find_process(throttled.pid)], {})

        for _ in range(10):
            throttled.send_signal(signal.SIGCONT)
            time.sleep(0.002)
            pause_and_look()
        with pytest.raises(ProcessError, match="was stopped"):
            wait_for(pause_and_look)


def test_a_death_is_noticed_although_the_pipe_stays_open():
    reading, writing = os.pipe()
    death = "the shell ended with exit status 7"
    with running("sh", "-c", "exit 7") as process, pytest.raises(ProcessError, match=death):
        Watch("the shell", process.pid).until_readable(reading)
    os.close(reading)
    os.close(writing)


HOLD = """
import sys
from pathlib import Path
from testbed.emulation.standing import reserving
with reserving(Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def test_up_and_down_do_not_wait_for_one_that_is_stopped(tmp_path):
    folder, pipes = tmp_path / "default", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with running(sys.executable, "-c", HOLD, folder, **pipes) as holder:
        holder.stdout.readline()
        holder.send_signal(signal.SIGSTOP)
        stopped = rf"\(process {holder.pid}\) was stopped"
        with pytest.raises(ProcessError, match=stopped), standing.reserving(folder):
            pass
        holder.send_signal(signal.SIGCONT)
        holder.stdin.close()
        with standing.reserving(folder):
            assert (tmp_path / ".default.lock").read_text() == str(os.getpid())
