"""The keys in etcd, and the form of their values: JSON objects, each with a `version`."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Json = dict[str, Any]

VERSION = 1

# Every controller watches these. In a rollout they change three times, however many take part.
SHARED = "shared/"
PLAN = "shared/plan"
SECRET = "shared/secret"
CABLING = "shared/cabling/"
OPERATOR = "shared/operator/"
REPORTS = "shared/reports/"
SEEN = "shared/seen/"

# Nobody watches these.
IDS = "ids/"
CONFIRMED = "confirmed/"
PIECES = "plans/"
UNUSED = "unused"  # never written


class Unreadable(ValueError):
    """A value is damaged, or of a later version. The message reads on from the key's name."""


def encode(document: Mapping[str, Any]) -> bytes:
    """Unlike `json.dumps`, this lets other threads run while it works on a large plan."""
    encoder = json.JSONEncoder(separators=(",", ":"))
    return "".join(encoder.iterencode({"version": VERSION, **document})).encode()


def decode(value: bytes, read: Callable[[Json], T]) -> T:
    try:
        document = dict(json.loads(value, object_hook=dict))  # the hook lets threads run too
        if (version := document.pop("version")) <= VERSION:
            return read(document)
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
        fault = f"it lacks {error}" if type(error) is KeyError else str(error)
        raise Unreadable(f"is damaged ({fault}): delete it with etcdctl") from None
    raise Unreadable(f"has version {version}, and this release reads {VERSION}: upgrade ringdiag")


class Proposal(NamedTuple):
    """Names a change of plan. The change itself may be too large for one value."""

    id: str
    plan_id: str | None  # None if discovery is to start afresh
    pieces: int

    @staticmethod
    def from_json(document: Json) -> Proposal:
        plan_id = _plan_id(document["plan_id"])
        return Proposal(str(document["id"]), plan_id, int(document["pieces"]))


class Record(NamedTuple):
    """The shared plan, and how far its change has come. A rollout takes it through these states:

    current  next  previous     each controller confirms that it
    A        B                  holds the rules of both; any may refuse B instead
    B              A            uses B
    B                           uses B, and may now retire A
    """

    current: Proposal | None = None
    next: Proposal | None = None
    previous: str | None = None  # a plan's id
    outcomes: Mapping[str, str] = {}  # of the last proposals, by id: why it was refused, or ""

    @property
    def is_at_rest(self) -> bool:
        return not (self.next or self.previous)

    def proposals(self) -> list[Proposal]:
        return [each for each in (self.current, self.next) if each]

    def plan_ids(self) -> list[str]:
        return list(filter(None, [self.previous, *(each.plan_id for each in self.proposals())]))

    def to_json(self) -> Json:
        current, following = (each and each._asdict() for each in (self.current, self.next))
        return {**self._asdict(), "current": current, "next": following}

    @staticmethod
    def from_json(document: Json) -> Record:
        current, following = (
            Proposal.from_json(document[name]) if document[name] else None
            for name in ("current", "next")
        )
        outcomes = {key: str(why) for key, why in dict(document["outcomes"]).items()}
        return Record(current, following, _plan_id(document["previous"]), outcomes)


def _plan_id(text: str | None) -> str | None:
    if text is not None and not re.fullmatch("[0-9a-f]{16}", text):
        raise ValueError("a plan's id is malformed")
    return text
