"""Writing a file so that a reader, or a crash, finds the old content or the new, never a part."""

from __future__ import annotations

import os
import secrets
import shutil

DRAFT_PREFIX = ".ringdiag-"


def replace_file(path: str, content: bytes) -> None:
    if path.endswith(os.sep) or (os.path.exists(path) and not os.path.isfile(path)):
        with open(path, "wb") as stream:  # a pipe or a device must not be replaced
            stream.write(content)
        return
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), DRAFT_PREFIX + secrets.token_hex(8))
    try:
        with open(draft, "xb") as file:
            if os.path.exists(target):
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        if os.path.exists(draft):
            os.remove(draft)
