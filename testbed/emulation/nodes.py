"""Mininet, with a limit on its waits. By itself, it waits for ever for a shell that has died."""

import os
from typing import Any

from mininet.link import Intf, Link
from mininet.net import Mininet
from mininet.node import Host, Node, Switch
from mininet.util import makeIntfPair, numCores

from testbed.emulation import system
from testbed.emulation.supervisor import need
from testbed.emulation.watch import ProcessError, Watch
from topo.errors import MachineError

_PROMPT = chr(127)


class _PlainIntf(Intf):  # type: ignore[misc]
    """Left for `ip -batch` to set up, which is far quicker than a command for each."""

    def config(self, **_: Any) -> None:
        """Do nothing."""


class _CheckedLink(Link):  # type: ignore[misc]
    """Mininet would run `ip` in a node's shell, and take silence for success even after a kill."""

    @classmethod
    def makeIntfPair(
        cls, name1: str, name2: str, mac1: str, mac2: str, node1: Any, node2: Any, **_: Any
    ) -> None:
        """Make the veth pair. Raises `MachineError`."""

        def run(command: str) -> str:
            return system.run(node1.pid, *command.split())

        makeIntfPair(name1, name2, mac1, mac2, node1, node2, deleteIntfs=False, runCmd=run)


class _WatchedNode(Node):  # type: ignore[misc]
    """Its shell holds its namespace. The parameter `title` is what messages call the node."""

    @classmethod
    def checkSetup(cls) -> None:
        """Do nothing: we have looked for the programs that are needed."""

    def startShell(self, mnopts: str | None = None) -> None:
        """Start the shell, which must then live as long as the network."""
        super().startShell(mnopts)
        # Mininet ignores a failure of this, and would take the echo of a command for its output.
        if said := self.cmd("true").strip():
            raise MachineError(f"`stty -echo` failed in {self._shell_name}, which says: {said}")
        need(self.pid, self._shell_name)

    def waitReadable(self, timeoutms: int | None = None) -> bool:
        """Leave all waiting to `read`."""
        return True

    def read(self, size: int = 1024) -> str:
        """All that the shell says up to its next prompt."""
        watch, said = Watch(self._shell_name, self.pid), ""
        while not said.endswith(_PROMPT):
            try:
                watch.until_readable(self.stdout.fileno())
            except ProcessError as error:
                if last_words := said.strip():
                    raise ProcessError(f"{error}: {last_words}") from None
                raise
            said += super().read(size)
        return said

    @property
    def _shell_name(self) -> str:
        return f"Mininet's shell for {self.params['title']}"


class _Host(_WatchedNode, Host):  # type: ignore[misc]
    pass


class _Switch(_WatchedNode, Switch):  # type: ignore[misc]
    pass


class WatchedMininet(Mininet):  # type: ignore[misc]
    """An empty network. Give each node a `title`."""

    def __init__(self) -> None:
        Mininet.inited = True  # its own set-up would raise limits of the whole machine
        numCores.ncores = os.cpu_count() or 1  # or it would run `grep`, and wait for that
        super().__init__(
            controller=None,
            build=False,
            host=_Host,
            switch=_Switch,
            link=_CheckedLink,
            intf=_PlainIntf,
        )
