"""Times and durations as people read and type them."""

from __future__ import annotations

import re
import time
from argparse import ArgumentTypeError
from contextlib import suppress
from datetime import datetime, timedelta
from math import ceil

_UNITS = {"w": 604800, "d": 86400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = rf"(\d{{1,9}}(?:\.\d{{1,9}})?) ?({'|'.join(_UNITS)}) ?"


def moment(seconds: float, precision: str = "seconds") -> str:
    return datetime.fromtimestamp(seconds).isoformat(" ", precision)


def duration(seconds: float) -> str:
    """
    >>> [duration(each) for each in (0, 2.345, 90, 7200, 200000)]
    ['0 s', '2.3 s', '1 min 30 s', '2 h', '2 d 7 h']
    """
    if seconds < 60:
        return f"{round(seconds, 1 if seconds >= 1 else 3):g} s"
    parts: list[str] = []
    left = round(seconds)
    for unit in ("d", "h", "min", "s"):
        count, left = divmod(left, _UNITS[unit])
        if count or parts:
            parts.append(f"{count} {unit}" if count else "")
    return " ".join(parts[:2]).strip()


def read_duration(text: str) -> float:
    """A bare number is seconds.

    >>> [read_duration(each) for each in ("45", "1.5h", "1h30m", "2 d")]
    [45.0, 5400.0, 5400.0, 172800.0]
    """
    spelt = f"{text}s" if re.fullmatch(r"[\d.]+", text) else text
    if re.fullmatch(f"(?:{_PART})+", spelt):
        seconds = sum(float(count) * _UNITS[unit] for count, unit in re.findall(_PART, spelt))
        if seconds:
            return seconds
    raise ArgumentTypeError(f"{text!r} is not a duration such as 90s, 15m, 2h, 1h30m or 7d")


def read_moment(text: str) -> float:
    """So long ago, a local date and time, or seconds since 1970."""
    if re.fullmatch(r"\d{10}(\.\d+)?", text):
        return float(text)
    with suppress(ArgumentTypeError):
        return time.time() - read_duration(text)
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
    raise ArgumentTypeError(
        f"{text!r} is neither an age such as 2h nor a time such as 2027-01-15T08:00"
    )


def read_start(text: str) -> float:
    """So long from now, the next such time of day, a local date and time, or seconds since 1970."""
    if re.fullmatch(r"\d{10}(\.\d+)?", text):
        return float(text)
    if not text.isdigit():  # 2200 could be a time of day as well as a delay
        with suppress(ArgumentTypeError):
            return ceil(time.time() + read_duration(text.removeprefix("+").removeprefix("in ")))
    with suppress(ValueError, OverflowError):
        if not (found := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))?", text)):
            return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
        now = datetime.now()
        hour, minute, second = map(int, found.groups("0"))
        today = now.replace(hour=hour, minute=minute, second=second, microsecond=0)
        has_passed = today < now.replace(second=0, microsecond=0)
        return (today + timedelta(days=has_passed)).timestamp()
    raise ArgumentTypeError(
        f"{text!r} is neither a time such as 22:00 or 2027-01-15T22:00 nor a delay such as 2h"
    )
