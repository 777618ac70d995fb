"""For the checker: a plan's operations as writes, and what is known of when they land."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from operator import and_

from pydantic import ConfigDict, Field

from planners.graph import in_dependency_order
from planners.plan import Operation, Plan
from topo.errors import Place, PlacedError, suggestion
from topo.schema import Model, Name, validate
from topo.split import Split, SplitFlow, checked_units
from topo.units import Interval

TICKS_PER_SECOND = 10**9
_LONGEST_WAIT_S = 1e6

Span = tuple[int, int]
"""The earliest and the latest time of something, in ticks."""


def span_of(*delays: Interval) -> Span:
    """The sum of delays, in whole ticks so that equal times tie exactly."""
    return (
        sum(round(delay.low * TICKS_PER_SECOND) for delay in delays),
        sum(round(delay.high * TICKS_PER_SECOND) for delay in delays),
    )


class _Details(Model):
    model_config = ConfigDict(extra="ignore")

    flow: Name
    weights: list[float]
    step: int | None = Field(None, ge=0)


@dataclass(frozen=True)
class Write:
    """An operation. It lands `delay` after the last of `after`, which are earlier positions."""

    id: str
    flow: SplitFlow
    units: tuple[int, ...]
    after: tuple[int, ...]
    delay: Span


def read_writes(split: Split, plan: Plan, latency: Interval) -> list[Write]:
    """The plan's operations, each behind those it waits for."""
    flows = {flow.name: flow for flow in split.flows}
    read = {
        operation.id: _read(operation, flows, ("operations", index))
        for index, operation in enumerate(plan.operations)
    }
    ordered = in_dependency_order(plan.operations)
    position = {operation.id: index for index, operation in enumerate(ordered)}
    afters = {it: tuple(position[each] for each in it) for it in {op.after for op in ordered}}
    return [
        Write(
            op.id, *read[op.id], afters[op.after], span_of(Interval(op.wait_s, op.wait_s), latency)
        )
        for op in ordered
    ]


def _read(
    operation: Operation, flows: Mapping[str, SplitFlow], place: Place
) -> tuple[SplitFlow, tuple[int, ...]]:
    if operation.kind != "split":
        cause = f'a split plan has only operations of kind "split", not "{operation.kind}"'
        raise PlacedError((*place, "kind"), cause)
    for key in ("cost_s", "start_by_s"):
        if getattr(operation, key) is not None:
            raise PlacedError((*place, key), f'a split operation cannot have "{key}"')
    if not 0 <= operation.wait_s <= _LONGEST_WAIT_S:
        raise PlacedError((*place, "wait_s"), f"a wait is 0 to {_LONGEST_WAIT_S:,.0f} seconds")
    details = validate(_Details, dict(operation.details), place)
    if (flow := flows.get(details.flow)) is None:
        cause = f'no flow is called "{details.flow}"{suggestion(details.flow, flows)}'
        raise PlacedError((*place, "flow"), cause)
    if operation.switch != (first := flow.paths[0][0]):
        cause = f'flow "{flow.name}" is split at "{first}", not at "{operation.switch}"'
        raise PlacedError((*place, "switch"), cause)
    return flow, checked_units(details.weights, flow.name, len(flow.paths), (*place, "weights"))


class Order:
    """Which writes land before which, whatever the latencies."""

    def __init__(self, writes: Sequence[Write]) -> None:
        self._writes = writes
        self._ancestors: list[int] = []  # as sets of bits
        known: dict[tuple[int, ...], int] = {}
        for write in writes:
            if write.after not in known:
                known[write.after] = 0
                for earlier in write.after:
                    known[write.after] |= self._ancestors[earlier] | 1 << earlier
            self._ancestors.append(known[write.after])

    def by_flow(self) -> dict[str, list[int]]:
        """Each flow's writes, in the order in which they land when all are quick."""
        landings = self.landings(range(len(self._writes)))
        found = defaultdict(list)
        for index in sorted(landings, key=lambda index: landings[index][0]):
            found[self._writes[index].flow.name].append(index)
        return found

    def landings(self, part: range) -> dict[int, Span]:
        """When the writes between two barriers land, counted from the last landing before them."""
        spans: dict[int, Span] = {}
        ready: dict[tuple[int, ...], Span] = {}
        for index in part:
            write = self._writes[index]
            if write.after not in ready:
                waited = [spans.get(earlier, (0, 0)) for earlier in write.after] or [(0, 0)]
                ready[write.after] = max(it[0] for it in waited), max(it[1] for it in waited)
            low, high = ready[write.after]
            spans[index] = low + write.delay[0], high + write.delay[1]
        return spans

    def between_barriers(self) -> Iterator[range]:
        """The plan, cut wherever every later write waits for every earlier one."""
        common = list(accumulate(reversed(self._ancestors), and_))[::-1]
        cuts = [index for index, bits in enumerate(common) if bits == (1 << index) - 1]
        return (range(start, stop) for start, stop in pairwise([*cuts, len(common)]))

    def always_before(self, first: int, second: int) -> bool:
        """Whether one write lands before another in every timing (McMillan and Dill's bound)."""
        if self._ancestors[second] >> first & 1:
            return True
        start = -1
        lead = {second: 0}  # the least time from a write's landing until `second` lands
        for index in range(second, start, -1):
            for earlier in self._writes[index].after or (start,) if index in lead else ():
                lead[earlier] = max(
                    lead.get(earlier, 0), lead[index] + self._writes[index].delay[0]
                )
        lag = {start: -lead[start]}  # the most that a write can land after `second`
        for index, write in enumerate(self._writes[: first + 1]):
            latest = max(lag[earlier] for earlier in write.after or (start,)) + write.delay[1]
            lag[index] = min(latest, -lead[index]) if index in lead else latest
        return lag[first] < 0
