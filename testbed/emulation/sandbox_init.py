"""The first process of a sandbox: it runs the job, and ends when the caller does.

The kernel kills everything in a PID namespace when its first process ends, and interfaces go
with their namespaces. That is the whole tear-down, and it holds after SIGKILL too.
"""

import contextlib
import logging
import os
import signal
import sys
import threading
import traceback
from functools import partial
from multiprocessing.connection import Connection

from testbed import logs
from testbed.emulation.sandbox import DETACH, STOP
from testbed.emulation.supervisor import report_needs_to
from topo.errors import HitlessError


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sending = threading.RLock()  # any thread may log

    def send(kind: str, content: object) -> None:
        with sending:
            connection.send((kind, content))

    report_needs_to(partial(send, "needs"))
    try:
        logs.forward(connection.recv(), partial(send, "log"))
        job = connection.recv()
        send("returned", job(partial(send, "report")))
    except (HitlessError, KeyboardInterrupt) as error:
        send("raised", error)
    except Exception:
        send("raised", RuntimeError(f"in the sandbox:\n{traceback.format_exc()}"))
    logging.disable()  # the caller listens no longer
    # What the job started must keep running, in case the caller detaches.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    while True:
        signal.pause()


def main(channel: int, lifeline: int, folder: str) -> None:
    """Pass on requests to stop until the lifeline breaks."""
    os.chdir(folder)
    connection = Connection(channel)
    if (job := os.fork()) == 0:
        os.close(lifeline)
        with contextlib.suppress(BaseException):
            _serve(connection)
        os._exit(1)
    with connection, contextlib.suppress(ConnectionError):  # the caller may be gone already
        connection.send((os.getpid(), job))
    while (request := os.read(lifeline, 1)) == STOP:
        with contextlib.suppress(ProcessLookupError):
            os.kill(job, signal.SIGINT)
    # The kernel now reaps orphans. So far, the dead were left for the caller to see how they died.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while request == DETACH:
        signal.pause()
    with contextlib.suppress(ProcessLookupError):
        os.kill(job, signal.SIGKILL)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
