import pytest

from orchestrator.sweeps.grid import load_grid
from orchestrator.sweeps.measure import measure
from topo.errors import InputError


def test_cells_are_the_product_in_the_order_of_the_file(sweep_file):
    parameters = {
        "multicast[0].rate": ["1pps", "2pps"],
        "writes": {"quick": {"write_latency": 0}, "usual": {}},
        "topology.defaults.queue": 7,
    }
    path = sweep_file(
        planners=["marker", "shifter"], parameters=parameters, seeds=3, seed_keys="title"
    )
    cells = load_grid(path).cells
    assert len(cells) == len({cell.key() for cell in cells}) == 24
    first, last = (cell.varied(cell.source.data).data for cell in (cells[0], cells[-1]))
    assert (first["multicast"][0]["rate"], first["write_latency"]) == ("1pps", "0")
    assert (last["multicast"][0]["rate"], last["write_latency"]) == ("2pps", ["100ms", "200ms"])
    assert (last["topology"]["defaults"], last["title"]) == ({"queue": "7"}, 3)
    assert [*cells[-1].factors.values()] == ["net.yaml", "2pps", "usual", "7", "shifter"]
    assert cells[0].source.data["multicast"][0]["rate"] == "500pps"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"format": 2}, ":1: format: this version of Hitless reads format 1"),
        ({"seed": 2}, ':5: seed: unknown key "seed" (did you mean "seeds"?)'),
        ({"seeds": 0}, ":5: seeds: give a count from 1"),
        ({"seeds": [1, 1]}, ':5: seeds: "1" is listed twice'),
        ({"seeds": 99999, "planners": ["marker", "shifter"]}, "has 199,998 cells"),
        ({"planners": ["shiftr"]}, ':3: planners[0]: no multicast planner is called "shiftr"'),
        ({"planners": ["no.py:f"]}, ":3: planners[0]: there is no file"),
        ({"scenarios": ["no.yaml"]}, "no.yaml: cannot read it"),
        ({"scenarios": ["mine.py"]}, ":2: scenarios[0]: name a function too"),
        ({"scenarios": [{"topology": {"sise": 1}}]}, ":2: scenarios[0].topology.sise: unknown"),
        ({"topology": {}}, "this is a scenario"),
        ({"parameters": {"topolgy.size": [1]}}, 'unknown key "topolgy" (did you mean "topology"?)'),
        ({"parameters": {"write_latency": ["1s", 5]}}, ':5: parameters.write_latency[1]: "5" has'),
        ({"parameters": {"multicast.rate": [1]}}, "choose an item, as with [0]"),
        ({"parameters": {"multicast[1].rate": [1]}}, "has no item [1]"),
        ({"parameters": {"format.a": [1]}}, 'has one value where "a" should be'),
        ({"parameters": {"a..b": [1]}}, "write a key like"),
        ({"parameters": {"title": []}}, "give at least one value"),
        ({"parameters": {"title": {"a": "b"}}}, "a named case sets keys"),
        ({"parameters": {"seed": [1]}}, "is one of the columns"),
        ({"run": {"backend": "simulate"}}, ':5: run.backend: no back end is called "simulate"'),
        ({"run": {"backend": "virtual", "repeat": 2}}, "does not repeat"),
        ({"timeout": "0"}, ":5: timeout: must be more than zero"),
        ({"plots": [{"x": "rate", "y": "rounds"}]}, ":4: plots[0].x: no factor of this sweep"),
        ({"compare": {"with": "marker", "on": "rounds"}}, "no planner of this sweep"),
    ],
)
def test_a_fault_is_found_before_any_cell(sweep_file, keys, message):
    path = sweep_file(**keys)
    with pytest.raises(InputError) as error:
        load_grid(path)
    assert str(error.value).startswith(f"{path}:")
    assert message in str(error.value)


def test_a_fault_in_a_cell_names_the_file_that_holds_it(sweep_file, tmp_path):
    path = sweep_file(parameters={"multicast[0].rate": ["fast", "1pps"]})
    net = tmp_path / "net.yaml"
    net.write_text(net.read_text().replace("[h0, s, m1,", "[h0, m1,"))
    first, second = map(measure, load_grid(path).cells)
    assert first.status == second.status == "bad-input"
    assert first.message.startswith(f"{path}:5: parameters.multicast[0].rate[0]: expected a rate")
    assert second.message.startswith(f"{net}:21: multicast[0].new[0]")


def test_a_function_gets_its_arguments_as_it_annotates_them(sweep_file, examples):
    cases = {
        "good": {"nodes": 6, "leaves": 2, "write_latency": "1s"},
        "not a number": {"nodes": "six", "leaves": 2},
        "misspelt": {"node": 6},
        "missing": {"nodes": 6},
    }
    path = sweep_file(
        scenarios=f"{examples}/sweeps/workloads.py:tree_pair", parameters={"a": cases}
    )
    good, *bad = map(measure, load_grid(path).cells)
    assert good.measures["safe"] and good.measures["update_time_s"] >= 2
    assert {each.status for each in bad} == {"bad-input"}
    assert "sweep.yaml:5: parameters.a.not a number.nodes: should be a valid int" in bad[0].message
    assert 'no argument "node" (did you mean "nodes"?)' in bad[1].message
    assert "'leaves'" in bad[2].message


def test_the_first_cell_of_each_example_gives_what_it_plots(examples):
    paths = sorted((examples / "sweeps").glob("*.yaml"))
    assert len(paths) >= 8
    for path in paths:
        grid = load_grid(path)
        if path.stem == "reroute-large":  # the function of reroute-flows, on a slower network
            continue
        outcome = measure(grid.cells[0])
        assert outcome.status == "ok", (path, outcome.message)
        plotted = {name for plot in grid.file.plots or () for name in plot.y}
        assert {name.replace("<", "/").split("/")[0] for name in plotted} <= {*outcome.measures}
