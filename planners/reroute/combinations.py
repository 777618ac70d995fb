"""Trying whole combinations of routes, where flows are so few that the LP is a poor guide.

This is a beam search, so its time is linear in the flows, their options and the width of the beam.
It is exhaustive only while all partial choices fit in the beam.
"""

from collections.abc import Iterator

import numpy as np

from planners.reroute.choices import Choices, Indexes

_MOST_FLOWS = 24
_MOST_KEPT = 2000
_TINY = 1e-9


def lighter_combinations(choices: Choices, ceiling: float) -> Iterator[Indexes]:
    """Choices of an option for each flow, with a peak load below the ceiling, lightest first.

    Flows are placed from the largest down, keeping the lightest partial choices at each step.
    There are none if many flows can move.
    """
    movable = np.flatnonzero(choices.count > 1)
    if not 0 < len(movable) <= _MOST_FLOWS:
        return
    movable = movable[np.argsort(-choices.rate[movable], kind="stable")]
    fixed = choices.start.copy()
    for flow in movable:
        hops = choices.hops[choices.first[flow]]
        fixed[hops] -= choices.rate[flow] * choices.per_bps[hops]
    most = np.minimum(choices.limit + _TINY, ceiling * (1 - 1e-6))
    budget = choices.scenario.problem.deadline_s + _TINY
    rows, load = np.zeros((1, 0), np.intp), fixed[None]
    spent = np.zeros((1, len(choices.switch_names) + 1))
    moved = np.zeros(1, np.intp)
    for flow in movable:
        _, options = choices.options_of(np.array([flow]))
        options = options[choices.allowed[options]]
        # Extend each partial choice by each option of this flow.
        row, option = np.arange(len(rows)).repeat(len(options)), np.tile(options, len(rows))
        hops, switches = choices.hops[option], choices.switches[option]
        raised = load[row[:, None], hops] + choices.rate[flow] * choices.per_bps[hops]
        busy = spent[row[:, None], switches] + choices.times[option]
        moved = moved[row] + (option != choices.first[flow])
        peak = np.maximum(load.max(axis=1)[row], raised.max(axis=1))
        fits = (raised <= most[hops]).all(axis=1) & (busy <= budget).all(axis=1)
        order = np.lexsort((moved, peak.round(9)))
        kept = order[(fits & (peak <= most.max()))[order]][:_MOST_KEPT]
        load, spent, moved = load[row[kept]], spent[row[kept]], moved[kept]
        np.put_along_axis(load, hops[kept], raised[kept], axis=1)
        np.put_along_axis(spent, switches[kept], busy[kept], axis=1)
        rows = np.column_stack((rows[row[kept]], option[kept]))
    for picks in rows:
        chosen = choices.first.copy()
        chosen[movable] = picks
        yield chosen
