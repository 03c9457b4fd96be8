"""Work on large documents that leaves the event loop its turns.

A real thread is not enough: one call of `json`'s C code keeps the interpreter's lock to its end.
"""

from __future__ import annotations

import json
from typing import Any

PIECE = 256  # items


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
