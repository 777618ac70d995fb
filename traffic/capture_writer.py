"""Writing pcap files that Wireshark opens and `read_capture` reads."""

import struct
from os import PathLike
from pathlib import Path
from typing import Self

from topo.errors import InputError

_NANOSECOND_MAGIC, _ETHERNET, _SNAP_LENGTH = 0xA1B23C4D, 1, 262_144
_FILE_HEADER = struct.pack("<IHH8xII", _NANOSECOND_MAGIC, 2, 4, _SNAP_LENGTH, _ETHERNET)
_RECORD = struct.Struct("<IIII")


class PcapWriter:
    """A pcap file of Ethernet frames, timed in nanoseconds."""

    def __init__(self, path: str | PathLike[str]) -> None:
        try:
            self._file = Path(path).open("wb")  # noqa: SIM115 - closed by `close`
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from None
        self._file.write(_FILE_HEADER)
        self._file.flush()  # a run that is killed still leaves a file that opens

    def write(self, time_s: float, frame: bytes) -> None:
        """Add a frame. The format has no time before zero, so an earlier one is moved there."""
        whole, fraction = divmod(max(time_s, 0.0), 1)
        carry, nanoseconds = divmod(round(fraction * 1e9), 10**9)
        kept = frame[:_SNAP_LENGTH]
        header = _RECORD.pack(int(whole) + carry, nanoseconds, len(kept), len(frame))
        self._file.write(header + kept)

    def close(self) -> None:
        """Finish the file."""
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
