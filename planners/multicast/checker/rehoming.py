"""A receiver on several switches, which is handed from one of them to another.

No one gate feeds both its links. A gate that is fed from the receiver itself is shut, as nothing of
the group comes that way. So one marker can shut one gate and open another at the same packet.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from planners.multicast.checker.gates import Gates, Phase, UnsafePlanError, describe
from planners.multicast.checker.steps import Step
from topo.network import Hop


class Rehoming(NamedTuple):
    """A mark shuts a receiver's `old` gate, and opens its `new` one."""

    mark: Step
    old: Hop
    new: Hop


def follow_receiver(gates: Gates, first: Hop, own: Sequence[Hop]) -> list[Rehoming]:
    """A receiver's changes of gate. Raises `UnsafePlanError` unless just one is ever open."""
    turns = {gate: _turns(gates, gate) for gate in own}
    found, serving = [], first
    while turns[serving]:
        shutting = turns[serving].popleft()
        opening = [gate for gate in own if turns[gate] and turns[gate][0] is shutting]
        if len(opening) != 1:
            raise _unmarked(serving, "shut")
        turns[opening[0]].popleft()
        found.append(Rehoming(shutting, serving, opening[0]))
        serving = opening[0]
    for gate in own:
        if turns[gate] or (gate != first and _is_open(gate, gates.of(gate)[0])):
            raise _unmarked(gate, "open")
    return found


def serving_spells(rehomings: Sequence[Rehoming]) -> list[tuple[Hop, int, int]]:
    """Each spell in which a gate serves such a receiver, with the steps landed and pending then."""
    spells = []
    latest: dict[str, tuple[Hop, int]] = {}
    for mark, old, new in rehomings:
        _, landed = latest.get(old[1], (old, 0))
        spells.append((old, landed, mark.onward))
        latest[new[1]] = new, mark.upto
    return spells + [(gate, landed, 0) for gate, landed in latest.values()]


def _is_open(gate: Hop, phase: Phase) -> bool:
    return phase.feed not in (None, gate[::-1])


def _turns(gates: Gates, gate: Hop) -> deque[Step]:
    """The steps that open or shut a gate. Only a mark can be among those of two gates."""
    turns, phases = deque[Step](), gates.of(gate)
    for earlier, later in pairwise(phases):
        if later.start and _is_open(gate, earlier) != _is_open(gate, later):
            turns.append(later.start)
    return turns


def _unmarked(gate: Hop, state: str) -> UnsafePlanError:
    problem = (
        f'"{gate[1]}" can lose or repeat packets while {describe(gate)} is {state}: one marker '
        "must shut one of its gates and open the other"
    )
    return UnsafePlanError(problem, ())
