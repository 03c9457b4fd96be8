"""What the runtime has measured of the process's load, as the operator is told of it."""

from __future__ import annotations

from math import inf

from diag_core.control.context import Context
from diag_core.control.messages import Log, Overloaded, PacketInsDropped

_DROP_WARNING_SECONDS = 60.0  # after the last drop


class Load:
    def __init__(self, context: Context) -> None:
        self.packet_ins_dropped = 0
        self._context = context
        self._is_stuck = False
        self._drop_warning, self._dropped_at = "", -inf

    def on_overloaded(self, message: Overloaded) -> None:
        was_stuck, self._is_stuck = self._is_stuck, message.is_stuck
        self._context.overload_cause = message.cause
        if not was_stuck and (reason := self.why_stuck()):
            self._context.emit(Log("warning", reason))

    def on_dropped(self, message: PacketInsDropped) -> None:
        self.packet_ins_dropped += sum(message.by_port.values())
        dpid, port = max(message.by_port, key=message.by_port.__getitem__)
        self._drop_warning = (
            "packet-ins come faster than the other apps take them, so some are dropped; "
            f"most are from port {port} of switch {dpid}"
        )
        if not self._is_dropping():
            self._context.emit(Log("warning", self._drop_warning))
        self._dropped_at = self._context.now()

    def why_stuck(self) -> str | None:
        """Why the apps' thread is stuck. Probes go on, but no switch joins and no app runs."""
        cause = self._context.overload_cause
        return f"the controller is overloaded: {cause}" if self._is_stuck else None

    def warnings(self) -> list[str]:
        dropping = self._drop_warning if self._is_dropping() else None
        return [text for text in (self.why_stuck(), dropping) if text]

    def _is_dropping(self) -> bool:
        return self._context.now() - self._dropped_at < _DROP_WARNING_SECONDS
