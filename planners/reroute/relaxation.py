"""The linear relaxation, solved over only the moves that matter."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from ortools.linear_solver import pywraplp

from planners.reroute.choices import Choices, Floats, Indexes, Mask

_GAP = 1e-3
_WRITE_PRICE = 1e-5
"""The price of a deadline's worth of writes: it settles ties in favour of writing less."""
_MOVES_PER_HOP = 60


@dataclass(frozen=True)
class Relaxed:
    """Shares of flows that move to other options, and a load that no plan in time can beat."""

    flows: Indexes
    options: Indexes
    shares: Floats
    bound: float

    def rounded(self, choices: Choices, rng: np.random.Generator) -> Indexes:
        """An option for each flow, drawn with its share as the odds."""
        chosen, draws = choices.first.copy(), rng.random(len(choices.first))
        for flow, option, share in zip(self.flows, self.options, self.shares, strict=True):
            if 0 <= draws[flow] < share:
                chosen[flow] = option
            draws[flow] -= share
        return chosen


def relax(choices: Choices, time_limit_s: float) -> Relaxed:
    """Column generation: add the moves that pay at the prices of the last solution, and solve.

    Any prices give a Lagrangian bound over all moves, so the bound holds however early this stops.
    """
    stop_at = time.monotonic() + time_limit_s
    flows, options = choices.options_of(np.arange(len(choices.rate)))
    useful = choices.in_time[options] & (options != choices.first[flows])
    flows, options = flows[useful], options[useful]
    load = float(choices.start.max())
    if not len(flows) or not load:
        return Relaxed(flows[:0], options[:0], np.zeros(0), load)
    todays, rates = choices.first[flows], choices.rate[flows]
    runs = np.flatnonzero(np.diff(flows, prepend=-1))
    master, absent, bound = _Master(choices), np.ones(len(flows), dtype=bool), 0.0
    taken = np.zeros(len(flows), dtype=bool)
    while master.solve(stop_at - time.monotonic()):
        hop_prices, time_prices, constant = master.prices()
        per_bit = (hop_prices * choices.per_bps)[choices.hops].sum(axis=1)
        writing = (time_prices[choices.switches] * choices.times).sum(axis=1)
        gains = rates * (per_bit[todays] - per_bit[options]) - writing[options]
        bound = max(bound, constant - np.maximum.reduceat(gains, runs).clip(0).sum())
        if master.load <= bound * (1 + _GAP):
            break
        held = np.zeros(len(choices.rate))
        np.maximum.at(held, flows[taken], gains[taken])
        paying = np.flatnonzero(absent & (gains > held[flows] + 1e-9 * load))
        if not len(paying):
            break
        best = _promising(choices, master, flows[paying], options[paying], gains[paying])
        added = paying[best]
        absent[added], taken[added] = False, True
        master.add(flows[added], options[added])
    return Relaxed(*master.solution, float(bound))


def _promising(
    choices: Choices, master: "_Master", flows: Indexes, options: Indexes, gains: Floats
) -> Mask:
    """For each hop, the moves off it that gain most."""
    old = choices.hops[choices.first[flows]]
    hottest = old[np.arange(len(old)), master.hop_prices[old].argmax(axis=1)]
    order = np.lexsort((-gains, hottest))
    rank = np.arange(len(order)) - np.searchsorted(hottest[order], hottest[order])
    best = np.zeros(len(order), dtype=bool)
    best[order[rank < _MOVES_PER_HOP]] = True
    return best


