"""A forked process that prepares, says so, and then answers its parent."""

import asyncio
import gc
import os
import resource
import traceback
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from topo.errors import HitlessError, MachineError

_PARENT = 3


class Worker:
    """Make workers before the first use of gRPC, whose threads do not survive a fork."""

    def __init__(self, name: str, work: Callable[[Connection], None]) -> None:
        self._name = name
        self._connection, theirs = Pipe()
        self.pid = os.fork()
        if self.pid == 0:
            _become(work, theirs)
        theirs.close()

    def tell(self, message: object) -> None:
        """Send a message. If the worker has died, the next `hear` says so."""
        try:
            self._connection.send(message)
        except BrokenPipeError:
            return

    def hear(self) -> Any:
        """The worker's next message."""
        try:
            message = self._connection.recv()
        except (EOFError, ConnectionError):
            raise MachineError(f"the {self._name} process died") from None
        if isinstance(message, HitlessError):
            raise message
        return message

    async def ask(self, message: object) -> Any:
        """The answer to a message."""
        self.tell(message)
        return await asyncio.to_thread(self.hear)


def _become(work: Callable[[Connection], None], connection: Connection) -> None:
    # The parent's descriptors go, so that ours stay low enough for `select`. Frozen, its
    # objects never close their numbers again, and the collector never stalls on them.
    gc.freeze()
    os.dup2(connection.fileno(), _PARENT)
    os.closerange(_PARENT + 1, resource.getrlimit(resource.RLIMIT_NOFILE)[0])
    parent = Connection(_PARENT)
    try:
        work(parent)
    except HitlessError as error:
        parent.send(error)
    except (EOFError, ConnectionError):
        pass  # the parent has let go
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)
