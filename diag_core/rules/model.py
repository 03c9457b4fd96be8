"""OpenFlow 1.3 rules as plain data, and the cookies that mark them as ours."""

from __future__ import annotations

from enum import IntEnum
from typing import Literal, NamedTuple

IN_PORT = 0xFFFFFFF8
TABLE = 0xFFFFFFF9
CONTROLLER = 0xFFFFFFFD
LOCAL = 0xFFFFFFFE
VLAN_PRESENT = 0x1000
MAX_CONTROLLER_ID = 0xFFFF


class Field(NamedTuple):
    """A match on one OXM field, by its name in the OpenFlow specification."""

    name: str
    value: int
    mask: int | None = None


class Action(NamedTuple):
    name: Literal["output", "set_eth_src", "dec_ttl", "pop_vlan"]
    value: int = 0


class Kind(IntEnum):
    """What a rule is for. The four kinds that the paper counts differ in the last two bits."""

    RING = 0x10
    REVERSE_RING = 0x11
    BOUNCE_BACK = 0x12
    REVERSE_BOUNCE_BACK = 0x13
    SOURCE_ROUTE = 0x20
    GUARD = 0x30
    OLD_LOOPBACK = 0x40  # matched a source in 10/8; removed wherever it is found
    LOOPBACK = 0x41
    DISCOVERY = 0x50
    GREETING = 0x51
    HOST_ANSWER = 0x52
    TRIAL = 0x60


RING_KINDS = 0xFC  # the mask under which those four are one kind


class Priority(IntEnum):
    """High, so that users' flows do not catch probes; ours match nothing but probes."""

    STRAY = 65000
    DEFAULT = 65010
    EXACT = 65020
    BOUNCE_BACK = 65030
    LOOPBACK = 65040
    GUARD = 65050


class Cookie(NamedTuple):
    """A cookie with a mask. Bits: 16 of magic, 8 of kind, 16 of controller, 24 of plan."""

    value: int
    mask: int

    def __str__(self) -> str:
        return f"0x{self.value:016x}/0x{self.mask:016x}"

    def selects(self, cookie: int) -> bool:
        return cookie & self.mask == self.value


_MAGIC = 0x52D1 << 48
_MAGIC_MASK = 0xFFFF << 48
_PLAN_MASK = (1 << 24) - 1

ALL_OURS = Cookie(_MAGIC, _MAGIC_MASK)


def cookie(kind: Kind, plan_key: int = 0, controller_id: int = 0) -> int:
    """Controller 0 stands for all controllers, and plan 0 for all plans."""
    return _MAGIC | kind << 40 | controller_id << 24 | plan_key


def plan_key(plan_id: str) -> int:
    return int(plan_id[:6], 16) or 1


def plan_key_of(value: int) -> int:
    return value & _PLAN_MASK


def controller_of(value: int) -> int:
    return value >> 24 & MAX_CONTROLLER_ID


def of_plan(plan_key: int) -> Cookie:
    """Selects every rule of a plan, whichever controller owns it."""
    return Cookie(_MAGIC | plan_key, _MAGIC_MASK | _PLAN_MASK)


def of_kind(kind: Kind, plan_key: int, kind_mask: int = 0xFF) -> Cookie:
    return Cookie(cookie(kind, plan_key), _MAGIC_MASK | kind_mask << 40 | _PLAN_MASK)


def old_loopbacks(controller_id: int) -> Cookie:
    return Cookie(cookie(Kind.OLD_LOOPBACK, 0, controller_id), (1 << 64) - 1 - _PLAN_MASK)


class Rule(NamedTuple):
    """One entry of table 0. With no actions it drops."""

    dpid: int
    cookie: int
    priority: int
    match: tuple[Field, ...]
    actions: tuple[Action, ...]

    @property
    def kind(self) -> Kind:
        return Kind(self.cookie >> 40 & 0xFF)