class _Master:
    """The LP over the moves added so far. Each solve starts from the last one's basis."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._solver = solver = pywraplp.Solver.CreateSolver("GLOP")
        solver.SetSolverSpecificParametersAsString("use_preprocessing: false")
        self._scale = 1 / choices.start.max()
        self._deadline = max(choices.scenario.problem.deadline_s, 1e-9)
        self._peak = solver.NumVar(0, np.inf, "")
        solver.Objective().SetCoefficient(self._peak, 1)
        self._hop_rows = [solver.Constraint(-np.inf, -it) for it in choices.start * self._scale]
        for row in self._hop_rows:
            row.SetCoefficient(self._peak, -1)
        # Below full load, lowering the peak keeps every link within its limit anyway.
        room = (choices.limit - choices.start) * self._scale if self._scale < 1 else ()
        self._limit_rows = [solver.Constraint(-np.inf, it) for it in room]
        self._time_rows = [solver.Constraint(-np.inf, 1) for _ in choices.switch_names]
        self._flow_rows: dict[int, Any] = {}
        self._first_share: dict[int, Any] = {}
        self._moves: list[tuple[int, int]] = []
        self._shares: list[Any] = []
        self.load = 0.0
        self.hop_prices = np.zeros(0)
        self.solution: tuple[Indexes, Indexes, Floats] = (
            np.zeros(0, int),
            np.zeros(0, int),
            np.zeros(0),
        )

    def add(self, flows: Indexes, options: Indexes) -> None:
        choices, objective = self._choices, self._solver.Objective()
        weights = (choices.per_bps * self._scale).tolist()
        columns = zip(
            flows.tolist(),
            choices.rate[flows].tolist(),
            choices.hops[choices.first[flows]].tolist(),
            choices.hops[options].tolist(),
            choices.switches[options].tolist(),
            (choices.times[options] / self._deadline).tolist(),
            strict=True,
        )
        for flow, rate, old, new, switches, times in columns:
            share = self._solver.NumVar(0, 1, "")
            for hop in sorted(set(old).symmetric_difference(new)):
                change = weights[hop] * (rate if hop in new else -rate)
                self._hop_rows[hop].SetCoefficient(share, change)
                if self._limit_rows:
                    self._limit_rows[hop].SetCoefficient(share, change)
            for switch, spent in zip(switches, times, strict=True):
                if spent:
                    self._time_rows[switch].SetCoefficient(share, spent)
            objective.SetCoefficient(share, _WRITE_PRICE * sum(times))
            self._share_flow(flow, share)
            self._shares.append(share)
        self._moves += zip(flows.tolist(), options.tolist(), strict=True)

    def _share_flow(self, flow: int, share: Any) -> None:
        """A flow's shares add up to at most one; a lone share needs no row for that."""
        first = self._first_share.setdefault(flow, share)
        if first is not share:
            if flow not in self._flow_rows:
                self._flow_rows[flow] = self._solver.Constraint(-np.inf, 1)
                self._flow_rows[flow].SetCoefficient(first, 1)
            self._flow_rows[flow].SetCoefficient(share, 1)

    def solve(self, seconds: float) -> bool:
        """Whether an optimum was found in time. If not, the last solution stands."""
        self._solver.SetTimeLimit(int(np.clip(seconds * 1000, 1, 1e12)))
        if seconds <= 0 or self._solver.Solve() != pywraplp.Solver.OPTIMAL:
            return False
        self.load = self._peak.solution_value() / self._scale
        shares = np.array([share.solution_value() for share in self._shares])
        flows, options = np.array(self._moves, dtype=np.intp).reshape(-1, 2)[shares > 1e-9].T
        self.solution = (flows, options, shares[shares > 1e-9])
        return True

    def prices(self) -> tuple[Floats, Floats, float]:
        """What a hop's load and a switch's second cost, and the bound if no move paid."""
        peak, limit, spent = (
            np.array([-row.dual_value() for row in rows]).clip(0)
            for rows in (self._hop_rows, self._limit_rows, self._time_rows)
        )
        peak /= max(peak.sum(), 1.0)
        limit = limit if len(limit) else np.zeros(len(peak))
        start, spent = self._choices.start, spent / self._scale
        constant = peak @ start + limit @ (start - self._choices.limit) - spent.sum()
        self.hop_prices = peak + limit
        return self.hop_prices, np.append(spent / self._deadline, 0.0), float(constant)
