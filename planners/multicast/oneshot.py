"""The baseline: every write at once."""

from planners.multicast.difference import differences, update_time
from planners.plan import Operation, Plan
from planners.toolkit import Options
from topo.changes.multicast import Multicast
from topo.scenario import Scenario


def plan_oneshot(scenario: Scenario[Multicast], options: Options) -> Plan:
    """The writes of the safe planners, in no order."""
    operations: list[Operation] = []
    for difference in differences(scenario):
        kinds = {
            "add": [*difference.added, *difference.rehomed],
            "replace": difference.replaced,
            "delete": [*difference.deleted, *difference.rehomed],
        }
        operations += (difference.write(kind, gate) for kind in kinds for gate in kinds[kind])
    rounds = int(any(each.kind == "replace" for each in operations))
    return Plan(tuple(operations), rounds, update_time(scenario, operations))
