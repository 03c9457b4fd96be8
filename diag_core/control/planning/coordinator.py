"""How a controller works with the others: through `peers`, which may be none, or through etcd.

Either way the rules are staged and committed by `Rollout`, and retired by `Retirement`. A
coordinator only says when, and fills `Reports` with what the others say.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from typing import Any

from diag_core.control.operator_state import Edit
from diag_core.control.planning.rollout import Change

Json = dict[str, Any]
Decide = Callable[[], Awaitable[Change | None]]


class Unavailable(Exception):
    """A shared change cannot be made now."""


class Coordinator(ABC):
    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    async def change_plan(self, decide: Decide) -> None:
        """Make the change that `decide` derives from the plan in use.

        `decide` is called again if another controller's change comes first.
        """

    @abstractmethod
    async def edit(self, edit: Edit) -> None:
        """Change one entry of maintenance or names."""

    @abstractmethod
    async def ask_all(self) -> list[Json]:
        """The other controllers, as they are now."""

    @abstractmethod
    def status(self) -> Json:
        """Members for the status: every controller, and the switches that have none."""

    @abstractmethod
    def poll_now(self) -> None:
        """Fetch the others' reports without delay, since a verdict may depend on them."""

    @abstractmethod
    def warnings(self) -> list[str]: ...

    def errors(self) -> list[str]:
        return []

    def replan_delay(self) -> float:
        """Seconds to wait before planning a change of cabling, so that only one does it."""
        return 0.0

    def answer(self, question: bytes, signature: str) -> tuple[bytes, str] | None:
        """Our report and its signature, or None if the question is not a peer's."""
        return None

    def on_local_change(self) -> None:
        """Our switches, our plan or our cables may have changed."""
        return

    async def leave(self) -> None:
        return

    def to_json(self) -> Json:
        """Members for the state file."""
        return {}

    def restore(self, state: Json) -> None:
        return
