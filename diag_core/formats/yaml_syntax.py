"""YAML as plain data, built from PyYAML's events.

PyYAML's own loader follows YAML 1.1, where 010 is eight, 10:00:00:00:00:01 is a number in base
60 and `no` is false. Here only plain decimal integers and null are typed; all else stays text.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import yaml

from diag_core.errors import TopologyError
from diag_core.formats.limits import check_entries
from diag_core.formats.text import MAX_NESTING, TOO_DEEP, line_at
from diag_core.topology.model import MAX_ENTRIES, MAX_LINKS
from diag_core.topology.values import show, typed_number

MAX_ALIASED_VALUES = 1_000_000

_MERGE = "<<"


def read_yaml(text: str) -> object:
    check_entries(text, r"""(?:src|source|from|src-switch|endpoint_a|stack)["']? *:""")
    check_entries(text, r"\n *- ", times=2)  # its switches may be listed too
    if found := yaml.reader.Reader.NON_PRINTABLE.search(text):
        raise TopologyError(f"{line_at(text, found.start())}: YAML does not allow {found[0]!r}")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        return _Builder(yaml.parse(text, loader)).document()
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise TopologyError(f"{where}not valid YAML: {error.problem}") from None
    except TopologyError:
        raise
    except (ValueError, OverflowError):  # from PyYAML without libyaml
        raise TopologyError("not valid YAML: an escape is not a Unicode character") from None


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[object, int]] = {}  # the value, and its expanded size
        self._written = 0
        self._aliased = 0

    def document(self) -> object:
        document = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 1)
                if value is not None and document is not None:
                    raise _error(event, "a second YAML document; keep one network to a file")
                document = document if value is None else value
        return document

    def _value(self, event: Any, depth: int) -> object:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self._written + self._aliased
        self._written += 1
        value: object
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif depth > MAX_NESTING:
            raise _error(event, TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._written + self._aliased - before
        return value

    def _children(self) -> Iterator[Any]:
        for _ in range(MAX_ENTRIES):
            if isinstance(event := next(self._events), yaml.CollectionEndEvent):
                return
            yield event
        raise _error(event, f"more than {MAX_ENTRIES} entries; {MAX_LINKS} links are the most")

    def _alias(self, event: Any) -> object:
        if event.anchor not in self._anchors:
            raise _error(event, f"the alias {show(event.anchor)} has no complete anchor before it")
        value, size = self._anchors[event.anchor]
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise _error(event, f"aliases expand to more than {MAX_ALIASED_VALUES} values")
        return value

    def _mapping(self, depth: int) -> dict[object, object]:
        own: dict[object, object] = {}
        merged: dict[object, object] = {}
        for event in self._children():
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            if isinstance(key, dict | list):
                raise _error(event, f"a key is text or a number, not {show(key)}")
            if key in own:
                raise _error(event, f"the key {show(key)} is given twice in one mapping")
            if key != _MERGE:
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise _error(event, f"{_MERGE} merges mappings, not {show(source)}")
                for name, inherited in source.items():
                    merged.setdefault(name, inherited)
        return merged | own


def _scalar(event: Any) -> object:
    if not event.implicit[0] and event.tag != "tag:yaml.org,2002:int":  # quoted, or tagged
        return event.value
    return None if event.value in ("", "~", "null", "Null", "NULL") else typed_number(event.value)


def _error(event: Any, cause: str) -> TopologyError:
    return TopologyError(f"line {event.start_mark.line + 1}: {cause}")
