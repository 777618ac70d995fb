"""The one moment at which all searches end.

A limit holds for everything that runs inside `within`, so a planner that calls another, or tries
again, gets no fresh time. Searches ask for what is left, and keep no clock of their own.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_end = ContextVar("end", default=math.inf)


def now() -> float:
    """The clock of all time limits, in seconds."""
    return time.monotonic()


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """End the searches inside after this long, or sooner if a limit around them says so."""
    token = _end.set(end_after(seconds))
    try:
        yield
    finally:
        _end.reset(token)


def end_after(seconds: float) -> float:
    """The moment this long from now, or the end of the present limit if that is sooner."""
    return min(now() + seconds, _end.get())


def seconds_left() -> float:
    """The time until the present limit ends. It is infinite outside any."""
    return max(_end.get() - now(), 0.0)


def is_over() -> bool:
    """Whether searches must stop."""
    return now() >= _end.get()
