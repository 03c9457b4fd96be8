"""The state folder on the disk. One controller at a time holds its lock.

The lock file is one byte long while a controller runs, and empty once it has stopped with all its
state saved. A file's length can be set on a full disk too.
"""

from __future__ import annotations

import errno
import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

from diag_core.files import DRAFT_PREFIX, replace_file
from ryu_apps.runtime.large_documents import encode


class DiskFolder:
    def __init__(self, folder: Path) -> None:
        self.path = str(folder)
        self.problem: str | None = None
        self.was_left_open = True
        self._folder = folder
        self._lock: int | None = None  # its descriptor, once we hold it
        self._is_anothers = False
        self._unread: set[str] = set()  # files that may exist, though we could not read them
        self._copies: dict[str, Path] = {}  # to be made before the file is replaced
        try:
            self.was_left_open = self._open()
        except OSError as error:
            self.problem = error.strerror

    def read(self, name: str) -> bytes | None:
        """A folder that cannot be written is read all the same, unless it is another's."""
        try:
            return None if self._is_anothers else (self._folder / name).read_bytes()
        except OSError as error:
            if self.problem:
                self._unread.add(name)
            elif error.errno != errno.ENOENT:
                raise
            return None

    def set_aside(self, name: str) -> str:
        copy = self._copies[name] = self._free_path(f"{name}.damaged")
        with suppress(OSError):  # `write` tries again
            self._make_copies()
        return copy.name

    def write(self, name: str, make: Callable[[], object]) -> None:
        self._make_copies()
        if (document := make()) is None:
            (self._folder / name).unlink(missing_ok=True)
        else:
            replace_file(str(self._folder / name), encode(document))

    def mark_saved(self) -> None:
        """Tell the next run that this one has saved every event."""
        if self._lock is not None:
            with suppress(OSError):
                os.ftruncate(self._lock, 0)

    def _open(self) -> bool:
        """Take the lock, and return whether the last run left the folder open."""
        if self._is_anothers:
            raise BlockingIOError(errno.EAGAIN, "another controller with this id uses it")
        self._folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(self._folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            was_left_open = os.fstat(lock).st_size > 0
            os.ftruncate(lock, 1)
            os.fsync(lock)
            for draft in self._folder.glob(f"{DRAFT_PREFIX}*"):
                draft.unlink()
        except OSError as error:
            os.close(lock)
            if not isinstance(error, BlockingIOError):
                raise
            self._is_anothers = True  # for good, or our state would one day replace its state
            return self._open()
        self._lock = lock
        return was_left_open

    def _make_copies(self) -> None:
        """Keep each file that we could not use, before anything replaces it."""
        if self._lock is None:
            self._open()
        for name in self._unread:
            self._copies[name] = self._free_path(f"{name}.unread")
        self._unread.clear()
        for name, copy in list(self._copies.items()):
            with suppress(FileNotFoundError):
                replace_file(str(copy), (self._folder / name).read_bytes())
            del self._copies[name]

    def _free_path(self, stem: str) -> Path:
        paths = (self._folder / f"{stem}-{number}" for number in count(1))
        return next(each for each in paths if not each.exists())
