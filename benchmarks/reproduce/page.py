"""A Markdown page whose measured figures stand between markers, one pair for each part."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.reproduce.plot import Plot
from diag_core.errors import InputError


class Target(NamedTuple):
    claim: str
    measured: str
    met: bool


@dataclass(frozen=True)
class Section:
    blocks: Sequence[str]  # paragraphs and tables
    plot: Plot
    targets: Sequence[Target]
    faults: Sequence[str] = ()  # wrong verdicts, each with what it takes to repeat it


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(value: object) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value).replace("|", r"\|")


def share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} ({count / total:.1%})"


class Page:
    def __init__(self, path: Path, parts: Iterable[str]) -> None:
        """Check the markers now, and not after minutes of measuring."""
        self._path = path
        for part in parts:
            self._around(part)

    def put(self, part: str, section: Section, seconds: float) -> str:
        """Replace one part's figures and plot, and return its text."""
        image = f"img/evaluation-{part}.svg"
        section.plot.save(self._path.parent / image)
        targets = [(t.claim, t.measured, "yes" if t.met else "**no**") for t in section.targets]
        blocks = [
            *section.blocks,
            f"![{section.plot.title}]({image})",
            table(["target", "measured", "met"], targets),
            f"Measured in {seconds:.0f} s on {_hardware()}.",
        ]
        text = "\n\n".join(blocks)
        before, after = self._around(part)
        self._path.write_text(f"{before}\n\n{text}\n\n{after}", encoding="utf-8")
        return text

    def _around(self, part: str) -> tuple[str, str]:
        start, end = f"<!-- measured: {part} -->", f"<!-- end: {part} -->"
        try:
            text = self._path.read_text(encoding="utf-8")
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}") from None
        if not (found := re.fullmatch(f"(.*?{start}).*?({end}.*)", text, re.DOTALL)):
            raise InputError(f"{self._path} lacks the lines {start} and {end}")
        return found[1], found[2]


def _hardware() -> str:
    processor = platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            processor = found[1]
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{os.cpu_count()} cores ({processor}) with {memory:.0f} GiB, "
        f"{platform.system()} and Python {platform.python_version()}"
    )
