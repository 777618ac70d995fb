import random
from itertools import product

from orchestrator.control.entries import GROUPS, Action, Key, replicas, update
from orchestrator.control.staging import stages
from tests.support import CASES

PACKETS = list(product(range(3), range(3)))


def random_policy(rng):
    fields, count = [None, 0, 1, 2], rng.randint(1, 5)
    return {
        Key("policy", (rng.choice(fields), rng.choice(fields)), priority): rng.choice(
            [Action("drop"), Action("forward", (1,)), Action("forward", (2,))]
        )
        for priority in range(1, count + 1)
    }


def treatment(tables, packet):
    hits = [k for k in tables if all(m in (None, p) for m, p in zip(k.match, packet, strict=True))]
    best = [key for key in hits if key.priority == max(each.priority for each in hits)]
    assert len(best) <= 1
    return tables[best[0]] if best else Action("drop")


def test_a_policy_change_treats_each_packet_as_before_or_as_after():
    for seed in range(300 * CASES):
        rng = random.Random(seed)
        old, new = random_policy(rng), random_policy(rng)
        tables = dict(old)
        for stage in stages(tables, dict.fromkeys(old) | new):
            for key in rng.sample(list(stage), len(stage)):  # a batch lands in any order
                update(tables, {key: stage[key]})
                for packet in PACKETS:
                    allowed = treatment(old, packet), treatment(new, packet)
                    assert treatment(tables, packet) in allowed, seed
        assert tables == new


def test_replicas_come_before_a_gate_and_go_after_it():
    group, gate = Key(GROUPS, (1,)), Key("gate", (1, 1, 2))
    present = {group: replicas([1]), gate: Action("feed", (4,))}
    assert stages(present, {gate: Action("feed", (5,)), group: replicas([2])}) == [
        {group: replicas([1, 2])},
        {gate: Action("feed", (5,))},
        {group: replicas([2])},
    ]
