"""Work on large documents that leaves the event loop its turns.

A real thread is not enough: a call of `json`'s C code, or a full pass of the garbage collector,
keeps the interpreter's lock to its end.
"""

from __future__ import annotations

import gc
import json
from typing import Any

PIECE = 1024  # items
_NEVER = 2**30


class Collector:
    """Keeps the garbage collector from going through a large plan time and again."""

    def __init__(self) -> None:
        self._holds_garbage = False
        self._usual = gc.get_threshold()

    def pause(self) -> None:
        """Make no full pass while a plan is made, but for one that frees the last replaced plan."""
        if self._holds_garbage:
            self._holds_garbage = False
            gc.unfreeze()
            gc.collect()
            gc.freeze()
        gc.set_threshold(*self._usual[:2], _NEVER)

    def resume(self, is_replaced: bool) -> None:
        """A new plan is left out of later passes. That leaves the old one out too."""
        gc.set_threshold(*self._usual)
        if is_replaced:
            self._holds_garbage = True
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
