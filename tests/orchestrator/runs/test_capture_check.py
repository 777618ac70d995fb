"""A replay checks its plan against the rates and bursts of the capture."""

import re

import pytest

from orchestrator import Trace, load_scenario, run_experiment
from tests.proof.plans import scenario_of
from tests.support import ROOT
from tests.topo.changes.test_bursts import NETWORK, SECTIONS
from tests.traffic.captures import ETHERNET, enhanced, interface, ipv4, section
from topo.scenario import parse_scenario

SCENARIO, CAPTURE = (
    ROOT / "tests/traffic/faults" / name for name in ("bursts.yaml", "bursts.pcap")
)
NO_BOUND = "no harm bound is claimed"


@pytest.fixture
def trace(tmp_path):
    def saved(packets, **options):
        """Each packet is its time, the bytes of its payload, and its flow."""
        blocks = (
            enhanced(ETHERNET + ipv4(bytes(size), ports=(1000, 2000 + flow)), round(time_s * 1e6))
            for time_s, size, flow in sorted(packets)
        )
        (tmp_path / "trace").write_bytes(section() + interface() + b"".join(blocks))
        return Trace(tmp_path / "trace", **options)

    return saved


def replay(scenario, trace, **options):
    said = []
    result = run_experiment(
        scenario, backend="simulated", trace=trace, forewarn=said.append, **options
    )
    assert set(said) <= set(result.warnings)
    assert (result.harm_bound is None) == bool(said)
    assert not result.proof_contradicted
    return result, "".join(said)


def paced(size, pps, flows=2):
    return [(number / pps, size, flow) for number in range(200) for flow in range(flows)]


def test_it_is_said_before_the_run_that_the_plan_is_not_safe_for_a_bursty_capture():
    events = []
    result = run_experiment(
        load_scenario(SCENARIO),
        backend="simulated",
        trace=Trace(CAPTURE),
        forewarn=events.append,
        progress=events.append,
    )
    warning, migrated = events
    assert ("bursts of up to 45 packets" in warning, migrated) == (True, 1)
    assert (result.safe, result.harm_bound, result.headroom) == (False, None, None)
    assert (result.lost > 0, result.proof_contradicted) == (True, False)


def test_the_values_that_it_gives_make_a_scenario_that_holds_for_the_capture(cli, tmp_path):
    answer = cli("replay", SCENARIO, CAPTURE, "--backend", "simulated")
    assert (answer.status, answer.err.count(NO_BOUND)) == (1, 1)
    assert '"one": {rate: 467.834kbps, burst: 45}' in answer.err
    size = re.search(r"`(frame_size: \d+)`", answer.err)[1]
    text = SCENARIO.read_text().replace("frame_size: 100", size)
    for name, keys in re.findall(r'"(\w+)": \{(.*)\}', answer.err):
        text = text.replace(f"name: {name}, rate: 450kbps", f"name: {name}, {keys}")
    (tmp_path / "measured.yaml").write_text(text)
    assert cli("plan", tmp_path / "measured.yaml").status == 1
    roomy = parse_scenario(text.replace("capacity: 1Mbps", "capacity: 1Mbps, queue: 150"))
    result, _ = replay(roomy, Trace(CAPTURE))
    assert (result.harm_bound.lost, result.lost, result.exit_status) == (0, 0, 0)


def test_a_capture_that_fits_keeps_its_bound_there_and_back(trace):
    result, _ = replay(load_scenario(SCENARIO), trace(paced(36, 400)), repeat=2)
    assert (result.harm_bound.lost, result.lost, result.exit_status) == (0, 0, 0)
    measured = result.details["replay"]
    assert measured["frame_size"] == 100
    assert [sender["rate_bps"] for sender in measured["senders"]] == pytest.approx([32e4] * 2, 0.01)


@pytest.mark.parametrize(
    ("size", "options"), [(236, {}), (36, {"speed": 3})], ids=["long frames", "played faster"]
)
def test_the_rate_is_that_of_the_frames_as_they_are_sent(trace, size, options):
    result, said = replay(load_scenario(SCENARIO), trace(paced(size, 400), **options))
    assert (result.safe, result.lost > 0, "not safe for its rates" in said) == (False, True, True)


def test_one_short_burst_is_not_taken_for_a_lasting_rate_unless_it_is_looped(trace):
    burst = [(number / 1e5, 36, 0) for number in range(20)]
    assert replay(load_scenario(SCENARIO), trace(burst))[0].exit_status == 0
    looped, _ = replay(load_scenario(SCENARIO), trace(burst, loops=10))
    assert (looped.safe, looped.lost > 0) == (False, True)


def test_overload_that_only_the_capture_brings_is_no_excuse(trace):
    result, said = replay(load_scenario(SCENARIO), trace(paced(36, 4000, flows=1)))
    assert (NO_BOUND in said, result.lost > 0, result.lost_to_overload) == (True, True, 0)


def test_frames_of_several_sizes_get_a_bound_only_where_no_queue_matters(trace):
    mixed = trace([(number / 100, 36 + number % 2 * 100, 0) for number in range(100)])
    result, said = replay(load_scenario(SCENARIO), mixed)
    assert (result.exit_status, "they have 100 to 200 bytes" in said) == (0, True)
    unlimited = parse_scenario(SCENARIO.read_text().replace("capacity: 1Mbps, ", ""))
    assert replay(unlimited, mixed)[0].harm_bound.lost == 0


def test_streams_of_a_capture_are_not_taken_to_be_independent(trace):
    flows = ", ".join(f"{{name: f{number}, rate: 10pps, path: [s, d]}}" for number in range(120))
    scenario = scenario_of(
        "topology: {links: [[s, d, {capacity: 100Mbps}]]}\n"
        f"reroute: {{deadline: 1s, flows: [{flows}]}}"
    )
    together = [(tick / 10, 36, flow) for tick in range(10) for flow in range(120)]
    result, said = replay(scenario, trace(together))
    assert (NO_BOUND in said, result.lost > 0) == (True, True)


@pytest.mark.parametrize("kind", SECTIONS)
def test_every_kind_is_checked_for_the_bursts_of_a_capture(trace, kind):
    scenario = parse_scenario(NETWORK + SECTIONS[kind])
    for burst, fits in ((10, True), (80, False)):
        packets = [(tick / 2, 900, 0) for tick in range(5) for _ in range(burst)]
        result, _ = replay(scenario, trace(packets))
        assert (result.safe, result.lost == 0) == (fits, fits)
