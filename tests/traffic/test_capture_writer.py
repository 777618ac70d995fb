from collections import Counter

import pytest

from tests.traffic.captures import ETHERNET, ipv4
from topo.errors import InputError
from traffic.capture_reader import read_capture
from traffic.capture_writer import PcapWriter


def test_what_is_written_is_read_back(tmp_path):
    packets = [(1_700_000_000.25, ipv4(b"a")), (1_700_000_001.5, ipv4(bytes(8000)))]
    with PcapWriter(tmp_path / "out.pcap") as writer:
        for time_s, packet in packets:
            writer.write(time_s, ETHERNET + packet)
    assert list(read_capture(tmp_path / "out.pcap", Counter())) == packets


def test_scapy_reads_the_frames_and_their_times(tmp_path):
    from scapy.utils import RawPcapReader

    with PcapWriter(tmp_path / "out.pcap") as writer:
        for time_s in (-1.0, 2.000000123, 2.9999999999):
            writer.write(time_s, ETHERNET + ipv4())
    with RawPcapReader(str(tmp_path / "out.pcap")) as reader:
        records = [(frame, meta.sec, meta.usec) for frame, meta in reader]
        assert (reader.linktype, reader.nano) == (1, True)
    assert records == [(ETHERNET + ipv4(), *time) for time in ((0, 0), (2, 123), (3, 0))]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"out\.pcap: cannot write it"):
        PcapWriter(tmp_path / "gone" / "out.pcap")
