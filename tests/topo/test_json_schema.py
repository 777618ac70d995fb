import json
import re
from pathlib import Path

from topo.json_schema import scenario_schema

PUBLISHED = Path(__file__).parents[2] / "docs/scenario.schema.json"


def test_the_published_schema_is_current():
    fix = "run: hitless schema > docs/scenario.schema.json"
    assert json.loads(PUBLISHED.read_bytes()) == scenario_schema(), fix


def test_every_reference_leads_somewhere():
    schema = scenario_schema()
    assert set(re.findall(r'"#/\$defs/(\w+)"', json.dumps(schema))) == set(schema["$defs"])


def test_only_defaults_that_may_be_written_are_offered():
    keys = scenario_schema()["$defs"]["RerouteSection"]["properties"]
    assert "default" in keys["candidates"]
    assert "default" not in keys["insert_time"]
