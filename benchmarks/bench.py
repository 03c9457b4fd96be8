"""`make bench`: measure ringdiag on Open vSwitch, and put the figures into docs/benchmarks.md."""

from __future__ import annotations

import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from time import monotonic

from benchmarks import install
from benchmarks.live import cost, detection, flow_cache, grey, interval, load, outage, scale, soak
from benchmarks.live.setting import NETWORKS, Setting, pick
from benchmarks.reproduce.page import Page, Section, command_line
from benchmarks.reproduce.zoo import from_folder, from_topohub
from benchmarks.trace import speed
from diag_core.errors import InputError
from diag_core.topology import Topology
from mininet_topos.testbed import BedError, unavailable

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
PARTS: dict[str, Callable[[Setting, Namespace], Section]] = {
    "detection": lambda setting, args: detection.measure(setting, args.trials, args.lldp_trials),
    "scale": lambda setting, args: scale.measure(setting, _cogentco(args.zoo), args.trials),
    "outage": lambda setting, args: outage.measure(setting, args.trials),
    "load": lambda setting, args: load.measure(setting, -(-args.trials // 4)),
    "cost": lambda setting, args: cost.measure(setting, args.seconds),
    "cache": lambda setting, args: flow_cache.measure(),
    "soak": lambda setting, args: soak.measure(setting, 60 * args.minutes, os.cpu_count() or 1),
    "grey": lambda setting, args: grey.measure(setting, args.trials),
    "interval": lambda setting, args: interval.measure(setting, args.trials),
    "trace": lambda setting, args: speed.measure(setting, args.trials),
    "install": lambda setting, args: install.measure(),
}


def main(argv: Sequence[str] | None = None, page_path: Path = PAGE) -> int:
    """Exit with 1 after a wrong verdict or a miss. A missed target is a result, and is printed."""
    parser = _parser()
    args = parser.parse_args(argv)
    try:
        page = Page(page_path, args.only)
        with TemporaryDirectory() as scratch:
            zoo = from_folder(args.zoo) if args.zoo else from_topohub(Path(scratch))
            networks = pick(zoo, args.networks)
    except InputError as error:
        parser.error(str(error))
    if reason := unavailable():
        parser.error(f"the test bed cannot start: {reason}")
    setting = Setting(networks, zoo.source, Path(mkdtemp(prefix="ringdiag-bench-")), args.seed)
    print(f"Logs and fault schedules are kept in {setting.evidence}", file=sys.stderr)
    faults = [
        _run(part, page, partial(PARTS[part], setting, args), command_line(parser, args, part))
        for part in args.only
    ]
    return 1 if any(faults) else 0


def _run(part: str, page: Page, measure: Callable[[], Section], command: str) -> Sequence[str]:
    print(f"Running the part `{part}`...", file=sys.stderr, flush=True)
    began = monotonic()
    try:
        section = measure()
    except (BedError, OSError) as error:
        faults: Sequence[str] = [f"it broke off: {error}"]
    else:
        faults = section.faults
        print(page.put(part, section, monotonic() - began, command), flush=True)
    for fault in faults:
        print(f"fault in `{part}`: {fault}", file=sys.stderr)
    return faults


def _cogentco(zoo: Path | None) -> Topology | None:
    networks = from_folder(zoo).networks if zoo else ()
    return next((each.topology for each in networks if each.file.stem == "Cogentco"), None)


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="python -m benchmarks.bench", description=__doc__)
    add = parser.add_argument
    add("--zoo", type=Path, metavar="FOLDER", help="the Zoo's GraphML files (default: topohub's)")
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run (default: all)")
    add("--networks", nargs="+", choices=NETWORKS, default=NETWORKS, help="default: both")
    add("--seed", type=int, default=1, help="for links, moments and faults (default: 1)")
    for flag, kind, default, meaning in [
        ("--trials", int, 20, "trials in each row of a part that has them"),
        ("--lldp-trials", int, 5, "cuts for LLDP, which needs up to a minute for each"),
        ("--seconds", float, 30, "the length of each row of `cost`"),
        ("--minutes", float, 20, "the length of `soak`"),
    ]:
        text = f"{meaning} (default: {default})"
        add(flag, type=partial(_positive, kind), default=default, metavar="N", help=text)
    return parser


def _positive(kind: Callable[[str], float], text: str) -> float:
    with suppress(ValueError):
        if 0 < (value := kind(text)) < inf:
            return value
    noun = "a whole number" if kind is int else "a number"
    raise ArgumentTypeError(f"expected {noun} above 0, not {text!r}")


if __name__ == "__main__":
    sys.exit(main())
