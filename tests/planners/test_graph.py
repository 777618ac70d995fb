import random

import pytest

from planners.graph import in_dependency_order
from planners.plan import Operation
from topo.errors import PlacedError


def operations(*entries):
    return [Operation(name, "add", "s", tuple(after)) for name, after in entries]


def test_each_operation_follows_those_that_it_waits_for():
    rng = random.Random(0)
    entries = [(str(n), map(str, rng.sample(range(n), min(n, 3)))) for n in range(200)]
    shuffled = operations(*rng.sample(entries, len(entries)))
    position = {each.id: index for index, each in enumerate(in_dependency_order(shuffled))}
    assert len(position) == 200
    assert all(position[before] < position[it.id] for it in shuffled for before in it.after)


def test_a_long_chain_needs_no_recursion():
    chain = operations(("0", []), *((str(n + 1), [str(n)]) for n in range(5000)))
    assert in_dependency_order(chain[::-1]) == chain


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([("a", ""), ("a", "")], r'operations\[1\].id: the id "a" is repeated'),
        ([("a", "z")], r'operations\[0\].after: no operation has the id "z"'),
        ([("a", "a")], "wait for each other: a$"),
        ([("a", ""), ("b", "ac"), ("c", "b")], "wait for each other: (b, c|c, b)$"),
    ],
)
def test_an_impossible_order_is_refused(entries, message):
    with pytest.raises(PlacedError, match=message):
        in_dependency_order(operations(*entries))
