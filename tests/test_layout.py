import re

import pytest

from tests.support import ROOT

PACKAGES = ["orchestrator", "testbed", "traffic", "planners", "topo", "p4src"]


@pytest.mark.parametrize("package", PACKAGES[1:])
def test_imports_point_down(package):
    above = "|".join(PACKAGES[: PACKAGES.index(package)])
    upward = re.compile(rf"^\s*(from|import) ({above})\b", re.MULTILINE)
    sources = list((ROOT / package).rglob("*.py"))
    assert sources
    assert [path.name for path in sources if upward.search(path.read_text())] == []
