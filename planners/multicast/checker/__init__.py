"""The multicast checker. It covers every order that a plan allows, and uses no planner's code.

`steps` reads the operations, and `gates` follows each gate through them. `connection` proves that
receivers stay connected, with the help of `search`. `capacity` tells the load model what the groups
do to links, and `timing` uses the waits that it finds to bound the harm.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from planners.load.checker import LoadVerdict, check_any_timing
from planners.load.order import Order
from planners.load.premises import conclude
from planners.multicast.checker.capacity import GroupLoads
from planners.multicast.checker.connection import GroupMigration, check_connection
from planners.multicast.checker.gates import UnsafePlanError
from planners.multicast.checker.steps import Step, order_steps, read_steps
from planners.multicast.checker.timing import Timing
from planners.plan import Plan
from planners.toolkit import HarmBound, Verdict, Violation
from topo.changes.multicast import Group, Multicast
from topo.limits import SLOTS
from topo.network import Network
from topo.scenario import Scenario

_MOST_SECOND_LOOKS = 50


def check(scenario: Scenario[Multicast], plan: Plan) -> Verdict:
    """One counter-example for each unsafe group and link.

    `exact` says that feeds change only at markers, so that delays cannot matter.
    """
    proof = MulticastProof(scenario, plan)
    load_at = partial(_check_links, scenario, proof.order, proof.loads)
    verdict = conclude(scenario.network, load_at, proof.verdict)
    exact = verdict.safe and not any(migration.jumps for migration in proof.migrations)
    return replace(verdict, details={"exact": exact, "warnings": list(verdict.warnings)})


class MulticastProof:
    """The check of the groups, apart from what they do to links."""

    def __init__(self, scenario: Scenario[Multicast], plan: Plan) -> None:
        self._network, self._groups = scenario.network, _Groups(scenario, plan)
        self.order = self._groups.order
        self.migrations = self._groups.connect()
        self.loads = GroupLoads(scenario, self.migrations)
        self.offer = self.loads.offer

    def verdict(self, load: LoadVerdict) -> Verdict:
        """Whether receivers stay connected, and the harm of feeds that change without markers."""
        groups = self._groups
        violations, harms = list(groups.violations), []
        for migration in self.migrations:
            if migration.jumps:
                try:
                    harms.append(groups.harm(migration, load, self.loads, len(violations)))
                except UnsafePlanError as error:
                    violations.append(_violation(migration.group, error))
        harm = HarmBound(*map(sum, zip(*harms, strict=True)))
        violations += _room_violations(self._network, self.migrations)
        buffers_s = (Timing(migration, load.waits, 0.0).buffer_s() for migration in self.migrations)
        buffer_s = max(buffers_s, default=0.0)
        return Verdict(tuple(violations), {}, harm, tuple(groups.warnings), buffer_s=buffer_s)


def group_loads(scenario: Scenario[Multicast], plan: Plan) -> GroupLoads:
    """What a plan offers to the links. Groups whose own steps are unsafe count as unmoved."""
    return GroupLoads(scenario, _Groups(scenario, plan).connect())


class _Groups:
    """Checks each group by its own steps, which is quick, and only then by all that they await."""

    def __init__(self, scenario: Scenario[Multicast], plan: Plan) -> None:
        self._scenario = scenario
        self._steps = read_steps(scenario, plan)
        self.order = Order(plan.operations, scenario.write_latency)
        self._own = defaultdict[str, list[Step]](list)
        for operation in self.order.operations:
            step = self._steps[operation.id]
            self._own[step.group].append(step)
        self.violations: list[Violation] = []
        self.warnings: list[str] = []

    def connect(self) -> list[GroupMigration]:
        """The migrations that keep their receivers connected."""
        migrations = []
        for group in self._scenario.problem.groups:
            try:
                try:
                    migration, warnings = self._connect(group, self._own[group.address])
                except UnsafePlanError as error:
                    migration, warnings = self._second_look(group, error, len(self.violations))
            except UnsafePlanError as error:
                self.violations.append(_violation(group, error))
            else:
                migrations.append(migration)
                self.warnings += warnings
        return migrations

    def harm(
        self, migration: GroupMigration, load: LoadVerdict, loads: GroupLoads, faults: int
    ) -> HarmBound:
        """The bound of a group whose feeds change without markers. Raises `UnsafePlanError`."""
        group, least_write_s = migration.group, self._scenario.write_latency.low
        try:
            timing = Timing(migration, load.waits, least_write_s)
            timing.require_filled(migration.staying)
        except UnsafePlanError as error:
            timing = Timing(self._second_look(group, error, faults)[0], load.waits, least_write_s)
            timing.require_filled(migration.staying)
        if not loads.limited.isdisjoint(migration.gates.phases) and timing.may_loop:
            problem = (
                "packets may be caught in a loop that only joining or leaving hosts hang from, "
                "and flood its links; order those replaces too, and let their paths fill"
            )
            raise UnsafePlanError(problem, ())
        return timing.harm()

    def _connect(self, group: Group, steps: Sequence[Step]) -> tuple[GroupMigration, list[str]]:
        return check_connection(self._scenario.network, group, order_steps(steps))

    def _second_look(
        self, group: Group, error: UnsafePlanError, faults: int
    ) -> tuple[GroupMigration, list[str]]:
        """A group's steps may be kept in order by way of other groups' steps."""
        own, order = self._own[group.address], self.order
        if faults < _MOST_SECOND_LOOKS:
            ids = order.ids(order.ancestors(order.position[step.id] for step in own))
            if len(ids) > len(own):
                return self._connect(group, [replace(self._steps[each]) for each in ids])
        raise error


def _violation(group: Group, error: UnsafePlanError) -> Violation:
    return Violation(f"{group.address}: {error}", error.landed, error.unfinished)


def _check_links(
    scenario: Scenario[Multicast], order: Order, loads: GroupLoads, growth: float
) -> LoadVerdict:
    load = check_any_timing(scenario, order, loads.offer, growth)
    if load.violations:
        other = check_any_timing(scenario, order, partial(loads.offer, by_head=True), growth)
        return load if other.violations else other
    return load


def _room_violations(network: Network, migrations: Sequence[GroupMigration]) -> Iterator[Violation]:
    """At each switch that it crosses, a group takes a slot and a multicast group for every port."""
    groups_at = Counter(it for each in migrations for it in {a for a, _ in each.gates.phases})
    for switch, count in groups_at.items():
        ports = len(network.neighbours[switch])
        if count * ports > SLOTS:
            yield Violation(
                f'{count:,} groups cross switch "{switch}", which with {ports} ports has room for '
                f"{SLOTS // ports:,}: each takes one of its {SLOTS:,} slots for every port"
            )
