import json

import pytest

from planners.plan import Operation, Plan
from planners.plan_file import load_plan
from topo.errors import InputError

WRITTEN = """\
format: 1
operations:
  - {id: 1, kind: add, switch: NO, out: 01}
  - {id: 2, kind: delete, switch: NO, after: [1], wait_s: 0.5}
"""


def test_a_saved_plan_is_read_back_whole(tmp_path):
    first = Operation("a", "split", "São Paulo", details={"weights": [1, 2]}, cost_s=0.0)
    second = Operation("b", "split", "01", ("a",), 0.25, start_by_s=1.5)
    plan = Plan((first, second), 2, 1.5, {"bound": 0.7}, "mine", 0.01)
    (tmp_path / "plan.json").write_text(json.dumps(plan.to_json()))
    assert load_plan(tmp_path / "plan.json") == plan


def test_a_plan_by_hand_needs_few_keys(tmp_path):
    (tmp_path / "plan.yaml").write_text(WRITTEN)
    first = Operation("1", "add", "NO", details={"out": "01"})
    second = Operation("2", "delete", "NO", ("1",), 0.5)
    assert load_plan(tmp_path / "plan.yaml") == Plan((first, second))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 9", ":1: format: .*not 9"),
        ("kind: add, ", "", r':3: operations\[0\]: the key "kind" is missing'),
        ("0.5", "-1", r":4: operations\[1\].wait_s: should be greater than or equal to 0"),
        ("0.5", "nan", r":4: operations\[1\].wait_s: should be a finite number"),
        ("[1]", "1", r":4: operations\[1\].after: expected a list"),
        ("[1]", "[7]", r':4: operations\[1\].after: no operation has the id "7"'),
    ],
)
def test_a_fault_is_given_with_its_line(tmp_path, old, new, message):
    (tmp_path / "plan.yaml").write_text(WRITTEN.replace(old, new))
    with pytest.raises(InputError, match=f"plan.yaml{message}"):
        load_plan(tmp_path / "plan.yaml")
