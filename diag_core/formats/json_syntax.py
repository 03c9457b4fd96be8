"""Strict JSON: no repeated key, no NaN, no huge number and no deep nesting."""

from __future__ import annotations

import json
import math
import re

from diag_core.errors import TopologyError
from diag_core.formats.limits import check_entries
from diag_core.formats.text import MAX_NESTING, TOO_DEEP, decode, line_at
from diag_core.topology.model import MAX_LINKS
from diag_core.topology.values import at, show

MAX_CONTAINERS = 15 * MAX_LINKS

_MAX_DIGITS = 100
_TOKEN = re.compile(
    r'("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[\[\]{}]|NaN|-?Infinity|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?'
)


def parse_json(data: bytes, name: str) -> object:
    """Decode a JSON file or request body. An error names `name`, the line and the cause."""
    return at(name, read_json, at(name, decode, data))


def read_json(text: str) -> object:
    check_entries(text, r'"(?:src|source|from|src-switch|endpoint_a|stack)"\s*:')
    if text.count("{") + text.count("[") > MAX_CONTAINERS:
        raise TopologyError(f"there are more than {MAX_CONTAINERS} objects and lists")
    try:
        document = json.loads(
            text,
            object_pairs_hook=_object,
            parse_int=_integer,
            parse_float=_finite,
            parse_constant=_finite,
        )
        _check_depth(document)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        raise TopologyError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {cause}"
        ) from None
    except (TopologyError, RecursionError):
        raise TopologyError(_first_fault(text)) from None
    return document


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    result = dict(pairs)
    if len(result) < len(pairs):
        raise TopologyError("a key is repeated")
    return result


def _integer(token: str) -> int:
    if len(token) > _MAX_DIGITS:
        raise TopologyError(f"a number has more than {_MAX_DIGITS} digits")
    return int(token)


def _finite(token: str) -> float:
    number = float(token)
    if not math.isfinite(number):
        raise TopologyError(f"{show(token)} is not a finite number")
    return number


def _check_depth(document: object) -> None:
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_NESTING):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if type(child) is dict or type(child) is list
        ]
    if level:
        raise TopologyError(TOO_DEEP)


def _first_fault(text: str) -> str:
    """Find what was refused, and its line: the decoder does not tell its hooks where it is."""
    open_keys: list[set[str]] = []
    for token in _TOKEN.finditer(text):
        try:
            _check_token(token, open_keys)
        except TopologyError as error:
            return f"{line_at(text, token.start())}: {error}"
    return TOO_DEEP


def _check_token(token: re.Match[str], open_keys: list[set[str]]) -> None:
    if token[2]:
        key = json.loads(token[1])
        if key in open_keys[-1]:
            raise TopologyError(f"the key {show(key)} is given twice in one object")
        open_keys[-1].add(key)
    elif token[0] in ("[", "{"):
        open_keys.append(set())
        if len(open_keys) > MAX_NESTING:
            raise TopologyError(TOO_DEEP)
    elif token[0] in ("]", "}"):
        open_keys.pop()
    elif token[0].lstrip("-").isdigit():
        _integer(token[0])
    elif not token[1]:
        _finite(token[0])
