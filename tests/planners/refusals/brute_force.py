"""Setting each refusal against a search that shares no code with the planners' searches.

A refusal that is proved is confirmed if no end state at all fits the links. For any other, every
sequence of single moves is tried, over every path and tree. The checker judges each move, and then
the whole plan.
In-band changes on their own are set against the search over every order in `inband.brute_force`.

`python -m tests.planners.refusals.brute_force COUNT` prints the counts.
"""

import heapq
import sys
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import networkx as nx

from orchestrator import Plan, UnsafeError, check_plan, make_plan
from tests.planners.inband import brute_force as inband
from tests.planners.inband.cases import random_case as inband_case
from tests.planners.refusals.cases import random_case

MOST_CHECKS, MOST_WHOLE_PLANS = 150, 12
REST_S = 10.0
ONLY_IN_STEPS = "each move passes alone, but no plan of them does"
PACKET_MBITS = 0.008


class BruteForce:
    """A state has the number of each stream's placement."""

    def __init__(self, case):
        self.case, self.streams, closed = case, case.streams, case.closed
        self.links = {**case.links, **{(b, a): keys for (a, b), keys in case.links.items()}}
        self.loads = [list(map(stream.loads, stream.placements)) for stream in self.streams]
        self.ends = [
            [
                number
                for number, placement in enumerate(stream.placements)
                if stream.new in (None, placement) and closed.isdisjoint(stream.loads(placement))
            ]
            for stream in self.streams
        ]
        self.load, self.step = cache(self._load), cache(self._step)

    def has_end_state(self):
        return self._keeps_control() and any(map(self._fits, product(*self.ends)))

    def look_for_a_plan(self, most_checks=MOST_CHECKS):
        """What was found. The shortest sequences are tried first, each move alone and then all."""
        start = tuple(stream.placements.index(stream.old) for stream in self.streams)
        graph = self._states_from(start)
        left = nx.single_source_shortest_path_length(graph.reverse(copy=False), "end")
        if start not in left or not self._keeps_control():
            return "confirmed"
        frontier, visits, wholes = [(0, "", (start,))], Counter(), 0
        while frontier and wholes < MOST_WHOLE_PLANS:
            if self.step.cache_info().misses > most_checks:
                return ONLY_IN_STEPS if wholes else "undecided"
            *_, states = heapq.heappop(frontier)
            here = states[-1]
            if visits[here] >= MOST_WHOLE_PLANS or (states[1:] and self.step(*states[-2:]) is None):
                continue
            visits[here] += 1
            if here == "end":
                if check_plan(self.case.scenario(), self._joined(states)).safe:
                    return "but a plan exists"
                wholes += 1
            for later in graph[here]:
                if later in left and later not in states:
                    label = len(states) + left[later], str((left[later], states, later))
                    heapq.heappush(frontier, (*label, (*states, later)))
        return ONLY_IN_STEPS if wholes else "confirmed"

    def _states_from(self, start):
        graph, states = nx.DiGraph(), [start]
        graph.add_nodes_from([start, "end"])
        for state in states:
            for after in self._moves(state):
                if after not in graph:
                    states.append(after)
                graph.add_edge(state, after)
            if all(number in ends for number, ends in zip(state, self.ends, strict=True)):
                graph.add_edge(state, "end")
        return graph

    def _joined(self, states):
        """The steps as one plan, with a long rest before each."""
        operations, awaited = [], ()
        for number, pair in enumerate(pairwise(states)):
            own = [write for write in self.step(*pair) if "spare" not in str(write.details)]
            for write in own:
                after = tuple(f"{number}/{name}" for name in write.after)
                write = replace(write, id=f"{number}/{write.id}", after=after or awaited)
                if "token" in write.details:
                    token = write.details["token"] + 10 * number
                    write = replace(write, details=write.details | {"token": token})
                operations.append(write if after else replace(write, wait_s=REST_S))
            awaited = tuple(f"{number}/{write.id}" for write in own) or awaited
        return Plan(operations)

    def _load(self, state):
        return sum((own[number] for own, number in zip(self.loads, state, strict=True)), Counter())

    def _fits(self, state):
        load = self.load(state)
        return all(load[hop] <= mbps + 1e-9 for hop, (mbps, _, _) in self.links.items())

    def _keeps_control(self):
        graph = nx.Graph(list(self.case.links))
        graph.remove_edges_from(self.case.closed)
        needed = set(graph).difference((self.case.drain or {}).get("switches", ()))
        return not self.case.inband or needed <= nx.node_connected_component(graph, "s0")

    def _moves(self, state):
        for index, stream in enumerate(self.streams):
            for number, placement in enumerate(stream.placements):
                after = (*state[:index], number, *state[index + 1 :])
                if after != state and self._fits(after):
                    old = stream.placements[state[index]]
                    if not self._must_overflow(stream, old, placement, self.load(state)):
                        yield after

    def _must_overflow(self, stream, old, new, load):
        """Whether the stream comes by a slow way and a quick one for longer than a queue lasts."""
        leaving, coming = stream.ways(old) - stream.ways(new), stream.ways(new) - stream.ways(old)
        for slow, quick in product(leaving, coming):
            if (hop := slow[-2:]) == quick[-2:] and hop in self.links:
                mbps, _, queue = self.links[hop]
                lag_s = (self._delay_ms(slow) - self._delay_ms(quick)) / 1000
                if lag_s > 0 and (load[hop] + coming[quick] - mbps) * lag_s > queue * PACKET_MBITS:
                    return True
        return False

    def _delay_ms(self, way):
        return sum(self.links[hop][1] for hop in pairwise(way) if hop in self.links)

    def _step(self, state, after):
        """The operations of one move if it is safe, or else None.

        With every target given and no time to search, the planner only writes the move down.
        """
        olds, news = (
            [
                stream.placements[number]
                for stream, number in zip(self.streams, numbers, strict=True)
            ]
            for numbers in (state, state if after == "end" else after)
        )
        scenario = self.case.scenario(olds, news, only_a_step=after != "end")
        try:
            return make_plan(scenario, time_limit_s=0).operations
        except UnsafeError:
            return None


def answer(scenario):
    try:
        return "planned" if check_plan(scenario, make_plan(scenario)).safe else "not proved"
    except UnsafeError as error:
        return "proved" if error.proved else "not proved"


def compare(seed, most_checks=MOST_CHECKS):
    """The kind of a case, and how the planner and the brute force answer it."""
    if seed % 13 == 12:
        scenario = inband_case(seed)
        if (said := answer(scenario)) == "planned":
            return "inband", said
        none = inband.fewest_rounds(scenario) is None
        return "inband", f"{said}, {'confirmed' if none else 'but a plan exists'}"
    case = random_case(seed)
    kind = "drain" if case.drain else case.streams[0].kind
    if (said := answer(case.scenario())) == "planned":
        return kind, said
    search = BruteForce(case)
    if said == "proved":
        return kind, f"proved, {'but an end state fits' if search.has_end_state() else 'confirmed'}"
    return kind, f"not proved, {search.look_for_a_plan(most_checks)}"


if __name__ == "__main__":
    seeds = defaultdict(list)
    for seed in range(*map(int, sys.argv[1:])):
        seeds[compare(seed)].append(seed)
    for (kind, outcome), own in sorted(seeds.items()):
        doubtful = not outcome.endswith(("planned", "confirmed"))
        print(f"{kind}: {len(own)} {outcome}", *(own if doubtful else ()))
