"""Checked access to a decoded JSON or YAML document. `where` is a path such as links[3].src."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from diag_core.errors import TopologyError
from diag_core.topology.values import show

_Parsed = TypeVar("_Parsed")


def as_object(value: object) -> dict[Any, object]:
    if not isinstance(value, dict):
        raise TopologyError(f"expected an object, not {show(value)}")
    return value


def as_list(value: object) -> list[object]:
    if not isinstance(value, list):
        raise TopologyError(f"expected a list, not {show(value)}")
    return value


def required(entry: object, where: str, key: str, parse: Callable[[object], _Parsed]) -> _Parsed:
    """The parsed value of a key that must be there."""
    if not isinstance(entry, dict):
        raise TopologyError(f'{_prefix(where)}expected an object with "{key}", not {show(entry)}')
    if key not in entry:
        found = f" (found {', '.join(map(show, list(entry)[:6]))})" if entry else ""
        raise TopologyError(f'{_prefix(where)}"{key}" is missing{found}')
    try:
        return parse(entry[key])
    except TopologyError as error:
        raise TopologyError(f"{where}.{key}: {error}".removeprefix(".")) from None


def optional(
    entry: object, where: str, key: str, parse: Callable[[object], _Parsed]
) -> _Parsed | None:
    """The parsed value of a key, or None if it is absent or null."""
    if isinstance(entry, dict) and entry.get(key) is None:
        return None
    return required(entry, where, key, parse)


def _prefix(where: str) -> str:
    return f"{where}: " if where else ""
