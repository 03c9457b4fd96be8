"""Dpids, port numbers, names and coordinates, as people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TypeVar

from diag_core.errors import TopologyError
from diag_core.topology.model import MAX_DPID, MAX_PORT

MAX_NAME = 256

_HEX_DPID = re.compile(
    r"0x[0-9a-f]{1,32}|[0-9a-f]{16}|[0-9a-f]{2}(:[0-9a-f]{2}){5}((:[0-9a-f]{2}){2})?"
)
_HEX_PORT = re.compile(r"0x[0-9a-f]{1,32}|0[0-9a-f]{7}")
_PREFIXED_DPID = re.compile(r"of:([0-9a-f]{16})|openflow:([0-9]{1,20})")  # ONOS, OpenDaylight
_NUMBERED_PORT = re.compile(r"(?:(?:.+-)?eth|port ?)([0-9]{1,10})", re.I)
_WHOLE = re.compile(r"([0-9]{1,15})\.0+")
_DECIMAL = re.compile(r"[0-9]{1,40}")
_NOT_IN_NAME = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")

_Given = TypeVar("_Given")
_Parsed = TypeVar("_Parsed")


def at(where: str, parse: Callable[[_Given], _Parsed], value: _Given) -> _Parsed:
    """`parse(value)`, with `where` put before the message of its error."""
    try:
        return parse(value)
    except TopologyError as error:
        message = f"{where}: {error}"
    raise TopologyError(message)  # out here, so that the error does not hold on to a huge file


def show(value: object) -> str:
    """A user's value, short and safe to print."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "a list"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    return repr(f"{value[:60]}..." if isinstance(value, str) and len(value) > 60 else value)


def show_some(values: Sequence[object], most: int = 8) -> str:
    return ", ".join(map(show, values[:most])) + (", ..." if len(values) > most else "")


def without_point(value: object) -> object:
    """12.0, as a table of floats writes 12. A long one may have been rounded, so it stays."""
    whole = _WHOLE.fullmatch(str(value)) if isinstance(value, str | float) else None
    return whole[1] if whole else value


@lru_cache(maxsize=1024)
def plain_key(key: str) -> str:
    """The name of a column or attribute without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", key.lower())


def typed_number(token: str) -> str | int:
    """An unquoted token: an integer if it is plain decimal, however many digits; else text."""
    return int(token) if re.fullmatch("0|[1-9][0-9]{0,39}", token) else token


def split_interface(name: str) -> tuple[str, str] | None:
    """The switch and the port in a name such as s1-eth2."""
    found = re.fullmatch("(.+)-eth([0-9]{1,10})", name)
    return (found[1], found[2]) if found else None


def looks_like_dpid(text: str) -> bool:
    return _dpid(text) is not None


def parse_dpid(value: object) -> int:
    """A dpid from a number, or from text: decimal, 0x hex, 16 hex digits or colon-separated.

    >>> [parse_dpid(v) for v in (16, "016", "0x10", "0000000000000010", "00:00:00:00:00:10")]
    [16, 16, 16, 16, 16]
    """
    dpid = _dpid(value)
    if dpid is None:
        raise TopologyError(
            f"{show(value)} is not a dpid: write it in decimal, as 0x and hex digits, "
            "as 16 hex digits or as colon-separated bytes"
        )
    if not 0 <= dpid <= MAX_DPID:
        raise TopologyError(f"the dpid {show(value)} is negative or does not fit in 64 bits")
    return dpid


def parse_mininet_dpid(value: object) -> int:
    """Mininet reads a dpid's digits as hex, however few, and even if a file makes them a number."""
    text = str(value) if type(value) is int and value.bit_length() <= 64 else without_point(value)
    if isinstance(text, str) and re.fullmatch("[0-9a-fA-F]{1,16}", text := text.replace(":", "")):
        return int(text, 16)
    return parse_dpid(value)


def dpid_in_name(name: str) -> int:
    """The dpid that Mininet gives a switch by default: the first number in its name."""
    if not (digits := re.search("[0-9]+", parse_name(name))):
        raise TopologyError(f"the dpid of {show(name)} is unknown: its name has no number")
    return parse_dpid(int(digits[0]))


def doubts_about_dpid(where: str, value: object) -> list[str]:
    """A warning for text that `parse_dpid` reads as hex though it could be meant as decimal."""
    if isinstance(value, str) and re.fullmatch("[1-9][0-9]{15}", value):
        return [f"{where}: {value} has 16 digits, so it is read as hex"]
    return []


def parse_port(value: object) -> int:
    """A port from a number, or from text: decimal, 0x hex, or Ryu's 8 zero-padded hex digits."""
    port = _integer(value, _HEX_PORT)
    if port is None:
        raise TopologyError(f"{show(value)} is not an OpenFlow port number")
    if not 1 <= port <= MAX_PORT:
        raise TopologyError(f"the port {show(value)} is not between 1 and {MAX_PORT}")
    return port


def is_interface(text: str) -> bool:
    """Whether `parse_interface` finds a number in it."""
    return _integer(text, _HEX_PORT) is not None or bool(_NUMBERED_PORT.fullmatch(text))


def parse_interface(value: object) -> int:
    """A port as a table or a graph may give it: also 2.0, eth2, s1-eth2 or port2."""
    named = _NUMBERED_PORT.fullmatch(value.strip()) if isinstance(value, str) else None
    if (
        not named
        and isinstance(value, str)
        and re.fullmatch(r"(?i)(?!0x)[a-z].*[0-9]|[0-9]+/.*", value)
    ):
        raise TopologyError(
            f"{show(value)} is not an OpenFlow port number; "
            "`ovs-ofctl -O OpenFlow13 show` lists the number of each named port"
        )
    return parse_port(int(named[1]) if named else without_point(value))


def parse_name(value: object) -> str:
    if type(value) is int and value.bit_length() <= 128:
        return str(value)
    if not isinstance(value, str):
        raise TopologyError(f"a name is text, not {show(value)}")
    if len(value) > MAX_NAME:
        raise TopologyError(f"the name {show(value)} is longer than {MAX_NAME} characters")
    if _NOT_IN_NAME.search(value):
        raise TopologyError(f"the name {show(value)} holds a control character or is not Unicode")
    return value


def parse_coordinate(value: object) -> float:
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            if math.isfinite(float(value)):
                return float(value)
    raise TopologyError(f"{show(value)} is not a coordinate")


def _dpid(value: object) -> int | None:
    is_prefixed = isinstance(value, str) and ":" in value
    if is_prefixed and (found := _PREFIXED_DPID.fullmatch(str(value).strip().lower())):
        return int(found[1], 16) if found[1] else int(found[2])
    return _integer(value, _HEX_DPID)


def _integer(value: object, hexadecimal: re.Pattern[str]) -> int | None:
    if type(value) is int:
        return value
    if not isinstance(value, str):
        return None
    if len(value) < 8 and value.isascii() and value.isdigit():  # the usual case, spared the rest
        return int(value)
    text = value.strip().lower()
    if hexadecimal.fullmatch(text):
        return int(text.replace(":", ""), 16)
    return int(text) if _DECIMAL.fullmatch(text) else None
