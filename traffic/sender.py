"""Sending a run's traffic on time."""

import math
import select
import time
from collections.abc import Iterable, Sequence

from traffic.record import Departures, Lateness
from traffic.sockets import Outlet
from traffic.streams import Emission

_PACKETS_BETWEEN_LOOKS = 1024

_PACKETS_AT_ONCE, _REAL_GAP_S = 32, 0.0005
"""BMv2's own queues hold 64 packets, so the rest of a long burst leaves at a pace that it can take.

That counts as lateness, which shrinks in the scenario's time as a run is slowed down.
"""


def real_burst_s(packets: int) -> float:
    """The real time for which the sender holds back the last packet of a burst."""
    return max(packets - _PACKETS_AT_ONCE, 0) * _REAL_GAP_S


def send(
    emissions: Iterable[Emission],
    outlets: Sequence[Outlet],
    start: float,
    stop: int,
    catch_up_s: float = math.inf,
    slowdown: float = 1.0,
    least_sleep_s: float = 0.0,
) -> tuple[Departures, Lateness]:
    """Send each stream by its outlet, until the end or until the descriptor `stop` is readable.

    After a stall it catches up by at most `catch_up_s`, and puts its schedule back by the rest.
    All times are the scenario's, which are those of the monotonic clock divided by `slowdown`.
    """
    departures = Departures(len(outlets))
    clock = time.monotonic
    count, total, worst, slipped = 0, 0.0, 0.0, 0.0
    burst_time, in_burst, now = -math.inf, 0, 0.0
    for time_s, stream, body in emissions:
        in_burst = in_burst + 1 if time_s == burst_time else 1
        burst_time, due = time_s, start + slipped + time_s
        release = now + _REAL_GAP_S / slowdown if in_burst > _PACKETS_AT_ONCE else due
        now = clock() / slowdown
        if release > now or count % _PACKETS_BETWEEN_LOOKS == 0:
            wait_s = max(release - now, least_sleep_s) if release > now else 0.0
            stopped, _, _ = select.select([stop], [], [], wait_s * slowdown)
            if stopped:
                break
            now = clock() / slowdown
        outlets[stream].send(departures.stamp(stream, body, now))
        late = now - due
        count += 1
        total += late
        if late > worst:
            worst = late
        if late > catch_up_s:
            slipped += late - catch_up_s
    return departures, Lateness(total / max(count, 1), worst, slipped)
