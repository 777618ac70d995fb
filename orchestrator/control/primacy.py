"""Becoming a switch's primary controller, and noticing when that ends.

Only the primary may write, and only it hears packet-ins. It is the controller with the highest
election id that the switch has ever seen, and primacy ends with its stream. BMv2 departs from the
specification here: it forgets the id of a controller that has left.
"""

import asyncio
from collections.abc import Callable, Collection
from functools import partial

from finsy.proto import p4r
from grpc import StatusCode

from orchestrator.control.log import SwitchLog
from testbed.channel import STATUS_CODES, Channel, RpcError
from testbed.clock import sleep_real, slowdown

_BIDS = 5
_BIDS_BEFORE_RAISING = 3
_PAUSE_S = 0.1


class NotPrimaryError(RpcError):
    """The arbitration was lost."""

    def __init__(self, cause: str) -> None:
        super().__init__(StatusCode.PERMISSION_DENIED, cause)


class Primacy:
    """One stream at a time. `on_lapse` is called whenever primacy that was held is lost.

    `shell_ids` gives the ids of the user's own shells. They are outbid, and other controllers not.
    """

    def __init__(
        self,
        election_id: int,
        log: SwitchLog,
        on_packet: Callable[[p4r.PacketIn], None],
        on_lapse: Callable[[], None],
        shell_ids: Callable[[], Collection[int]] = tuple,
    ) -> None:
        self.held = False
        self.number = election_id
        self._log = log
        self._on_packet = on_packet
        self._on_lapse = on_lapse
        self._shell_ids = shell_ids
        self._stream = 0
        self._left_behind = False  # whether the switch may still count an old stream of ours
        self._verdict: asyncio.Future[p4r.MasterArbitrationUpdate | RpcError] | None = None

    @property
    def election_id(self) -> p4r.Uint128:
        """What requests must carry."""
        high, low = divmod(self.number, 1 << 64)
        return p4r.Uint128(high=high, low=low)

    async def claim(self, channel: Channel, wait_s: float) -> None:
        """Open a new stream, and win the arbitration on it. Raises `RpcError`."""
        for bid in range(1, _BIDS + 1):
            self._outbid_shells()
            verdict = await self._bid(channel, wait_s)
            if isinstance(verdict, RpcError):
                if verdict.code != StatusCode.INVALID_ARGUMENT:
                    raise verdict
                # The id is taken. A stream that has just closed keeps it for a moment, and one
                # that went half open keeps it, and the packet-ins, until it is outbid.
                if self._left_behind and bid >= _BIDS_BEFORE_RAISING:
                    self._log.info("a dead stream still holds election id %d", self.number)
                    self.number, self._left_behind = self.number + 1, False
                else:
                    await sleep_real(_PAUSE_S)
                continue
            if self.held:
                return
            if not verdict.status.code:  # won, and lost again already
                continue
            highest = _number(verdict.election_id)
            if highest in self._shell_ids():  # it has opened since we looked
                continue
            if STATUS_CODES.get(verdict.status.code) != StatusCode.NOT_FOUND:
                raise NotPrimaryError(
                    f"election id {highest} is connected, and ours is {self.number}"
                )
            # There is no primary, but the switch accepts none below the highest id it has seen.
            self.number, self._left_behind = max(highest, self.number), False
        raise NotPrimaryError(f"our election id, {self.number}, is in use")

    def lose(self, why: str) -> None:
        """Count on the stream no longer."""
        if self.held:
            self.held = False
            self._log.info("no longer primary: %s", why)
            self._on_lapse()

    def _outbid_shells(self) -> None:
        highest = max(self._shell_ids(), default=-1)
        if highest >= self.number:
            self._log.info("a shell is open with election id %d", highest)
            self.number, self._left_behind = highest + 1, False

    async def _bid(self, channel: Channel, wait_s: float) -> p4r.MasterArbitrationUpdate | RpcError:
        self._stream += 1
        self._verdict = asyncio.get_running_loop().create_future()
        channel.open_stream(partial(self._hear, self._stream))
        message = p4r.StreamMessageRequest()
        message.arbitration.device_id = channel.device_id
        message.arbitration.election_id.CopyFrom(self.election_id)
        self._log.info("arbitration with election id %d", self.number)
        channel.send(message)
        await asyncio.wait([self._verdict], timeout=wait_s / slowdown())
        if not self._verdict.done():
            self._left_behind = True  # it may be the answer that was lost
            return RpcError(StatusCode.DEADLINE_EXCEEDED, "")
        return self._verdict.result()

    def _hear(self, stream: int, message: p4r.StreamMessageResponse | RpcError) -> None:
        # A stream that we have replaced may still deliver its last messages.
        if stream != self._stream:
            return
        if isinstance(message, RpcError):
            self.lose(f"the stream ended ({message})")
        elif not message.HasField("arbitration"):
            if message.HasField("packet"):
                self._on_packet(message.packet)
            return
        elif message.arbitration.status.code:
            self._left_behind = True
            self.lose(f"election id {_number(message.arbitration.election_id)} has taken over")
        elif not self.held:
            self.held = self._left_behind = True
            self._log.info("primary, with election id %d", self.number)
        if self._verdict and not self._verdict.done():
            self._verdict.set_result(
                message if isinstance(message, RpcError) else message.arbitration
            )


def _number(election_id: p4r.Uint128) -> int:
    return election_id.high << 64 | election_id.low
