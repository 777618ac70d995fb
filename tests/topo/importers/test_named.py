import json

import pytest

from topo import generators
from topo.errors import InputError
from topo.importers import load_topology
from topo.importers.named import topohub_files


def test_generators_are_named_with_their_size_and_seed():
    assert load_topology("B4") == generators.b4()
    assert load_topology("fat-tree:6") == generators.fat_tree(6)
    assert load_topology("waxman:30:7") == generators.waxman(30, 7)


def test_a_short_name_means_the_zoo_first():
    assert load_topology("Abilene") == load_topology("topozoo/abilene")
    assert "this is topohub's topozoo/Abilene" in load_topology("Abilene").notes


def test_sndlib_networks_bring_their_demands():
    assert len(load_topology("sndlib/polska").demands) == 66


def test_every_zoo_network_keeps_its_switches_and_links():
    zoo = {name: path for name, path in topohub_files().items() if name.startswith("topozoo/")}
    assert len(zoo) > 200
    for name, path in zoo.items():
        network, stats = load_topology(name), json.loads(path.read_bytes())["graph"]["stats"]
        assert (len(set(network.switches)), len(network.links)) == (stats["nodes"], stats["links"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Abilen", 'did you mean "[Aa]bilene"'),
        ("gone.graphml", "gone.graphml: no such file"),
        ("fat-tree:4:1", "takes no seed"),
        ("0", "could be .* give the full name"),
    ],
)
def test_an_unknown_name_gets_a_hint(name, message):
    with pytest.raises(InputError, match=message):
        load_topology(name)
