"""What a controller asks of etcd, and the answers. Keys leave out the setting `etcd_prefix`.

We rely on these promises, from `learning/` and `op-guide/failures` in etcd's documentation:

- A transaction is atomic and linearizable, and all its writes get one revision.
- A watch delivers whole revisions in order, with no gaps, or says that its start is compacted.
- A lease that ends deletes its keys, and watches see that. A new leader extends every lease.
- A write that timed out may or may not have been done.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

# etcd's defaults for --max-txn-ops and --max-request-bytes.
MAX_OPERATIONS = 128
MAX_REQUEST_BYTES = 3 * 2**19

NO_SPACE = "database space exceeded"  # in the error for each `Put` and `Grant` while etcd is full


class SetupError(OSError):
    """etcd answers, but cannot be used as it or we are set up. The message gives the cure."""


class Stored(NamedTuple):
    value: bytes
    revision: int  # of its last change
    lease: int = 0


def under(folder: str) -> tuple[str, str]:
    """The range of the keys that start with `folder`, which ends in a slash."""
    return folder, folder[:-1] + "0"


@dataclass(frozen=True)
class Put:
    key: str
    value: bytes
    lease: int = 0


@dataclass(frozen=True)
class Range:
    """One key, or with an `end` all keys from that one up to, and not including, the end."""

    key: str
    end: str = ""


class Get(Range):
    pass


class Count(Range):
    pass


class Delete(Range):
    pass


Operation = Put | Get | Count | Delete


@dataclass(frozen=True)
class Transaction:
    """It is done only if each key of `unchanged` has that revision, where 0 means absent."""

    operations: Sequence[Operation]
    unchanged: Mapping[str, int] = field(default_factory=dict)


class Outcome(NamedTuple):
    """The result of a `Transaction`."""

    succeeded: bool
    revision: int
    values: Mapping[str, Stored]  # from every `Get`
    counts: Sequence[int]  # one for each `Count`


@dataclass(frozen=True)
class Grant:
    """The result is the new lease's id."""

    seconds: int


@dataclass(frozen=True)
class KeepAlive:
    """The result is whether the lease still exists."""

    lease: int


@dataclass(frozen=True)
class Revoke:
    """A lease that has expired is no error."""

    lease: int


@dataclass(frozen=True)
class Watch:
    """Wait for the next `Changes` after a revision. None means that they have been compacted."""

    key: str
    end: str
    after: int


class Changes(NamedTuple):
    revision: int
    values: Mapping[str, Stored | None]  # None for a key that was deleted


@dataclass(frozen=True)
class ReadClock:
    """The result is the member's time, in seconds since 1970, or None if it does not say."""


Request = Transaction | Grant | KeepAlive | Revoke | Watch | ReadClock
