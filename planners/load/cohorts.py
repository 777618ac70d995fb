"""Streams that travel together pay for their own burst only once.

A first-in, first-out link makes a set of streams burstier by their rate times the wait that the
other streams cause (Le Boudec and Thiran, Theorem 6.2.2). The wait behind the set's own packets
only spaces them out. Without this, the bound would grow by a factor at each hop of a long path.

A cohort is the streams of one inlet that have also come by the same last few hops.
"""

from typing import NamedTuple

import numpy as np

from planners.load.crossings import Crossings, Floats, Indexes
from topo.limits import MAX_SWITCHES_ON_PATH


class _Layer(NamedTuple):
    """The cohorts of one length. Each member is a row at its inlet, and a row where it began."""

    members: Indexes
    began: Indexes
    cohort: Indexes
    link: Indexes
    inlet: Indexes
    rate: Floats


class Cohorts:
    """All cohorts of a network."""

    def __init__(self, crossings: Crossings) -> None:
        self._crossings, rows = crossings, crossings.rows
        self._layers: list[_Layer] = []
        # Each row is followed upstream, for as long as its stream has only one way to come by.
        self._furthest = np.arange(len(rows.link))
        members, cohort = self._furthest.copy(), rows.inlet
        for _ in range(MAX_SWITCHES_ON_PATH):
            began = crossings.only_feeder[self._furthest[members]]
            goes_on = began >= 0
            members, began, cohort = members[goes_on], began[goes_on], cohort[goes_on]
            if not len(members):
                break
            self._furthest[members] = began
            shape = len(rows.link), len(crossings.hops) + 1
            keys = np.ravel_multi_index((cohort, rows.link[began]), shape)
            _, first, cohort = np.unique(keys, return_index=True, return_inverse=True)
            link, inlet = rows.link[began[first]], rows.inlet[members[first]]
            rate = np.bincount(cohort, rows.rate[members]).astype(float)
            self._layers.append(_Layer(members, began, cohort, link, inlet, rate))

    def early(self, jitter_s: Floats, waits_s: Floats, backlogs: Floats, speeds: Floats) -> Floats:
        """For each inlet, the packets by which its streams together can be early.

        `jitter_s` is by row, and the rest by link. `backlogs` must count each stream in full, with
        its burst and its jitter, since a cohort's part is taken off again.
        """
        rows, inlets = self._crossings.rows, self._crossings.inlet_count
        # Nothing waits at the last link, which stands for those without a capacity.
        waits_s, backlogs = np.append(waits_s, 0.0), np.append(backlogs, 0.0)
        speeds = np.append(speeds, np.inf)
        early = np.bincount(rows.inlet, rows.rate * jitter_s[self._furthest], inlets).astype(float)
        for layer in self._layers:
            began = layer.began
            own = rows.burst[began] + rows.rate[began] * jitter_s[began]
            # Of a split flow, only a part may go on. Its packets ahead then delay the cohort by
            # more than they take from its burst, unless that part is at least the cohort's load.
            part = rows.rate[layer.members] / rows.rate[began]
            own[part < (layer.rate / speeds[layer.link])[layer.cohort]] = 0.0
            others = np.maximum(backlogs[layer.link] - np.bincount(layer.cohort, own), 0.0)
            wait_s = np.minimum(others / speeds[layer.link], waits_s[layer.link])
            early += np.bincount(layer.inlet, layer.rate * wait_s, inlets)
        return early
