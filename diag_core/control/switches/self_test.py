"""Whether a switch takes our packet-outs and hands frames back, and how to do without TABLE."""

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

_MAX_TRIES = 3
_PACKET_IN_TIMEOUT = 0.3  # seconds; a packet-in may come after the barrier's reply
_EVERY_FLOW = Cookie(0, 0)
_GREETING_COOKIE = greeting_rule(0).cookie
_NO_FRAME_BACK = "no test frame came back"


class SelfTest:
    """Sends a discovery frame, signed with an empty key, through the switch but over no link."""

    def __init__(self, context: Context, ask: Ask) -> None:
        self.has_run = False
        self.problem: str | None = None  # why the switch cannot be used
        self._context = context
        self._ask = ask
        self._takes_table = True
        self._gives_cookies = False
        self._frames: dict[int, bytes] = {}  # by the port that each is sent to
        self._returned: dict[int, int] = {}  # by that port, the cookie that each came back with
        self._is_overdue = False  # no frame of the last test came back in time
        self._is_back = Flag(context)

    def packet_out(self, port: int, frame: bytes, in_port: int) -> PacketOut:
        """If the switch takes no packet-out to TABLE, address the frame straight back to us."""
        if port == TABLE and not self._takes_table:
            return PacketOut(CONTROLLER, as_spent(frame), in_port)
        return PacketOut(port, frame, in_port)

    def cookie(self, given: int) -> int:
        """A packet-in's cookie, or `UNKNOWN_COOKIE` if this switch gives wrong ones."""
        return given if self._gives_cookies else UNKNOWN_COOKIE

    def on_packet_in(self, cookie: int, frame: bytes) -> None:
        for port, sent in self._frames.items():
            if frame.startswith(as_spent(sent)):
                self._returned[port] = cookie
                self._is_back.set()

    async def run(self, ports: Iterable[int]) -> None:
        """Test the switch, and also `ports`, which have refused a packet-out before.

        If our rule has gone missing, `has_run` stays as it was. A frame that was too late for
        the last test counts for this one, or a slow switch would never pass.
        """
        problem, takes_table, gives_cookies = None, True, False
        if not self._is_overdue:
            self._frames, self._returned = {TABLE: self._frame(), CONTROLLER: self._frame()}, {}
        failure = await self._round_trip(TABLE)
        direct = failure and await self._round_trip(CONTROLLER)
        self._is_overdue = direct == _NO_FRAME_BACK and not self._returned
        if TABLE in self._returned and failure in (None, _NO_FRAME_BACK):
            gives_cookies = self._returned[TABLE] == _GREETING_COOKIE
        elif direct:
            problem = (
                f"sends this controller no packet-ins: {direct}"
                if direct == _NO_FRAME_BACK
                else f"refuses packet-outs ({direct}), so no probe can start there"
            )
        elif failure != _NO_FRAME_BACK:
            takes_table = False
        else:
            entries = [flow.entry for flow in (await self._ask([ListFlows(_EVERY_FLOW)])).flows]
            if all(entry.cookie != _GREETING_COOKIE for entry in entries):
                return
            other_apps = [
                e for e in entries if not ALL_OURS.selects(e.cookie) and e.in_port is None
            ]
            if (highest := max((e.priority for e in other_apps), default=0)) >= Priority.LOOPBACK:
                problem = (
                    f"does not hand back a test frame: another app's rule of priority {highest} "
                    "takes it, or the switch ignores packet-outs to TABLE"
                )
            else:
                takes_table = False
        for port in ports if not problem else ():
            if errors := (await self._ask([PacketOut(port, as_spent(self._frame()))])).errors:
                problem = f"refuses packet-outs to its port {port} ({errors[0]})"
        self.problem, self._takes_table, self._gives_cookies = problem, takes_table, gives_cookies
        self.has_run = True

    async def _round_trip(self, port: int) -> str | None:
        """Why a frame that is sent to this port does not come back, if it does not."""
        frame = self._frames[port] if port == TABLE else as_spent(self._frames[port])
        for _ in range(_MAX_TRIES):
            self._is_back.clear()
            if errors := (await self._ask([PacketOut(port, frame)])).errors:
                return errors[0]
            if port not in self._returned:
                await self._is_back.wait_awake(_PACKET_IN_TIMEOUT)
            if port in self._returned:
                return None
        return _NO_FRAME_BACK

    def _frame(self) -> bytes:
        greeting = Greeting(True, self._context.random_bytes(NONCE_BYTES), Port(0, 0))
        return seal_greeting(greeting, b"", as_lldp=False)
