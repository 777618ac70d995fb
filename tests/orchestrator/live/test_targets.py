"""The targets file, with embedded switches served on loopback."""

import asyncio
import shutil
import subprocess
import threading
from contextlib import contextmanager

import grpc
import pytest

from orchestrator import InputError
from orchestrator.adapters import adapter_for
from orchestrator.live.targets_file import load_targets
from testbed.embedded.device import Device
from testbed.embedded.server import make_server
from tests.support import EXAMPLES, example, hitless_json

TARGETS = """\
format: 1
timeout: 5s
addresses: {h0: 192.0.2.1}
switches:
  s: {address: "127.0.0.1:1001", device_id: 1, ports: {near: 11, far: 12, h0: 13, spare: 14}}
  near: {address: "127.0.0.1:1002", device_id: 1}
  far: {address: "127.0.0.1:1003", device_id: 1}
  d: {address: "127.0.0.1:1004", device_id: 1}
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("far: 12, ", "", r':5: .*no port leads to "far"'),
        ("far: 12", "far: 11", r':5: .*"near" has the same port'),
        ("far: 12", "far: 510", r":5: .*less than 510"),
        ("  d:", "  e:", "the scenario has more switches: d"),
        (":1003", "", ":7: .*expected a host and a port"),
        (":1003", ":1002", ":7: .*same address and device id"),
        ("{h0:", "{h9:", ':3: .*no host or switch "h9"'),
        ("192.0.2.1", "10.0.0.2", ':3: .*"h1" has the same address'),
        ("timeout: 5s", "macs: {h9: '52:54:00:3a:91:0c'}", ':2: .*no host "h9"'),
        ("timeout: 5s", "macs: {h0: '52:54:00:3a:91'}", ":2: .*expected an Ethernet address"),
        ("timeout: 5s", "macs: {h0: '01:00:5e:01:01:01'}", ":2: .*multicast address"),
        ("timeout: 5s", "mtu: 20", ":2: mtu"),
        ("5s", "5", ":2: timeout"),
        ("5s", "0s", ":2: timeout"),
        ('04",', '04", tls: {authority: no.pem},', ":8: .*no.pem: No such file"),
        ('04",', '04", tls: {authority: t.yaml},', ":8: .*PEM"),
        ('04",', '04", tls: {key: k.pem},', ":8: .*both of certificate and key"),
    ],
)
def test_a_fault_is_named_by_its_line(old, new, words, tmp_path):
    (tmp_path / "t.yaml").write_text(TARGETS.replace(old, new))
    with pytest.raises(InputError, match=words):
        load_targets(tmp_path / "t.yaml", adapter_for(example("multicast-skew")))


@pytest.mark.parametrize("mac", ["52:54:00:12:34:56", "52-54-00-12-34-56", "5254.0012.3456"])
def test_an_ethernet_address_in_any_spelling_and_without_quotes(mac, tmp_path):
    (tmp_path / "t.yaml").write_text(f"{TARGETS}macs: {{h0: {mac}}}\n")
    host = load_targets(tmp_path / "t.yaml", adapter_for(example("multicast-skew"))).site.hosts[
        "h0"
    ]
    assert (host.mac, host.ports, str(host.address)) == (0x525400123456, {"s": 13}, "192.0.2.1")


@contextmanager
def serving(count, credentials):
    """The loopback ports of some switches."""
    loop, servers = asyncio.new_event_loop(), []

    async def start():
        servers.append(make_server(Device(1, lambda port, frame: None)))
        port = servers[-1].add_secure_port("127.0.0.1:0", credentials)
        await servers[-1].start()
        return port

    ports = [loop.run_until_complete(start()) for _ in range(count)]
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield ports
    finally:
        for server in servers:
            asyncio.run_coroutine_threadsafe(server.stop(None), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the test's certificate")
def test_switches_with_mutual_tls_and_numbers_of_their_own(tmp_path):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout k.pem -out c.pem -subj /CN=switch"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    key, certificate = ((tmp_path / name).read_bytes() for name in ("k.pem", "c.pem"))
    credentials = grpc.ssl_server_credentials([(key, certificate)], certificate, True)
    tls = "tls: {authority: c.pem, certificate: c.pem, key: k.pem, server_name: switch}"
    with serving(4, credentials) as ports:
        text = TARGETS
        for number, port in enumerate(ports, 1001):
            text = text.replace(f':{number}"', f':{port}", {tls}')
        (tmp_path / "t.yaml").write_text(text)
        apply = ["apply", EXAMPLES / "multicast-skew.yaml", "--targets", tmp_path / "t.yaml"]
        hitless_json(*apply, "--init")
        writes = hitless_json(*apply, "--dry-run")["writes"]
        assert "INSERT gate[192.0.2.1, 232.1.1.1, 12] -> feed(13)" in [it["write"] for it in writes]
        assert hitless_json(*apply, "--planner", "shifter")["finished"]
        assert (tmp_path / "t.yaml.journal").exists()

        (tmp_path / "t.yaml").write_text(text.replace("certificate: c.pem, key: k.pem, ", ""))
        assert "does not answer" in hitless_json(*apply, "--rollback", status=3)["error"]
