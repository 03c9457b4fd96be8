"""Config files as editors save them, and the settings in them, wherever they were put."""

from __future__ import annotations

import configparser
import os
import re
from collections.abc import Container, Iterable
from difflib import SequenceMatcher
from functools import cache
from itertools import count
from pathlib import Path

from oslo_config import cfg

from diag_core.errors import InputError
from diag_core.formats.text import decode, file_name
from diag_core.topology.values import at, plain_key
from ryu_apps.settings import KEYS

_OURS, _DEFAULT = "ringdiag", "default"
_CREDENTIALS = ("token", "secret")
_SECTION = re.compile(r"\[\s*(?P<header>[^\]]+?)\s*\]\s*(?:[#;].*)?$")
# An indented line continues the value above it, unless it is our heading or one of our settings.
_OUR_HEADING = re.compile(rf"(?m)^[ \t]+(?=\[\s*{_OURS}\s*\])")
_KEY = "|".join(KEYS).replace("_", "[_-]")
_OUR_SETTING = re.compile(rf"(?i)\n((?:{_OURS}[_-])?(?:{_KEY}))[ \t]*[=:][ \t]*")
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')\s*(?:[#;].*)?""")
_COMMENT = re.compile(r"\s+[#;].*|^[#;](\s.*)?$")


def share_with_ryu() -> None:
    """Give Ryu the entries as read here. Its own parser would stop at a byte-order mark."""

    def parse(parser: cfg.ConfigParser) -> None:
        for name, entries in _read(parser.filename).items():
            parser.new_section(name)
            for key, value in entries:
                parser.assignment(key, [value])

    cfg.ConfigParser.parse = parse  # type: ignore[method-assign,assignment]


def read_section(ours: str, paths: Iterable[str], claimed: Container[str] = ()) -> dict[str, str]:
    """The settings as typed, since oslo.config would expand a `$` in a token.

    `claimed` holds the sections, and the keys of [DEFAULT], that belong to other apps.
    """
    own: dict[str, str] = {}
    defaults: dict[str, str] = {}
    others = []
    for path in paths:
        for name, entries in _read(os.path.abspath(os.path.expanduser(path))).items():
            values = {_setting(key): value for key, value in entries}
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


@cache  # a pipe can be read only once
def _read(path: str) -> dict[str, list[tuple[str, str]]]:
    """Each section's keys and values, in order. A key may come several times, as Ryu allows."""
    parser = configparser.RawConfigParser(
        strict=False, empty_lines_in_values=False, default_section="]"
    )
    numbers = count()
    vars(parser).update(SECTCRE=_SECTION, optionxform=lambda key: f"{next(numbers)} {key}")
    where = file_name(path)
    try:
        parser.read_string(_OUR_HEADING.sub("", at(where, decode, Path(path).read_bytes())))
    except configparser.MissingSectionHeaderError as error:
        raise InputError(f"{where}: line {error.lineno}: expected a [section] first") from None
    except configparser.ParsingError as error:
        raise InputError(f"{where}: line {error.errors[0][0]}: expected key = value") from None
    sections: dict[str, list[tuple[str, str]]] = {name: [] for name in parser.sections()}
    for name, entries in sections.items():
        is_ours = name.lower() in (_OURS, _DEFAULT)
        for numbered, text in parser.items(name):
            words = [numbered.partition(" ")[2], *(_OUR_SETTING.split(text) if is_ours else [text])]
            for key, given in zip(words[::2], words[1::2], strict=True):
                value = _bare(given, is_ours)
                if _COMMENT.fullmatch(given) and not value and _setting(key) in _CREDENTIALS:
                    cure = "give one, or remove the line"
                    raise InputError(f"{where}: {key} has a comment but no value; {cure}")
                entries.append((key, value))
    return sections


def _bare(text: str, has_comments: bool) -> str:
    """A value without its comments, and without the quotes round its first line."""
    first, *rest = text.split("\n")
    lines = [_COMMENT.sub("", line) if has_comments else line for line in (first, *rest)]
    if (quoted := _QUOTED.fullmatch(first)) and (has_comments or quoted[1] == first):
        lines[0] = quoted[1][1:-1]
    return "\n".join(lines)
