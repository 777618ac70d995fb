"""`shell` and `apply` in turn, on switches that remember the highest election id."""

import json
import os
import queue
import subprocess
import sys
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path

import grpc
import pytest
from finsy.proto import p4r, p4r_grpc

from orchestrator.live.open_shells import note_shell
from orchestrator.live.shell import choose_election_id
from orchestrator.live.targets_file import load_targets
from tests.orchestrator.live.strict_switch import StrictDevice, serving
from tests.support import EXAMPLES, HITLESS, example, hitless, hitless_json, wait_for
from topo.errors import MachineError

SCENARIO = "multicast-skew"
OK, NO_PRIMARY, ANOTHER_PRIMARY = 0, 5, 6


class Site:
    """The shells and rivals are all on the switch `d`."""

    def __init__(self, cli, path, device):
        self.path, self.device, self._cli = path, device, cli
        self.targets = load_targets(path).targets

    def apply(self, *options):
        scenario = EXAMPLES / f"{SCENARIO}.yaml"
        return self._cli("apply", scenario, "--targets", self.path, *options)

    def migrate_and_roll_back(self):
        for options in (["--planner", "shifter", "--force"], ["--rollback"]):
            answer = self.apply(*options)
            assert answer.status == 0, answer.err

    @contextmanager
    def controller(self, election_id):
        """A stream that bids once, as p4runtime-shell does. Gives the status of the answer."""
        target, outbox = self.targets.switches["d"], queue.SimpleQueue()
        high, low = divmod(election_id, 1 << 64)
        bid = {"device_id": target.device_id, "election_id": {"high": high, "low": low}}
        outbox.put(p4r.StreamMessageRequest(arbitration=bid))
        with grpc.insecure_channel(target.address, [("grpc.enable_http_proxy", 0)]) as channel:
            stream = p4r_grpc.P4RuntimeStub(channel).StreamChannel(iter(outbox.get, None))
            try:
                yield next(stream).arbitration.status.code
            finally:
                outbox.put(None)
        self._await_leaving(election_id)

    @contextmanager
    def shell(self):
        election_id = choose_election_id(self.targets, "d")
        self._await_leaving(election_id)
        note = note_shell(self.targets.switches["d"], election_id)
        try:
            with self.controller(election_id) as status:
                yield status
        finally:
            os.close(note)

    def _await_leaving(self, election_id):
        wait_for(lambda: election_id not in list(self.device.live.values()))


@pytest.fixture
def site(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    names = example(SCENARIO).network.switches
    devices = {name: StrictDevice(number) for number, name in enumerate(names, 1)}
    with serving(devices.values()) as addresses:
        switches = {
            name: {"address": address, "device_id": devices[name].device_id}
            for name, address in zip(names, addresses, strict=True)
        }
        path = tmp_path / "targets.json"
        path.write_text(json.dumps({"format": 1, "switches": switches}))
        site = Site(cli, path, devices["d"])
        assert site.apply("--init").status == 0
        yield site


def test_a_shell_becomes_primary_after_an_apply_and_raises_no_id(site):
    with site.controller(1) as status:
        assert status == NO_PRIMARY
    for _ in range(2):
        with site.shell() as status:
            assert status == OK
        site.migrate_and_roll_back()
    assert site.device.highest_ever == 10


@pytest.mark.parametrize("earlier_id", [10, 42, 2**64 + 5])
def test_an_apply_takes_over_from_open_shells_and_a_new_shell_from_it(site, earlier_id):
    with site.controller(earlier_id):
        pass
    with site.shell() as first, site.shell() as second:
        site.migrate_and_roll_back()
        with site.shell() as third:
            site.migrate_and_roll_back()
    assert first == second == third == OK
    site.migrate_and_roll_back()


def test_a_shell_leaves_a_controller_that_is_at_work_its_primacy(site, caplog):
    with site.shell(), site.controller(11):
        with site.shell() as status:
            assert status == ANOTHER_PRIMARY
            assert "Another controller is primary" in site.apply().err
        assert site.device.highest_ever == 11
    assert "the shell only reads" in caplog.text


def test_a_rival_with_the_id_of_a_shell_that_has_closed_is_not_outbid(site):
    with site.controller(42):
        pass
    with site.shell():
        pass
    with site.controller(42):
        answer = site.apply()
    assert (answer.status, site.device.highest_ever) == (3, 42)


def test_a_switch_that_does_not_answer_is_named(site):
    with serving([StrictDevice(999)]) as (address,):
        switches = {"d": {"address": address, "device_id": 1}}
        site.path.write_text(json.dumps({"format": 1, "switches": switches}))
        with pytest.raises(MachineError, match=f'switch "d" does not answer at {address}'):
            choose_election_id(load_targets(site.path).targets, "d")


WRITE = """\
before = len(list(TableEntry("policy").read()))
rule = TableEntry("policy")(action="drop", priority=1000)
rule.insert()
print("ADDED", len(list(TableEntry("policy").read())) - before)
rule.delete()
print("DONE", flush=True)
"""


@contextmanager
def real_shell(*options):
    """p4runtime-shell on `d`. It has written a rule and deleted it, and stays open."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*HITLESS, "shell", "d", *options], **pipes) as shell:
        shell.stdin.write(WRITE)
        shell.stdin.flush()
        said = "".join(takewhile(lambda line: "DONE" not in line, shell.stdout))
        assert "ADDED 1" in said
        yield
        shell.communicate(timeout=60)


@pytest.mark.nightly
def test_the_real_shell_writes_and_gives_way(site, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path(sys.prefix, "cache")))
    for highest_id in (11, 12):
        with real_shell("--targets", site.path):
            site.migrate_and_roll_back()
        assert site.device.highest_ever == highest_id


@pytest.mark.nightly
def test_the_real_shell_on_a_standing_network(emulated, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path(sys.prefix, "cache")))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    scenario = EXAMPLES / f"{SCENARIO}.yaml"
    hitless_json("up", scenario, "--backend", emulated)
    try:
        with real_shell():
            assert hitless_json("apply", scenario)["finished"]
            with real_shell():
                pass
        assert hitless_json("apply", scenario, "--rollback")["finished"]
    finally:
        hitless("down")
