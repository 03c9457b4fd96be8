"""Whether a switch takes our packet-outs and hands frames back, and what to use if it does not."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable, Sequence

from diag_core.control.context import Context
from diag_core.control.messages import (
    UNKNOWN_COOKIE,
    Command,
    ListFlows,
    PacketOut,
    SwitchAnswer,
)
from diag_core.control.scheduler import Flag
from diag_core.discovery.frames import Greeting, as_spent, greeting_rule, seal_greeting
from diag_core.rules.model import ALL_OURS, CONTROLLER, TABLE, Cookie, Priority
from diag_core.topology import Port
from diag_core.wire import NONCE_BYTES

Ask = Callable[[Sequence[Command]], Awaitable[SwitchAnswer]]

_TRIES = 3
_WAIT = 0.3  # seconds after the barrier, which a packet-in need not precede
_EVERY_FLOW = Cookie(0, 0)
_RULE = greeting_rule(0).cookie
_SILENCE = "no test frame came back"


class SelfTest:
    """The test frame is a discovery frame under no controller's key. It crosses no link."""

    def __init__(self, context: Context, ask: Ask) -> None:
        self.has_run = False
        self.lack: str | None = None  # why the switch cannot be used
        self._context = context
        self._ask = ask
        self._takes_table = True
        self._gives_cookies = False
        self._awaited = b""
        self._cookie = UNKNOWN_COOKIE
        self._is_back = Flag(context)

    def packet_out(self, port: int, frame: bytes, in_port: int) -> PacketOut:
        """Where it cannot go through the table, a control probe goes straight back."""
        if port == TABLE and not self._takes_table:
            return PacketOut(CONTROLLER, as_spent(frame), in_port)
        return PacketOut(port, frame, in_port)

    def cookie(self, given: int) -> int:
        """A packet-in's cookie, if this switch's can be believed."""
        return given if self._gives_cookies else UNKNOWN_COOKIE

    def on_packet_in(self, cookie: int, frame: bytes) -> None:
        if self._awaited and frame.startswith(self._awaited):
            self._cookie = cookie
            self._is_back.set()

    async def run(self, ports: Iterable[int]) -> None:
        """`ports` have been refused before. Nothing is concluded if our rule has gone missing."""
        lack, takes_table, gives_cookies = None, True, False
        if not (failure := await self._round_trip(TABLE)):
            gives_cookies = self._cookie == _RULE
        elif direct := await self._round_trip(CONTROLLER):
            lack = (
                f"sends this controller no packet-ins: {direct}"
                if direct == _SILENCE
                else f"refuses packet-outs ({direct}), so no probe can start there"
            )
        elif failure != _SILENCE:
            takes_table = False
        else:
            entries = [flow.entry for flow in (await self._ask([ListFlows(_EVERY_FLOW)])).flows]
            if all(entry.cookie != _RULE for entry in entries):
                return
            theirs = [e for e in entries if not ALL_OURS.selects(e.cookie) and e.in_port is None]
            if (highest := max((e.priority for e in theirs), default=0)) >= Priority.LOOPBACK:
                lack = (
                    f"does not hand back a test frame: another app's rule of priority {highest} "
                    "takes it, or the switch ignores packet-outs to TABLE"
                )
            else:
                takes_table = False
        for port in ports if not lack else ():
            if errors := (await self._ask([PacketOut(port, as_spent(self._frame()))])).errors:
                lack = f"refuses packet-outs to its port {port} ({errors[0]})"
        self.lack, self._takes_table, self._gives_cookies = lack, takes_table, gives_cookies
        self.has_run = True

    async def _round_trip(self, port: int) -> str | None:
        """Why a frame that is sent to this port does not come back, if it does not."""
        frame = self._frame()
        self._awaited = as_spent(frame)
        self._is_back.clear()
        for _ in range(_TRIES):
            answer = await self._ask([PacketOut(port, frame if port == TABLE else self._awaited)])
            if answer.errors:
                return answer.errors[0]
            await self._is_back.wait_awake(_WAIT)
            if self._is_back.is_set:
                return None
        return _SILENCE

    def _frame(self) -> bytes:
        greeting = Greeting(True, self._context.random_bytes(NONCE_BYTES), Port(0, 0))
        return seal_greeting(greeting, b"", as_lldp=False)
