"""What a machine that lacks something is told."""

import os
import shutil

import pytest

from testbed.emulation import machine
from tests.support import EXAMPLES, hitless_json, require_backend
from topo.errors import MachineError

SKEW = EXAMPLES / "multicast-skew.yaml"
ROOT, USER = 0, 1000


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """A folder that is the whole search path. Each program in it is refused what it asks for."""
    for name in machine.PROGRAMS:
        (tmp_path / name).write_text("#!/bin/sh\necho Operation not permitted >&2; exit 1\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("container", raising=False)
    monkeypatch.setattr(machine, "search_path", lambda: str(tmp_path))
    monkeypatch.setattr(machine, "BMV2_MISSING", tmp_path / "bmv2-missing")
    monkeypatch.setattr(machine, "_CONTAINER_MARKS", [tmp_path / "containerenv"])
    machine.unshare_command.cache_clear()
    yield tmp_path
    machine.unshare_command.cache_clear()


def refusal(backend="embedded"):
    with pytest.raises(MachineError) as refused:
        machine.choose_backend(backend)
    return str(refused.value)


@pytest.mark.parametrize(("name", "package"), machine.PROGRAMS.items())
def test_a_missing_program_is_named_with_its_package(programs, cli, name, package):
    (programs / name).unlink()
    for command in ("run", "up"):
        answer = cli(command, SKEW)
        assert answer.status == 3
        assert f"not on PATH: {name}. " in answer.err
        assert f"--no-install-recommends {package}`" in answer.err


def test_doctor_names_a_missing_program(programs, cli, monkeypatch):
    monkeypatch.setattr(machine, "BACKENDS", ("embedded",))
    (programs / "mount").unlink()
    answer = cli("doctor", "--json")
    details = {check["name"]: check["detail"] for check in answer.json["checks"]}
    assert answer.status == 3
    assert "not on PATH: mount. " in details["embedded"]


def test_one_failed_trial_is_not_taken_for_a_ban_on_namespaces(programs, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: USER)
    tried = programs / "tried"
    (programs / "unshare").write_text(f"#!/bin/sh\n[ -e {tried} ] || {{ : > {tried}; exit 1; }}\n")
    assert machine.choose_backend("embedded") == "embedded"


def test_a_program_that_cannot_start_is_named(programs):
    (programs / "unshare").write_text("not a program")
    assert "does not start: Exec format error" in refusal()


@pytest.mark.parametrize("user", [ROOT, USER])
def test_only_others_than_root_are_told_to_use_sudo(programs, monkeypatch, user):
    monkeypatch.setattr(os, "geteuid", lambda: user)
    assert "forbids private namespaces (Operation not permitted)" in refusal()
    assert ("sudo" in refusal()) == (user != ROOT)
    (programs / "tc").unlink()
    assert ("sudo" in refusal()) == (user != ROOT)


@pytest.mark.parametrize("user", [ROOT, USER])
def test_a_container_is_told_its_capabilities(programs, monkeypatch, user):
    monkeypatch.setattr(os, "geteuid", lambda: user)
    (programs / "containerenv").touch()
    assert "Start the container with `--cap-add SYS_ADMIN" in refusal()
    assert "sudo" not in refusal()


def test_root_without_net_raw_needs_a_user_namespace(programs, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: ROOT)
    monkeypatch.setattr(machine, "_has_capability", lambda _: False)
    (programs / "unshare").write_text('#!/bin/sh\n[ "$1" != --user ]\n')
    assert "root lacks NET_RAW" in refusal()
    (programs / "unshare").write_text("#!/bin/sh\n")
    assert "--user" in machine.unshare_command()


def test_our_vm_is_told_why_it_has_no_bmv2_and_how_to_try_again(programs):
    assert "p4lang-bmv2" in refusal("bmv2")
    assert "Vagrant" not in refusal("bmv2")
    machine.BMV2_MISSING.write_text("Its source was down.\nprovision.sh p4\n")
    assert "Its source was down. To try again, run `provision.sh p4`" in refusal("bmv2")


@pytest.mark.emulation
def test_a_run_calls_no_program_but_those_that_are_checked(tmp_path):
    require_backend("embedded")
    for name in machine.PROGRAMS:
        (tmp_path / name).symlink_to(shutil.which(name, path=machine.search_path()))
    result = hitless_json("run", SKEW, env=os.environ | {"PATH": str(tmp_path)})
    assert result["sent"] > 0
