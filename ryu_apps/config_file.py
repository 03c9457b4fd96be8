"""Config files as editors save them, and the settings in them, wherever they were put."""

from __future__ import annotations

import os
import re
from collections.abc import Container, Iterable
from difflib import SequenceMatcher
from functools import cache
from pathlib import Path

from oslo_config import cfg, iniparser

from diag_core.errors import InputError
from diag_core.formats.text import decode, file_name
from diag_core.topology.values import at, plain_key
from ryu_apps.settings import KEYS

_OURS, _DEFAULT = "ringdiag", "default"
_CREDENTIALS = ("token", "secret")
_SECTION = re.compile(r"\s*\[\s*([^\]]*?)\s*\]\s*(?:[#;].*)?")
_ASSIGNMENT = re.compile(r"\s*([\w.-]+)\s*[=:]\s*(.*)")
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')\s*(?:[#;].*)?""")
_COMMENT = re.compile(r"\s+[#;].*|^[#;](\s.*)?$")


def mend_parser() -> None:
    """Ryu reads the files before any app does, and would stop at a byte-order mark."""
    cfg.ConfigParser.parse = _parse  # type: ignore[method-assign,assignment]


def read_section(ours: str, paths: Iterable[str], claimed: Container[str] = ()) -> dict[str, str]:
    """The settings as typed, since oslo.config would expand a `$` in a token.

    `claimed` holds the sections, and the keys of [DEFAULT], that belong to other apps.
    """
    own: dict[str, str] = {}
    defaults: dict[str, str] = {}
    others = []
    for path in paths:
        sections: dict[str, dict[str, list[str]]] = {}
        _parse(cfg.ConfigParser(path, sections))
        for name, entries in sections.items():
            values = {_setting(key): given[-1] for key, given in entries.items()}
            if name.lower() == ours:
                own |= values
            elif name.lower() == _DEFAULT:
                defaults |= {k: v for k, v in values.items() if k in KEYS and k not in claimed}
            elif name not in claimed:
                others.append((path, name, values.keys()))
    for path, name, keys in others:
        is_alike = ours in plain_key(name) or SequenceMatcher(a=ours, b=name.lower()).ratio() > 0.7
        if (lost := keys - own.keys()) and (is_alike or (not own and keys <= set(KEYS))):
            raise InputError(
                f"{file_name(path)}: nothing reads {', '.join(sorted(lost))} in the section "
                f"[{name}]; name it [{ours}], or remove it"
            )
    return defaults | own


def _setting(key: str) -> str:
    return key.lower().replace("-", "_").removeprefix(f"{_OURS}_")


def _parse(parser: cfg.ConfigParser) -> None:
    path = os.path.abspath(os.path.expanduser(parser.filename))
    iniparser.BaseParser.parse(parser, _lines(path))


@cache  # a pipe can be read only once
def _lines(path: str) -> list[str]:
    """The file's lines, with no comment in our section or in [DEFAULT]."""
    lines = at(file_name(path), decode, Path(path).read_bytes()).split("\n")
    section, indent = "", None  # of the last key: a line indented further continues its value
    for index, line in enumerate(lines):
        depth = len(line) - len(line.lstrip())
        found = _ASSIGNMENT.fullmatch(line.rstrip())
        continues = indent is not None and depth > indent
        is_ours = section in (_OURS, _DEFAULT)
        if (heading := _SECTION.fullmatch(line)) and (not continues or heading[1] == _OURS):
            lines[index], section, indent = f"[{heading[1]}]", heading[1].lower(), None
        elif line.lstrip()[:1] in ("", "#", ";"):
            if is_ours or not continues:
                lines[index], indent = "", None
        elif found and (not continues or (is_ours and _setting(found[1]) in KEYS)):
            key, value = found.groups()
            if is_ours:
                value = _without_comment(f"{file_name(path)}: line {index + 1}", key, value)
            lines[index], indent = f"{key} = {value}", depth
        elif is_ours:
            lines[index] = _COMMENT.sub("", line)
    return lines


def _without_comment(where: str, key: str, value: str) -> str:
    if quoted := _QUOTED.fullmatch(value):
        return quoted[1]
    bare = _COMMENT.sub("", value)
    if value and not bare and _setting(key) in _CREDENTIALS:
        raise InputError(f"{where}: {key} has a comment but no value; give one, or remove the line")
    return bare
