"""Sending a run's traffic on time."""

import select
import time
from collections.abc import Iterable, Sequence

from traffic.record import Departures, Lateness
from traffic.sockets import Outlet
from traffic.streams import Emission

_PACKETS_BETWEEN_LOOKS = 1024
_STALL_S = 0.01


def send(
    emissions: Iterable[Emission],
    outlets: Sequence[Outlet],
    start: float,
    stop: int,
    slips: bool = False,
) -> tuple[Departures, Lateness]:
    """Send each stream by its outlet, until the end or until the descriptor `stop` is readable.

    After a stall it catches up, or with `slips` puts the rest of the schedule back.
    """
    departures = Departures(len(outlets))
    clock = time.monotonic
    count, total, worst, slipped = 0, 0.0, 0.0, 0.0
    for due, stream, body in emissions:
        due += start + slipped
        wait = due - clock()
        if wait > 0 or count % _PACKETS_BETWEEN_LOOKS == 0:
            stopped, _, _ = select.select([stop], [], [], max(wait, 0))
            if stopped:
                break
        now = clock()
        outlets[stream].send(departures.stamp(stream, body, now))
        late = now - due
        count += 1
        total += late
        if late > worst:
            worst = late
        if slips and late > _STALL_S:
            slipped += late - _STALL_S
    return departures, Lateness(total / max(count, 1), worst, slipped)
