"""`make reproduce`: measure each part, and put its figures into docs/evaluation.md."""

from __future__ import annotations

import sys
import time
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.reproduce import failures, latency, rules, scale
from benchmarks.reproduce.page import Page, Section, command_line
from benchmarks.reproduce.zoo import Zoo, from_folder, from_topohub
from diag_core.errors import InputError

PAGE = Path(__file__).parents[2] / "docs" / "evaluation.md"
PARTS: dict[str, Callable[[Zoo], Section]] = {
    "rules": rules.measure,
    "failures": failures.measure,
    "latency": lambda _: latency.measure(),
    "scale": lambda _: scale.measure(),
}


def main(argv: Sequence[str] | None = None, page_path: Path = PAGE) -> int:
    """Exit with 1 after a wrong verdict. A missed target is a result, and is printed."""
    parser = ArgumentParser(prog="python -m benchmarks.reproduce", description=__doc__)
    parser.add_argument(
        "--zoo",
        type=Path,
        metavar="FOLDER",
        help="the Topology Zoo's GraphML files (default: the networks of the topohub package)",
    )
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run (default: all)"
    )
    args = parser.parse_args(argv)
    with TemporaryDirectory() as scratch:
        try:
            page = Page(page_path, args.only)
            zoo = from_folder(args.zoo) if args.zoo else from_topohub(Path(scratch))
            faults = [_run(part, zoo, page, command_line(parser, args, part)) for part in args.only]
        except InputError as error:
            parser.error(str(error))
    return 1 if any(faults) else 0


def _run(part: str, zoo: Zoo, page: Page, command: str) -> Sequence[str]:
    print(f"Measuring the part `{part}`...", file=sys.stderr, flush=True)
    start = time.monotonic()
    section = PARTS[part](zoo)
    print(page.put(part, section, time.monotonic() - start, command), flush=True)
    for fault in section.faults:
        print(f"wrong verdict: {fault}", file=sys.stderr)
    return section.faults


if __name__ == "__main__":
    sys.exit(main())
