import json

from tests.testbed.conformance.suite import RECORDED, answers

BMV2 = json.loads(RECORDED.read_text())


def test_a_switch_answers_as_bmv2_did(emulated):
    found = answers(emulated, BMV2["frames"])
    assert found["control"] == BMV2["control"]
    assert found["frames"] == BMV2["frames"]


def leaving(question):
    return [frame.partition(":")[0] for frame in BMV2["frames"][question]]


def test_the_recorded_gate_gives_each_outport_one_feed():
    assert leaving("the feed") == ["port 3", "port 4"]
    assert leaving("not the feed") == leaving("replicas with no gate") == []


def test_the_recorded_markers_cannot_escape_be_forged_or_go_stale():
    assert leaving("a marker reaches no host") == leaving("marker by packet-out") == ["port 3"]
    assert leaving("a host forges a marker") == ["port 3"]  # the data that followed it
    assert leaving("stale token") == ["port 3", "port 3", "port 4"]  # it travels on, like data
    assert leaving("armed again: new feed") == []


def test_the_recorded_handover_turns_at_the_marker():
    assert leaving("marker on the new feed") == ["controller [2, 3, 0]", "port 3"]
    assert leaving("marker on the old feed")[:2] == ["controller [1, 3, 0]", "port 3"]
    assert leaving("marker again") == ["controller [1, 3, 0]", "port 4"]
