"""The state folder on the disk. One controller at a time holds its lock."""

from __future__ import annotations

import fcntl
from collections.abc import Callable
from itertools import count
from pathlib import Path

from diag_core.files import DRAFT_PREFIX, replace_file
from ryu_apps.runtime.large_documents import encode


class DiskFolder:
    def __init__(self, folder: Path) -> None:
        self.path = str(folder)
        self.problem: str | None = None
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock_file = (folder / "lock").open("w")
            fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            for draft in folder.glob(f"{DRAFT_PREFIX}*"):
                draft.unlink()
        except BlockingIOError:
            self.problem = "another controller with this id uses it"
        except OSError as error:
            self.problem = error.strerror

    def read(self, name: str) -> bytes | None:
        path = self._folder / name
        return path.read_bytes() if path.exists() else None

    def set_aside(self, name: str) -> str:
        paths = (self._folder / f"{name}.damaged-{number}" for number in count(1))
        return (self._folder / name).rename(next(each for each in paths if not each.exists())).name

    def write(self, name: str, make: Callable[[], object]) -> None:
        if (document := make()) is None:
            (self._folder / name).unlink(missing_ok=True)
        else:
            replace_file(str(self._folder / name), encode(document))
