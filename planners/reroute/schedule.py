"""Congestion-free scheduling: who waits for whom, who goes first, and who is left out."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from planners.plan import Operation
from planners.reroute.choices import Choices, Indexes
from planners.reroute.moves import Move, Writer, count_rounds, modify_id
from topo.network import Hop, Network

_TINY = 1e-10


@dataclass(frozen=True)
class Schedule:
    """The moves that can be made, and the flows that found no room or no time."""

    chosen: Indexes
    load: float
    moves: Sequence[Move]
    updates: Sequence[Operation]
    update_time_s: float
    blocked: Sequence[int]
    late: Sequence[int]


class Scheduler:
    """Schedules choices of routes. Without a deadline, it makes every move that finds room."""

    def __init__(self, choices: Choices, deadline_s: float | None) -> None:
        self.choices, self.deadline_s = choices, deadline_s
        names = choices.hop_names
        self._per_bps = dict(zip(names, choices.per_bps.tolist(), strict=False))
        self._room = dict(zip(names, (choices.limit - choices.start).tolist(), strict=False))
        overloaded = {names[hop] for hop in np.flatnonzero(choices.start > 1)}
        self.writer = Writer(choices.scenario, overloaded)

    def schedule(self, chosen: Indexes, order: Indexes | None = None) -> Schedule:
        """Schedule the flows in `order`, or else the critical ones first."""
        choices, flows = self.choices, self.choices.scenario.problem.flows
        numbers = (self._by_urgency(chosen) if order is None else order).tolist()
        number = {Move(flows[it], choices.routes[chosen[it]]): it for it in numbers}
        moves, blocked = self._find_room(list(number))
        rank = {move: position for position, move in enumerate(number)}
        for move in reversed(moves if order is None else ()):
            for earlier in move.after:  # a move is as urgent as those that wait for it, and more
                rank[earlier] = min(rank[earlier], rank[move] - 1)
        late: list[Move] = []
        while True:
            updates = self.writer.updates(sorted(moves, key=rank.__getitem__), self.deadline_s)
            updates = _inserts_first(updates) if order is None else updates
            rehearsal = self.writer.rehearse(updates)
            if not rehearsal.skipped:
                break
            late += (move for move in moves if modify_id(move) not in rehearsal.landed_at_s)
            moves = [move for move in moves if modify_id(move) in rehearsal.landed_at_s]
        made, kept = choices.first.copy(), [number[move] for move in moves]
        made[kept] = chosen[kept]
        return Schedule(
            made,
            float(choices.loads(made).max()),
            moves,
            updates,
            rehearsal.update_time_s,
            [number[move] for move in blocked],
            [number[move] for move in late],
        )

    def operations(self, schedule: Schedule) -> tuple[tuple[Operation, ...], int]:
        """The schedule with the removal of old entries, and its number of rounds."""
        quiet = min(2 * schedule.update_time_s, self.deadline_s or np.inf)
        deletes = self.writer.deletes(schedule.moves, quiet)
        return (*schedule.updates, *deletes), count_rounds(schedule.moves)

    def _by_urgency(self, chosen: Indexes) -> Indexes:
        """Moving flows, by the load that would stay on a hop if only larger flows left it.

        An update that is cut short has then lightened the busiest links first.
        """
        choices = self.choices
        moved = np.flatnonzero(chosen != choices.first)
        moved = moved[np.argsort(-choices.rate[moved], kind="stable")]
        old, new = choices.hops[choices.first[moved]], choices.hops[chosen[moved]]
        leaves = (old[:, :, None] != new[:, None, :]).all(axis=2)
        relief = choices.rate[moved, None] * choices.per_bps[old] * leaves
        load = choices.loads(chosen) + np.bincount(old.ravel(), relief.ravel(), len(choices.start))
        urgency = np.zeros(len(moved))
        for index, hops in enumerate(old):
            urgency[index] = (load[hops] * leaves[index]).max()
            load[hops] -= relief[index]
        return moved[np.argsort(-urgency, kind="stable")]

    def _find_room(self, waiting: list[Move]) -> tuple[list[Move], list[Move]]:
        """Give each move room of its own on every hop: spare, or left by a move that it awaits.

        No room is given twice, so any order that respects the waits is free of congestion.
        """
        network = self.choices.scenario.network
        room = dict(self._room)
        lots: dict[Hop, deque[tuple[Move | None, float]]] = defaultdict(deque)
        for hop, spare in room.items():
            lots[hop].append((None, spare))
        shares = {move: _hops_changed(network, move, self._per_bps) for move in waiting}
        placed: list[Move] = []
        while True:
            started, blocked = [], []
            for move in waiting:
                takes = shares[move][0]
                if any(share > room[hop] + _TINY for hop, share in takes.items()):
                    blocked.append(move)
                    continue
                for hop, share in takes.items():
                    room[hop] -= share
                    _take(lots[hop], share, move)
                started.append(move)
            placed += started
            if not started or not blocked:
                return placed, blocked
            for move in started:
                for hop, share in shares[move][1].items():
                    room[hop] += share
                    lots[hop].append((move, share))
            waiting = blocked


def _inserts_first(updates: Sequence[Operation]) -> list[Operation]:
    """Reorder so that a busy switch ends on its modifies, which nothing at another has to follow.

    Modifies keep their order. An insert is the more pressing, the more modifies its own heads.
    """
    modifies = [operation for operation in updates if operation.kind == "modify"]
    behind: dict[str, float] = defaultdict(float)
    ahead_of: dict[str, float] = defaultdict(float)
    for modify in reversed(modifies):
        own = max(behind[modify.switch], ahead_of[modify.id]) + (modify.cost_s or 0.0)
        behind[modify.switch] = own
        for earlier in modify.after:
            ahead_of[earlier] = max(ahead_of[earlier], own + modify.wait_s)
    inserts = (operation for operation in updates if operation.kind == "insert")
    return sorted(inserts, key=lambda insert: -ahead_of[insert.id]) + modifies


def _take(lots: deque[tuple[Move | None, float]], share: float, taker: Move) -> None:
    while lots and share > _TINY:
        giver, size = lots.popleft()
        if giver is not None and giver not in taker.after:
            taker.after.append(giver)
        if size > share:
            lots.appendleft((giver, size - share))
        share -= size


def _hops_changed(
    network: Network, move: Move, per_bps: Mapping[Hop, float]
) -> tuple[dict[Hop, float], dict[Hop, float]]:
    """The share of each hop that a move takes, and that it leaves.

    Where two paths part and meet again with different delays, the flow arrives on both for a
    moment, now or on its way back. It then both takes and leaves the hops that they share.
    """
    old, new = list(pairwise(move.flow.path)), list(pairwise(move.path))
    kept = set()
    for hop in set(old).intersection(new):
        lead_in = [move.flow.path[: old.index(hop) + 1], move.path[: new.index(hop) + 1]]
        if lead_in[0] == lead_in[1] or np.ptp([network.path_delay(it) for it in lead_in]) < 1e-12:
            kept.add(hop)
    takes, leaves = (
        {hop: move.flow.rate_bps * per_bps[hop] for hop in hops if hop not in kept}
        for hops in (new, old)
    )
    return takes, leaves
