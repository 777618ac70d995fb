"""Putting switches in the state in which `apply --init` of the release 3d1793e left them."""

from pathlib import Path

from finsy.proto import p4r
from google.protobuf import text_format

PROGRAM = Path(__file__).with_name("3d1793e") / "program"
COOKIE = 0x4414D096CAB3ABED


async def load_released_program(controller):
    """Its program with its cookie, and the old state of the controller's scenario."""
    for session in controller.sessions.values():
        request = p4r.SetForwardingPipelineConfigRequest(
            device_id=session.channel.device_id, action="VERIFY_AND_COMMIT"
        )
        text_format.Parse((PROGRAM / "hitless.p4info.txtpb").read_text(), request.config.p4info)
        request.config.p4_device_config = (PROGRAM / "hitless.json").read_bytes()
        request.config.cookie.cookie = COOKIE
        await session.channel.call("SetForwardingPipelineConfig", request, 60)
    await controller.read(controller.sessions)
    await controller.change(controller.adapter.state(controller.adapter.scenario.problem))
