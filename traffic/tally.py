"""Counting lost, duplicated and reordered packets, by receiver and by migration."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from traffic.record import Arrivals, Record

Audience = Sequence[Set[str]]
"""The hosts that each stream is meant for."""


@dataclass(frozen=True)
class Window:
    """One migration's share of a run: the packets sent from `opens` until the next one opens.

    A host that leaves is owed the packets sent before `leaves`, one that joins those sent after
    `joins`, and one that stays all of them.
    """

    opens: float
    leaves: float
    joins: float
    before: Audience
    after: Audience


@dataclass(frozen=True)
class Counts:
    """What happened to some packets. `sent` counts those that were owed to a receiver."""

    sent: int = 0
    lost: int = 0
    duplicated: int = 0
    reordered: int = 0
    longest_gap_s: float = 0.0
    arrived: int = 0
    total_delay_s: float = 0.0
    max_delay_s: float = 0.0

    @property
    def mean_delay_s(self) -> float:
        """The mean one-way delay."""
        return self.total_delay_s / max(self.arrived, 1)

    @classmethod
    def total(cls, parts: Iterable["Counts"]) -> "Counts":
        """The parts taken together."""
        every = list(parts)
        return cls(
            sum(part.sent for part in every),
            sum(part.lost for part in every),
            sum(part.duplicated for part in every),
            sum(part.reordered for part in every),
            max((part.longest_gap_s for part in every), default=0.0),
            sum(part.arrived for part in every),
            sum(part.total_delay_s for part in every),
            max((part.max_delay_s for part in every), default=0.0),
        )


@dataclass(frozen=True)
class Reception:
    """One stream at one host: counts for each window, and when its harmed packets were sent."""

    stream: int
    host: str
    windows: Sequence[Counts]
    lost_at: NDArray[np.float64]
    duplicated_at: NDArray[np.float64]


@dataclass(frozen=True)
class Tally:
    """A whole run. `sent` counts packets once, by window; `strays` went to the wrong host."""

    receptions: Sequence[Reception]
    sent: Sequence[int]
    strays: int


def tally(record: Record, windows: Sequence[Window]) -> Tally:
    """Set what arrived against what was owed."""
    by_host = {host: _by_stream(arrivals) for host, arrivals in record.arrivals.items()}
    nothing = (np.zeros(0, np.int64), np.zeros(0))
    openings = [window.opens for window in windows[1:]]
    sent = np.zeros(len(windows), np.int64)
    receptions = []
    for stream, departures in enumerate(record.departures.times):
        times = np.asarray(departures)
        window_of = np.searchsorted(openings, times, side="right")
        sent += np.bincount(window_of, minlength=len(windows))
        hosts = {host for each in windows for host in each.before[stream] | each.after[stream]}
        for host in sorted(hosts):
            first, last = np.array([_owed(each, stream, host) for each in windows]).T
            owed = (times >= first[window_of]) & (times < last[window_of])
            sequences, delays = by_host.get(host, {}).pop(stream, nothing)
            known = sequences < len(times)
            packets = _Packets(times, window_of, owed, len(windows))
            receptions.append(packets.received(stream, host, sequences[known], delays[known]))
    strays = sum(len(each[0]) for streams in by_host.values() for each in streams.values())
    return Tally(receptions, sent.tolist(), strays)


def _owed(window: Window, stream: int, host: str) -> tuple[float, float]:
    first = -np.inf if host in window.before[stream] else window.joins
    last = np.inf if host in window.after[stream] else window.leaves
    return first, last


def _by_stream(arrivals: Arrivals) -> dict[int, tuple[NDArray[np.int64], NDArray[np.float64]]]:
    streams = np.asarray(arrivals.streams)
    order = np.argsort(streams, kind="stable")
    indexes, starts = np.unique(streams[order], return_index=True)
    sequences, delays = np.asarray(arrivals.sequences), np.asarray(arrivals.delays)
    return {
        int(index): (sequences[part].astype(np.int64), delays[part].astype(np.float64))
        for index, part in zip(indexes, np.split(order, starts[1:]), strict=False)
    }


@dataclass(frozen=True)
class _Packets:
    """One stream's packets, by sequence number, as one host should see them."""

    times: NDArray[np.float64]
    window_of: NDArray[np.intp]
    owed: NDArray[np.bool_]
    windows: int

    def received(
        self, stream: int, host: str, sequences: NDArray[np.int64], delays: NDArray[np.float64]
    ) -> Reception:
        copies = np.bincount(sequences, minlength=len(self.times))
        lost = self.owed & (copies == 0)
        firsts = np.sort(np.unique(sequences, return_index=True)[1])
        repeats = np.delete(sequences, firsts)
        sequences, delays = sequences[firsts], delays[firsts]
        # As in RFC 4737: a packet is reordered when a later one came before it.
        overtaken = sequences[sequences < np.maximum.accumulate(sequences)]
        # A gap across a time in which the host was owed nothing is no gap.
        breaks = np.cumsum(~self.owed)[sequences]
        gaps = np.diff(self.times[sequences] + delays) * (np.diff(breaks) == 0)
        columns = (
            self._sum(self.owed),
            self._sum(lost),
            self._sum(repeats),
            self._sum(overtaken),
            self._max(sequences[1:], gaps),
            self._sum(sequences),
            self._sum(sequences, delays),
            self._max(sequences, delays),
        )
        counts = [Counts(*row) for row in zip(*(each.tolist() for each in columns), strict=True)]
        return Reception(stream, host, counts, self.times[lost], self.times[repeats])

    def _sum(
        self,
        packets: NDArray[np.int64] | NDArray[np.bool_],
        weights: NDArray[np.float64] | None = None,
    ) -> NDArray[np.intp]:
        return np.bincount(self.window_of[packets], weights, self.windows)

    def _max(self, packets: NDArray[np.int64], values: NDArray[np.float64]) -> NDArray[np.float64]:
        highest = np.zeros(self.windows)
        np.maximum.at(highest, self.window_of[packets], values)
        return highest
