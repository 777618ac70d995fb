from collections import Counter
from statistics import mean

import pytest

from topo.errors import InputError
from topo.generators import b4, fat_tree, waxman


def test_b4_has_its_sites_and_links():
    assert (len(b4().switches), len(b4().links), len(b4().parts)) == (12, 19, 1)


@pytest.mark.parametrize("k", [2, 4, 8])
def test_a_fat_tree_uses_every_port_but_those_for_hosts(k):
    network = fat_tree(k)
    degrees = Counter((name[:3], len(others)) for name, others in network.neighbours.items())
    assert degrees == {("cor", k): k * k // 4, ("agg", k): k * k // 2, ("edg", k // 2): k * k // 2}
    assert len(network.parts) == 1


@pytest.mark.parametrize(("switches", "links"), [(2, 1), (10, 9), (10, 45), (100, 200)])
def test_waxman_is_connected_and_has_the_links_asked_for(switches, links):
    network = waxman(switches, 1, links)
    assert len({frozenset((link.a, link.b)) for link in network.links}) == links
    assert [len(part) for part in network.parts] == [switches]


def test_waxman_follows_its_seed():
    assert waxman(20, 1) == waxman(20, 1) != waxman(20, 2)


def test_waxman_prefers_short_links():
    sparse, full = (mean(it.delay.high for it in waxman(60, 0, n).links) for n in (120, 1770))
    assert sparse < 0.8 * full


@pytest.mark.parametrize(
    "make",
    [lambda: fat_tree(3), lambda: fat_tree(66), lambda: waxman(1, 0), lambda: waxman(5, 0, 11)],
)
def test_impossible_sizes_are_refused(make):
    with pytest.raises(InputError, match=r", not \d"):
        make()
