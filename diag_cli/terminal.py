"""All that the command prints. Whatever a file or a server put in it arrives as plain text."""

from __future__ import annotations

import json
import re
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

# Control characters, line separators, and the marks that reorder text.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
_PROGRESS_SECONDS = 0.5


def escape(text: str) -> str:
    r"""One line that the terminal can show, and that gives it no orders.

    >>> print(escape("red\x1b[31m\n"))
    red\x1b[31m\n
    """
    encoding = sys.stdout.encoding or "ascii"
    inert = _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)
    return inert.encode(encoding, "backslashreplace").decode(encoding)


def say(*lines: str) -> None:
    sys.stdout.write("".join(f"{escape(line)}\n" for line in lines))
    sys.stdout.flush()


def say_json(document: object, indent: int | None = 2) -> None:
    say(*json.dumps(document, indent=indent).split("\n"))


def complain(message: str) -> None:
    with suppress(OSError):
        print(escape(f"ringdiag: {message}"), file=sys.stderr, flush=True)


def table(rows: Iterable[Sequence[object]], indent: str = "") -> list[str]:
    """The rows as lines, with their columns aligned."""
    cells = [[escape(str(cell)) for cell in row] for row in rows]
    widths = [max(map(width_of, column)) for column in zip(*cells, strict=True)]
    padded = (
        (cell + " " * (width - width_of(cell)) for cell, width in zip(row, widths, strict=True))
        for row in cells
    )
    return [indent + "  ".join(row).rstrip() for row in padded]


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "link"), counted(2, "link"), counted(0, "switch")
    ('1 link', '2 links', '0 switches')
    """
    plural = "es" if noun.endswith("ch") else "s"
    return f"{number} {noun}{'' if number == 1 else plural}"


@contextmanager
def progress(describe: Callable[[], str]) -> Iterator[None]:
    """While the block takes long and stderr is a terminal, keep one line there up to date."""
    if not sys.stderr.isatty():
        yield
        return
    started, done, drawing = time.monotonic(), threading.Event(), threading.Lock()
    shown = 0

    def draw(line: str) -> None:
        nonlocal shown
        with suppress(OSError):
            print(f"\r{line:{shown}}\r", end="", file=sys.stderr, flush=True)
        shown = len(line)

    def keep_drawing() -> None:
        while not done.wait(_PROGRESS_SECONDS):
            line = escape(f"{describe()} ({time.monotonic() - started:.0f} s)")
            with drawing:
                if not done.is_set():
                    draw(line)

    # Never joined: `describe` may be waiting for a server.
    threading.Thread(target=keep_drawing, daemon=True).start()
    try:
        yield
    finally:
        with drawing:
            done.set()
            if shown:
                draw("")


def width_of(text: str) -> int:
    if text.isascii():
        return len(text)
    visible = (char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)
