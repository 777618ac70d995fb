"""From rounds to dependencies: a replace waits only where a loop could cut off a receiver."""

from dataclasses import dataclass
from itertools import pairwise

from planners.multicast.change import FAN_IN
from planners.multicast.skeleton import ROOT, Rounds, Skeleton

_MOST_GATES = 200
_STEPS_PER_GATE = 100


@dataclass(frozen=True)
class Precedence:
    """What each gate waits for, listed after those gates, and the rounds that this makes."""

    waits: dict[str, list[str]]
    rounds: int


def precedence(tangle: Skeleton, rounds: Rounds) -> Precedence:
    """The dependencies that make the rounds safe. In a vast tangle, each round awaits the last."""
    if len(tangle.new) <= _MOST_GATES:
        search = _LoopSearch(tangle, rounds)
        if all(search.climb(target) for target in tangle.targets):
            return search.result()
    waits: dict[str, list[str]] = {gate: [] for gate in rounds[0]}
    for earlier, later in pairwise(rounds):
        relays = min(len(earlier), len(later)) > FAN_IN
        waits.update((gate, later[:1] if relays else earlier) for gate in later)
        waits[later[0]] = earlier
    return Precedence(waits, len(rounds))


class _LoopSearch:
    """Finds each way from a receiver into a loop, and closes it with one dependency."""

    def __init__(self, tangle: Skeleton, rounds: Rounds) -> None:
        self._tangle = tangle
        self._round = {gate: index for index, gates in enumerate(rounds) for gate in gates}
        self._earlier: dict[str, set[str]] = {gate: set() for gate in self._round}
        self._path: dict[str, bool] = {}  # whether each gate on it has moved
        self._steps_left = _STEPS_PER_GATE * len(self._round)

    def climb(self, gate: str) -> bool:
        """Follow both feeds of a gate. False if that takes too long."""
        self._steps_left -= 1
        if gate == ROOT or not self._is_possible():
            return self._steps_left > 0
        if gate in self._path:
            self._forbid(loop_start=gate)
            return True
        for moved, parents in ((False, self._tangle.old), (True, self._tangle.new)):
            self._path[gate] = moved
            if not self.climb(parents[gate]):
                return False
        del self._path[gate]
        return True

    def _is_possible(self) -> bool:
        unmoved = [gate for gate, moved in self._path.items() if not moved]
        return all(
            self._earlier[gate].isdisjoint(unmoved) for gate, moved in self._path.items() if moved
        )

    def _forbid(self, loop_start: str) -> None:
        """The rounds are safe, so a moved gate on the path is due after an unmoved one."""
        path = list(self._path)
        loop = path[path.index(loop_start) :]
        first, second = next(
            (first, second)
            for gates in (loop, path)  # a loop that never forms is closed for every receiver
            for first in gates
            for second in gates
            if self._path[second] > self._path[first] and self._round[first] < self._round[second]
        )
        for gate, earlier in self._earlier.items():
            if gate == second or second in earlier:
                earlier |= self._earlier[first] | {first}

    def result(self) -> Precedence:
        """The dependencies, less those that others imply."""
        waits: dict[str, list[str]] = {}
        depth: dict[str, int] = {}
        for gate, earlier in self._earlier.items():
            direct = earlier.difference(*map(self._earlier.__getitem__, earlier))
            waits[gate] = sorted(direct)
            depth[gate] = 1 + max(map(depth.__getitem__, direct), default=0)
        return Precedence(waits, max(depth.values()))
