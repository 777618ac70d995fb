"""The linear relaxation, solved over only the moves that matter.

The program is that of Xu et al. (section IV.B): the least peak load if flows may split, and each
switch may write for as long as the deadline. Few of its variables end above zero, so it is solved
by column generation. Each round solves a small program, and prices every move in one linear pass.
"""

from dataclasses import dataclass

import numpy as np

from planners import time_limit
from planners.reroute.choices import Choices, Floats, Indexes
from planners.reroute.master import NO_MOVES, Master
from planners.reroute.pruning import Guess

ROUGH, FINE = 0.02, 0.002
"""How far above the bound a solution may be."""
_FEW_MOVES = 1000
_GUESSES = 3


@dataclass(frozen=True)
class Relaxed:
    """Shares of flows that move, the peak load they give, and one that no plan in time can beat."""

    flows: Indexes
    options: Indexes
    shares: Floats
    load: float
    bound: float

    def rounded(self, choices: Choices, rng: np.random.Generator) -> Indexes:
        """An option for each flow, drawn with its share as the odds."""
        chosen, draws = choices.first.copy(), rng.random(len(choices.first))
        for flow, option, share in zip(self.flows, self.options, self.shares, strict=True):
            if 0 <= draws[flow] < share:
                chosen[flow] = option
            draws[flow] -= share
        return chosen


class Relaxation:
    """Starts from the likely moves, and adds those that pay at the last solution's prices.

    Any prices give a Lagrangian bound over all moves, so the bound holds however early this stops.
    """

    def __init__(self, choices: Choices, time_limit_s: float) -> None:
        self.stop_at = time_limit.end_after(time_limit_s)
        self._pool = pool = _Pool(choices)
        self._bound = self._start = load = float(choices.start.max())
        self._master: Master | None = None
        self._paying = np.arange(len(pool.flows))
        if not len(pool.flows) or not load:
            return
        free_hops, free_time = np.zeros(len(choices.start)), np.zeros(len(choices.switch_names) + 1)
        # Pricing only the busiest link gives a first bound. It may show that nothing can help.
        busiest = np.eye(1, len(choices.start), int(choices.start.argmax()))[0]
        self._bound = 0.0
        self._price(busiest, free_hops, free_time)
        if self._bound >= load:
            return
        self._master = Master(choices)
        if len(pool.flows) > _FEW_MOVES:
            guess = Guess(choices, self._master.deadline_s)
            more = np.argsort(-choices.rate, kind="stable")
            for _ in range(_GUESSES):  # small flows join where the prices say that they pay
                hop_prices, time_prices = guess.improve(more[: guess.batch])
                more = pool.gaining_flows(self._price(hop_prices, free_hops, time_prices))
            self._paying = pool.find(*guess.likely_moves())

    def solve(self, gap: float = ROUGH) -> Relaxed:
        """A solution whose load is within `gap` of the bound, or the best found in time."""
        master = self._master
        if master is None:
            return Relaxed(*NO_MOVES, self._bound, self._bound)
        while master.load > self._bound * (1 + gap):
            master.add(*self._pool.take(self._paying))
            self._paying = self._paying[:0]
            if not master.solve(self.stop_at - time_limit.now()):
                break
            peak, limit, time_prices = master.prices()
            self._price(peak, limit, time_prices)
            # Moves that pay only without the tie-breaker would be added, and left unused, forever.
            gains = self._price(peak, limit, time_prices + master.write_price)
            self._paying = self._pool.paying(gains, peak + limit)
            if not len(self._paying):
                break
        return Relaxed(*master.solution, min(master.load, self._start), self._bound)

    def _price(self, peak: Floats, limit: Floats, time_prices: Floats) -> Floats:
        gains = self._pool.gains(peak + limit, time_prices)
        self._bound = max(self._bound, self._pool.bound(gains, peak, limit, time_prices))
        return gains


def true_bound(choices: Choices, time_limit_s: float) -> float:
    """A load that no plan in time can beat, not even one that relieves a link and then uses it."""
    return Relaxation(choices.with_any_option(), time_limit_s).solve().bound


class _Pool:
    """Every move that is allowed, in the order of the flows."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        flows, options = choices.options_of(np.arange(len(choices.rate)))
        useful = choices.allowed[options] & (options != choices.first[flows])
        self.flows, self.options = flows[useful], options[useful]
        self._todays, self._rates = choices.first[self.flows], choices.rate[self.flows]
        self._runs = np.flatnonzero(np.diff(self.flows, prepend=-1))
        self._taken = np.zeros(len(self.flows), dtype=bool)

    def find(self, flows: Indexes, options: Indexes) -> Indexes:
        size = len(self._choices.routes)
        return np.searchsorted(self.flows * size + self.options, flows * size + options)

    def take(self, moves: Indexes) -> tuple[Indexes, Indexes]:
        self._taken[moves] = True
        return self.flows[moves], self.options[moves]

    def gains(self, hop_prices: Floats, time_prices: Floats) -> Floats:
        choices = self._choices
        per_bit = (hop_prices * choices.per_bps)[choices.hops].sum(axis=1)
        writing = (time_prices[choices.switches] * choices.times).sum(axis=1)
        saved = self._rates * (per_bit[self._todays] - per_bit[self.options])
        gains: Floats = saved - writing[self.options]
        return gains

    def bound(self, gains: Floats, peak: Floats, limit: Floats, time_prices: Floats) -> float:
        """The priced load if every flow made its best move, less the price of all the time."""
        choices = self._choices
        priced = peak @ choices.start + limit @ (choices.start - choices.limit)
        budget = time_prices.sum() * choices.scenario.problem.deadline_s
        return float(priced - budget - np.maximum.reduceat(gains, self._runs).clip(0).sum())

    def gaining_flows(self, gains: Floats) -> Indexes:
        """The flows that have a move that pays, those that gain most first."""
        best = np.maximum.reduceat(gains, self._runs)
        paying = np.flatnonzero(best > 0)
        flows: Indexes = self.flows[self._runs[paying[np.argsort(-best[paying], kind="stable")]]]
        return flows

    def paying(self, gains: Floats, hop_prices: Floats) -> Indexes:
        """The moves that gain most over those that their flows have, from each hop in turn."""
        held = np.zeros(len(self._choices.rate))
        np.maximum.at(held, self.flows[self._taken], gains[self._taken])
        extra = gains - held[self.flows]
        moves = np.flatnonzero(extra > 1e-9 * self._choices.start.max())
        old = self._choices.hops[self._todays[moves]]
        dearest = old[np.arange(len(old)), hop_prices[old].argmax(axis=1)]
        order = np.lexsort((-extra[moves], dearest))
        rank = np.arange(len(order)) - np.searchsorted(dearest[order], dearest[order])
        return moves[order[np.argsort(rank, kind="stable")[:_FEW_MOVES]]]
