"""The P4 program, its compiled form, and the constants that it shares with the control plane."""

from pathlib import Path

FOLDER = Path(__file__).parent
BMV2_JSON = FOLDER / "compiled" / "hitless.json"
P4INFO = FOLDER / "compiled" / "hitless.p4info.txtpb"
DIGESTS = FOLDER / "compiled" / "SHA256SUMS"

CPU_PORT = 510
DROP_PORT = 511
REPORT_SESSION = 1
SLOTS = 16_384
PROTOCOL_MARKER = 253
TYPE_PROBE = 0x88B5
