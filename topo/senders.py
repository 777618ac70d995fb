"""What a stream's sender may send."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

Flow = TypeVar("Flow", bound=Any)


class Sender(NamedTuple):
    """A mean rate, and the packets that may come back to back."""

    pps: float
    burst: int

    def bps(self, frame_bytes: int) -> float:
        """Bits a second, counting whole Ethernet frames."""
        return self.pps * 8 * frame_bytes


Senders = Mapping[str, Sender]
"""The sender of each stream, by its name."""


def restated(flows: Iterable[Flow], senders: Senders, frame_bytes: int) -> tuple[Flow, ...]:
    """Records that have a `name`, a `rate_bps` and a `burst`, with the values of these senders."""
    changed = []
    for flow in flows:
        sender = senders[flow.name]
        changed.append(replace(flow, rate_bps=sender.bps(frame_bytes), burst=sender.burst))
    return tuple(changed)
