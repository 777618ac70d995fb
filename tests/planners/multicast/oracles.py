"""Slow and obvious answers, to hold the planners and the checker against."""

import heapq
import random
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations, count


def gates_of(tree):
    return {(switch, out): tree[switch] for out, switch in tree.items() if switch in tree}


def staying(scenario, group):
    return [it for it in scenario.network.hosts if it in group.old and it in group.new]


def connected(group, gates, host):
    link = (group.old[host], host)
    for _ in range(len(gates) + 1):
        if link not in gates:
            break
        link = (gates[link], link[0])
    return link == (group.source, group.first_switch)


def is_safe_state(scenario, landed):
    """Whether every receiver that stays is connected once these plain writes have landed."""
    for group in scenario.problem.groups:
        gates = gates_of(group.old)
        for each in landed:
            if each.details["group"] == group.address:
                gates[each.switch, each.details["out"]] = each.details["in"]
                if each.kind == "delete":
                    del gates[each.switch, each.details["out"]]
        if not all(connected(group, gates, host) for host in staying(scenario, group)):
            return False
    return True


def every_state(plan):
    """Each set of landed operations. The plan lists operations behind those they wait for."""
    states = [{}]
    for each in plan.operations:
        states += [state | {each.id: each} for state in states if state.keys() >= set(each.after)]
    return [list(state.values()) for state in states]


def every_order_is_safe(scenario, plan):
    return all(is_safe_state(scenario, state) for state in every_state(plan))


def fewest_rounds(scenario):
    """Breadth-first search over sets of replaced gates, with all adds done and no delete."""
    (group,) = scenario.problem.groups
    old, new = gates_of(group.old), gates_of(group.new)
    moving = frozenset(gate for gate in old if new.get(gate, old[gate]) != old[gate])

    def subsets(gates):
        return [frozenset(it) for n in range(len(gates) + 1) for it in combinations(gates, n)]

    def is_safe(moved):
        gates = new | old | {gate: new[gate] for gate in moved}
        return all(connected(group, gates, host) for host in staying(scenario, group))

    safe = set(filter(is_safe, subsets(moving)))
    reached, rounds = {frozenset()}, 0
    while moving not in reached:
        rounds += 1
        reached = {
            done | step
            for done in reached
            for step in subsets(moving - done)
            if done | step in safe and all(done | part in safe for part in subsets(step))
        }
    return rounds


def without_edge(plan, operation, earlier):
    cut = replace(operation, after=tuple(it for it in operation.after if it != earlier))
    return replace(plan, operations=[cut if it is operation else it for it in plan.operations])


class PacketRun:
    """One group's packets through gates as p4src/multicast.p4 has them, at random timings.

    Links and writes take random times that the plan was not told about, unless `as_planned`.
    """

    def __init__(self, scenario, plan, seed, as_planned=False):
        self._rng, self._plan = random.Random(seed), plan
        (self._group,) = scenario.problem.groups
        self._hosts = set(scenario.network.hosts)
        self._delay = {
            frozenset((link.a, link.b)): link.delay.high if as_planned else self._random_time()
            for link in scenario.network.links
        }
        self._gates = defaultdict(dict)
        for (switch, out), feed in gates_of(self._group.old).items():
            self._gates[switch][out] = {"feed": feed}
        self._events, self._tie, self._now = [], count(), 0.0
        self._landed, self._unconfirmed = set(), {}
        self.sent, self.looped = 0, 0
        self.received = {host: Counter() for host in staying(scenario, self._group)}
        self._later(0.0, self._send)
        for each in plan.operations:
            if not each.after:
                self._later(0.1 + each.wait_s + self._random_time(), self._apply, each)
        while self._events:
            self._now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)

    @property
    def finished(self):
        return len(self._landed) == len(self._plan.operations)

    @property
    def exact(self):
        every = Counter(range(self.sent))
        return self.finished and all(got == every for got in self.received.values())

    def _random_time(self):
        return self._rng.choice([0.0, 0.002, 0.03]) * self._rng.random()

    def _later(self, delay, action, *arguments):
        heapq.heappush(self._events, (self._now + delay, next(self._tie), action, arguments))

    def _send(self):
        self._arrive(self._group.source, self._group.first_switch, self.sent, ())
        self.sent += 1
        if not self.finished and self._now < 5:
            self._later(0.004, self._send)

    def _arrive(self, inport, node, packet, trail):
        if node in self.received and isinstance(packet, int):
            self.received[node][packet] += 1
            self.looped += len(set(trail)) < len(trail)
        if node not in self._hosts and len(trail) < 64:
            for out, gate in self._gates[node].items():
                if self._passes(gate, inport, packet):
                    delay = self._delay[frozenset((node, out))]
                    self._later(delay, self._arrive, node, out, packet, (*trail, (node, out)))

    def _passes(self, gate, inport, packet):
        if "marker" not in gate:
            return inport == gate["feed"]
        if packet == gate["marker"]:
            if inport in (gate["feed"], gate["new"]) and inport not in gate["marked"]:
                gate["marked"].add(inport)
                self._confirm(packet)
            return False
        if inport == gate["feed"]:
            return inport not in gate["marked"]
        return inport in gate["marked"]

    def _confirm(self, marker):
        self._unconfirmed[marker][0] -= 1
        if self._unconfirmed[marker][0] == 0:
            self._land(self._unconfirmed[marker][1])

    def _apply(self, operation):
        details, gates = operation.details, self._gates[operation.switch]
        marker = f"marker {details.get('token')}"
        if operation.kind == "mark":
            arms = [it for it in self._plan.operations if it.kind == "arm"]
            armed = sum(it.details["token"] == details["token"] for it in arms)
            self._unconfirmed[marker] = [2 * armed, operation]
            self._arrive(self._group.source, operation.switch, marker, ())
            return
        if operation.kind == "arm":
            gates[details["out"]] |= {"new": details["in"], "marker": marker, "marked": set()}
        elif operation.kind == "delete":
            del gates[details["out"]]
        else:
            gates[details["out"]] = {"feed": details["in"]}
        self._land(operation)

    def _land(self, operation):
        self._landed.add(operation.id)
        for each in self._plan.operations:
            if operation.id in each.after and self._landed.issuperset(each.after):
                self._later(each.wait_s + self._random_time(), self._apply, each)
