"""One switch's connection: sending, and questions that wait for their answers."""

from __future__ import annotations

from collections.abc import Sequence

from diag_core.control.context import Context
from diag_core.control.messages import AskSwitch, Command, Connected, Disconnect, Send, SwitchAnswer


class NoAnswer(Exception):
    """The switch has gone, or did not answer in time."""


class Connection:
    def __init__(self, context: Context, connected: Connected) -> None:
        self.address = connected.address
        self.is_open = True
        self._context = context
        self._id = connected.connection

    def send(self, command: Command) -> None:
        if self.is_open:
            self._context.emit(Send(self._id, command))

    async def ask(self, commands: Sequence[Command], timeout: float) -> SwitchAnswer:
        try:
            if self.is_open:
                answer: SwitchAnswer = await self._context.call(
                    AskSwitch(self._id, commands), timeout
                )
                if self.is_open:
                    return answer
        except OSError:
            pass
        raise NoAnswer

    def hang_up(self) -> None:
        self._context.emit(Disconnect(self._id))
