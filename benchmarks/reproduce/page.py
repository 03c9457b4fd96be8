"""A Markdown page whose measured figures stand between markers, one pair for each part."""

from __future__ import annotations

import os
import platform
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.reproduce.plot import Plot
from diag_core.errors import InputError


class Target(NamedTuple):
    """The command prints whether it is met. The page has only its `fact`, if it has one."""

    claim: str
    measured: str
    met: bool
    fact: str = ""  # a sentence, for a figure that no table holds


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


def command_line(parser: ArgumentParser, args: Namespace, part: str) -> str:
    """What repeats one part. `ZOO` stands for the folder, which differs between machines."""
    words = [parser.prog, "--only", part]
    for name, value in vars(args).items():
        if name != "only" and value != parser.get_default(name):
            values = ["ZOO"] if name == "zoo" else value if isinstance(value, list) else [value]
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
    return " ".join(words)


class Page:
    def __init__(self, path: Path, parts: Iterable[str]) -> None:
        """Check the markers now, and not after minutes of measuring."""
        self._path = path
        for part in parts:
            self._around(part)

    def put(self, part: str, section: Section, seconds: float, command: str) -> str:
        """Replace one part's figures and plot. Return its text, and how the targets fared."""
        image = f"img/evaluation-{part}.svg"
        section.plot.save(self._path.parent / image)
        before, after = self._around(part)
        # The top of the page names the machine, so only another one needs naming here.
        is_named = _hardware() in " ".join(before.partition("\n## ")[0].split())
        machine = "" if is_named else f", on {_hardware()}"
        blocks = [
            *section.blocks,
            "\n".join(f"- {target.fact}" for target in section.targets if target.fact),
            f"![{section.plot.title}]({image})",
            f"Made by `{command}` in {seconds:,.0f} s{machine}.",
        ]
        text = "\n\n".join(filter(None, blocks))
        self._path.write_text(f"{before}\n\n{text}\n\n{after}", encoding="utf-8")
        targets = [(t.claim, t.measured, "yes" if t.met else "**no**") for t in section.targets]
        return f"{text}\n\n{table(['target', 'measured', 'met'], targets)}"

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
