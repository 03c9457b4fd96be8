"""Work on large documents that leaves the event loop its turns.

A real thread is not enough: a call of `json`'s C code, or a full pass of the garbage collector,
keeps the interpreter's lock to its end.
"""

from __future__ import annotations

import gc
import json
import sys
from typing import Any
from weakref import WeakSet

from diag_core.plan import Plan

PIECE = 1024  # items
_NEVER = 2**30
# With Python's own, full passes take a quarter of the time that many switches need to connect.
# These make them rare, and keep each younger pass short.
_THRESHOLDS = (5000, 1, 100)
_GROWTH = 3
_BLOCKS_A_LINK = 60  # of memory; about twice what a link takes


class Collector:
    """Keeps plans from the garbage collector. They have no cycles, and so are freed without it.

    What else lives when a plan is made is kept from it too. So that cycles among that cannot pile
    up, a full pass is still made once far more memory is in use than the plans account for.
    """

    def __init__(self) -> None:
        self._plans: WeakSet[Plan] = WeakSet()
        self._has_new_plan = False
        gc.set_threshold(*_THRESHOLDS)
        self._needed = sys.getallocatedblocks()  # as of the last full pass

    def hold(self, plan: Plan) -> None:
        self._plans.add(plan)
        self._has_new_plan = True

    def pause(self) -> None:
        """Make no full pass while a plan is made."""
        # Two plans may be in use. Any more are held by cycles, and excuse no memory.
        links = sum(sorted(len(plan.topology.links) for plan in self._plans)[-2:])
        if sys.getallocatedblocks() > _GROWTH * self._needed + _BLOCKS_A_LINK * links:
            gc.unfreeze()
            gc.collect()
            gc.freeze()
            self._needed = sys.getallocatedblocks()
        gc.set_threshold(*_THRESHOLDS[:2], _NEVER)

    def resume(self, is_replaced: bool) -> None:
        gc.set_threshold(*_THRESHOLDS)
        if is_replaced or self._has_new_plan:
            self._has_new_plan = False
            gc.freeze()


def encode(document: object) -> bytes:
    """The same as `json.dumps`, a piece at a time. Keys must be strings."""
    if isinstance(document, dict):
        members = (b"%b: %b" % (encode(key), encode(value)) for key, value in document.items())
        return b"{%b}" % b", ".join(members)
    if isinstance(document, list) and len(document) > PIECE:
        starts = range(0, len(document), PIECE)
        pieces = (json.dumps(document[at : at + PIECE])[1:-1].encode() for at in starts)
        return b"[%b]" % b", ".join(pieces)
    return json.dumps(document).encode()


def decode(data: bytes) -> Any:
    """The same as `json.loads`. Each call of the hook lets another thread run."""
    return json.loads(data, object_hook=lambda members: members)
