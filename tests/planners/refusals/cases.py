"""Small seeded scenarios of every kind with little room, in terms that a brute force can use."""

import json
import random
from collections import Counter
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice, pairwise, product

import networkx as nx

from topo.scenario import parse_scenario

KINDS = ("multicast", "unicast", "reroute", "split")
QUARTERS = 4


@dataclass(frozen=True)
class Stream:
    """A placement is a tuple of routes. A split flow has one for each quarter of its rate."""

    kind: str
    name: str
    mbps: float
    placements: tuple
    old: tuple
    new: tuple | None
    keys: dict

    def ways(self, placement):
        """The rate on each way, which is a route up to the far end of some hop."""
        rates = Counter()
        for route in placement:
            for end in range(2, len(route) + 1):
                if self.kind == "split":
                    rates[route[:end]] += self.mbps / QUARTERS
                else:
                    rates[route[:end]] = self.mbps
        return rates

    def loads(self, placement):
        loads = Counter()
        for way, mbps in self.ways(placement).items():
            loads[way[-2:]] += mbps
        return loads

    def entry(self, old, new):
        def written(placement):
            if self.kind == "split":
                return [placement.count(path) for path in self.keys["paths"]]
            return placement if self.kind == "multicast" else placement[0]

        entry = {"rate": f"{self.mbps}Mbps", **self.keys}
        entry["group" if self.kind == "multicast" else "name"] = self.name
        entry["path" if self.kind == "reroute" else "old"] = written(old)
        return entry if new is None else entry | {"new": written(new)}


@dataclass(frozen=True)
class Case:
    """`links` gives each link's capacity in Mbit/s, its delay in ms, and its queue."""

    links: dict
    hosts: dict
    streams: list
    drain: dict | None
    inband: dict | None

    @property
    def closed(self):
        return _closed(self.links, self.drain)

    def scenario(self, olds=None, news=None, only_a_step=False):
        """With `only_a_step`, a switch that nothing uses is drained in place of the real drain."""
        links = [
            [a, b, {"capacity": f"{mbps}Mbps", "delay": f"{ms}ms", "queue": queue}]
            for (a, b), (mbps, ms, queue) in self.links.items()
        ]
        data = {"format": 1, "write_latency": ["1ms", "10ms"]}
        data["topology"] = {"links": links, "hosts": self.hosts}
        if only_a_step:
            links.append(["s0", "spare"])
            data["drain"] = {"switches": ["spare"]}
        elif self.drain:
            data["drain"] = self.drain
        if self.inband:
            data["inband"] = self.inband
        olds = olds or [stream.old for stream in self.streams]
        news = news or [stream.new for stream in self.streams]
        for stream, old, new in zip(self.streams, olds, news, strict=True):
            if stream.kind in ("reroute", "split"):
                data.setdefault(stream.kind, {"flows": []})["flows"].append(stream.entry(old, new))
            else:
                data.setdefault(stream.kind, []).append(stream.entry(old, new))
        return parse_scenario(json.dumps(data))


def random_case(seed):
    """Two in three are drains of mixed kinds. The others give the targets of one kind."""
    rng = random.Random(f"refusals {seed}")
    size = rng.randint(4, 5)
    graph = nx.cycle_graph(size)
    graph.add_edges_from(rng.sample(sorted(nx.non_edges(graph)), rng.randint(0, 2)))
    graph = nx.relabel_nodes(graph, "s{}".format)
    draining, hosts = seed % 3 > 0, {}
    kinds = KINDS if draining else [KINDS[seed // 3 % len(KINDS)]]
    streams = [
        _stream(rng, graph, hosts, rng.choice(kinds), number, draining)
        for number in range(1, rng.randint(3, 4) + 1)
    ]
    before = sum((stream.loads(stream.old) for stream in streams), Counter())
    drain = inband = None
    if draining:
        a, b = rng.choice([hop for hop in before if graph.has_edge(*hop)])
        drain = {"switches": [b]} if rng.random() < 0.1 else {"links": [[a, b]]}
    if draining and rng.random() < 0.25:
        hosts["ctl"] = ["s0"]
        inband = {"controller": "ctl", "replies": True, "weights": {}}
    # Mostly the links are made to fit some end state, so that the order is what is in doubt.
    closed, after = _closed(graph.edges, drain), Counter()
    for stream in streams:
        ends = [end for end in stream.placements if closed.isdisjoint(stream.loads(end))]
        after += stream.loads(stream.new or rng.choice(ends or [stream.old]))
    # A scenario whose given weights overload a link would not be read.
    has_weights = any(stream.kind == "split" and stream.new for stream in streams)
    links, targets_fit = {}, kinds == ["split"] or rng.random() < 0.85 or has_weights
    for a, b in graph.edges:
        loads = before | after if targets_fit else before
        mbps = max(loads[a, b], loads[b, a]) + rng.choice((0.15, 0.15, 0.35, 0.55, 0.75, 1.55))
        links[a, b] = round(mbps, 2), rng.choice((1, 3, 10, 60)), rng.choice((6, 10, 20, 50))
    return Case(links, hosts, streams, drain, inband)


def _closed(links, drain):
    named = {frozenset(link) for link in (drain or {}).get("links", ())}
    switches = set((drain or {}).get("switches", ()))
    closed = [link for link in links if frozenset(link) in named or switches & set(link)]
    return {hop for a, b in closed for hop in ((a, b), (b, a))}


def _stream(rng, graph, hosts, kind, number, draining):
    switches, name, keys = sorted(graph), f"f{number}", {}
    first = rng.choice(switches[:2])  # few sources, so that the streams meet
    others = [switch for switch in switches if switch != first]

    def routes_to_a_host():
        host = f"to{len(hosts)}"
        hosts[host] = rng.sample(others, rng.choice((1, 1, 1, 2)))
        paths = (path for last in hosts[host] for path in nx.all_simple_paths(graph, first, last))
        return [(f"from{number}", *path, host) for path in paths]

    if kind in ("reroute", "split"):
        paths = list(map(tuple, nx.shortest_simple_paths(graph, first, rng.choice(others))))
        placements = [(path,) for path in paths]
        if kind == "split":
            keys["paths"] = paths[:2]
            placements = list(combinations_with_replacement(paths[:2], QUARTERS))
    elif kind == "unicast":
        hosts[f"from{number}"] = [first]
        routes, rule = routes_to_a_host(), rng.choice((None, "through", "through_any", "chain"))
        if rule:
            inner = rng.choice(routes)[1:-1]
            named = sorted(rng.sample(inner, rng.randint(1, 2)), key=inner.index)
            keys[rule] = named
            routes = [route for route in routes if _keeps(rule, named, route)]
        placements = [(route,) for route in routes]
    else:
        name, keys["source"] = f"232.1.1.{number}", f"from{number}"
        hosts[f"from{number}"] = [first]
        receivers = [routes_to_a_host() for _ in range(rng.randint(1, 2))]
        placements = list(filter(_is_tree, product(*receivers)))
    short = list(islice(sorted(placements, key=lambda routes: sum(map(len, routes))), 5))
    new = rng.choice(short) if not draining or rng.random() < 0.05 else None
    mbps = rng.choice((0.6, 1.0, 1.4, 2.0))
    return Stream(kind, name, mbps, tuple(placements), rng.choice(short), new, keys)


def _keeps(rule, named, route):
    crossed = [switch for switch in route if switch in named]
    if rule == "through_any":
        return bool(crossed)
    return crossed == named if rule == "chain" else len(crossed) == len(named)


def _is_tree(routes):
    hops = {hop for route in routes for hop in pairwise(route)}
    return len(hops) == len({node for _, node in hops})
