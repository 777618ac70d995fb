"""The deadline: no insert or modify lands after it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush

from planners.plan import Operation
from planners.reroute.checker.reading import SLACK_S, Reading
from planners.toolkit import Violation
from topo.units import format_time


def deadline_violations(reading: Reading) -> Iterator[Violation]:
    """A `start_by_s` that leaves time for the slowest write proves an operation punctual.

    If some have none, the plan is timed with every write at its slowest.
    """
    problem, latency = reading.scenario.problem, reading.scenario.write_latency.high
    operations = [write.operation for write in reading.writes]
    slowest = [
        max(it.cost_s or 0.0, problem.cost(it.kind, it.switch)) * problem.stragglers.worst + latency
        for it in operations
    ]
    due = problem.deadline_s + SLACK_S
    if all(
        it.kind == "delete" or (it.start_by_s is not None and it.start_by_s + time <= due)
        for it, time in zip(operations, slowest, strict=True)
    ):
        return
    landings = [each for each in _landings(operations, slowest) if each[1].kind != "delete"]
    if landings and landings[-1][0] > due:
        moment, last = landings[-1]
        yield Violation(
            f'"{last.id}" can land after {format_time(moment)}, '
            f"and the deadline is {format_time(problem.deadline_s)}",
            reading.history([last]),
        )


def _landings(
    operations: Sequence[Operation], times: Sequence[float]
) -> Iterator[tuple[float, Operation]]:
    """Step from one instant to the next, giving each idle switch its first ready operation."""
    awaited = [set(operation.after) for operation in operations]
    waiters = defaultdict(list)
    for index, ids in enumerate(awaited):
        for each in ids:
            waiters[each].append(index)
    agenda = sorted((it.wait_s, False, i) for i, it in enumerate(operations) if not it.after)
    ready: dict[str, list[int]] = defaultdict(list)
    busy: set[str] = set()
    while agenda:
        now, stirred = agenda[0][0], set()
        while agenda and agenda[0][0] <= now + 1e-12:
            _, lands, index = heappop(agenda)
            operation = operations[index]
            stirred.add(operation.switch)
            if not lands:
                heappush(ready[operation.switch], index)
                continue
            yield now, operation
            busy.remove(operation.switch)
            for waiter in waiters[operation.id]:
                awaited[waiter].remove(operation.id)
                if not awaited[waiter]:
                    heappush(agenda, (now + operations[waiter].wait_s, False, waiter))
        for switch in stirred:
            while ready[switch] and switch not in busy:
                index = heappop(ready[switch])
                latest = operations[index].start_by_s
                if latest is None or now <= latest + 1e-12:
                    busy.add(switch)
                    heappush(agenda, (now + times[index], True, index))
