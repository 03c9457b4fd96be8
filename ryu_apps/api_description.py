"""rest/openapi.yaml, which is also the one list of the types of event."""

from __future__ import annotations

import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import yaml

from diag_core.errors import InputError


@cache
def description_json() -> bytes:
    path = Path(__file__).with_name("rest") / "openapi.yaml"
    return json.dumps(yaml.safe_load(path.read_bytes())).encode()


def check_event_types(kinds: Iterable[str]) -> None:
    """Refuse a misspelt type, since no events of it would pass for good news."""
    for kind in kinds:
        if kind not in (known := _event_types()):
            raise InputError(f"{kind[:80]!r} is no type of event; they are {', '.join(known)}")


@cache
def _event_types() -> list[str]:
    event = json.loads(description_json())["components"]["schemas"]["Event"]
    return list(event["properties"]["type"]["enum"])
