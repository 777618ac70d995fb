import csv

import pytest

from orchestrator.reports.sheets import write_csv
from orchestrator.result import load_result


def read(path, **dialect):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-a", "@SUM(1)", "  =1", "\tx", "\uff1d1"])
def test_a_formula_stays_text_in_a_cell_and_a_heading(tmp_path, text):
    write_csv(tmp_path / "a.csv", [{text: text}])
    assert read(tmp_path / "a.csv") == [[f"'{text}"], [f"'{text}"]]


def test_a_formula_stays_text_where_semicolons_part_the_cells(tmp_path):
    write_csv(tmp_path / "a.csv", [{"name": "a;=1+1"}])
    assert read(tmp_path / "a.csv", delimiter=";")[1] == ["a", "'=1+1"]


def test_numbers_and_plain_text_are_left_alone(tmp_path):
    write_csv(tmp_path / "a.csv", [{"a": -1, "b": -0.5, "c": None, "d": True, "e": 'é, "a-b"\n'}])
    assert read(tmp_path / "a.csv")[1] == ["-1", "-0.5", "", "true", 'é, "a-b"\n']


def test_columns_come_first_and_then_every_other_key(tmp_path):
    write_csv(tmp_path / "a.csv", iter([{"a": 1}, {"b": ["x"], "c": 3}]), ["c"])
    assert read(tmp_path / "a.csv") == [["c", "a", "b"], ["", "1", ""], ["3", "", '["x"]']]


def test_no_table_of_a_run_holds_a_formula(odd_run, odd_names):
    cells = {cell for path in odd_run.glob("*.csv") for row in read(path) for cell in row}
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert {f"'{odd_names[key]}" for key in ("title", "old", "flow")} <= cells
    assert odd_names["first"] in cells


@pytest.mark.parametrize("table", ["summary", "by-migration", "by-receiver", "harm"])
def test_the_tables_add_up_to_the_result(saved, table):
    folder = saved("multicast-skew", "shifter", 2)
    result, (header, *rows) = load_result(folder / "result.json"), read(folder / f"{table}.csv")
    for column in ("lost", "duplicated"):
        assert sum(int(row[header.index(column)]) for row in rows) == getattr(result, column) > 0
