"""The commands and their flags."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import NoReturn

from diag_cli.terminal import escape

DEFAULT_URL = "http://127.0.0.1:8080"

_EXIT_STATUS = (
    "exit status: 0 healthy, 1 a link failed, 2 wrong usage or input, "
    "3 inconclusive or no controller"
)
_LONGEST_TIMEOUT = 86400


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(escape(message))


def parser() -> argparse.ArgumentParser:
    """Each command is the function of that name in `module`."""
    root = _Parser(
        prog="ringdiag",
        description="Locate failed links in an OpenFlow 1.3 network.",
        epilog=_EXIT_STATUS,
        allow_abbrev=False,
    )
    commands = root.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(module=module)
        added.add_argument("--json", action="store_true", help="print JSON")
        return added

    commands.add_parser("run", help="start the controller, with Ryu's flags and any apps")

    plan = command("plan", "plan", "plan a topology file, with no controller")
    _planning(plan)
    _exports(plan)

    simulate = command("simulate", "simulate", "cut links in a simulated network and find them")
    _planning(simulate)
    _cuts(simulate)
    _strategy(simulate)

    verify = command("verify", "remote", "ask whether every link works")
    localize = command("localize", "remote", "name the failed links")
    _strategy(localize)
    for each in (verify, localize):
        each.add_argument("--steps", action="store_true", help="show each round's probes")
        _connection(each, timeout=120)

    measure = command("measure", "remote", "estimate each link's loss and round-trip time")
    measure.add_argument("--samples", type=int, metavar="N", help="probes a link (default 200)")
    measure.add_argument(
        "--link", action="append", default=[], help="only this link: A,B or A:PORT; may be repeated"
    )
    _connection(measure, timeout=900)

    _connection(command("status", "remote", "show what the controller knows"), timeout=15)

    watch = command("watch", "watch", "print events as they happen")
    watch.add_argument("--count", type=_whole(1), metavar="N", help="stop after N events")
    watch.add_argument(
        "--after", type=_whole(0), metavar="ID", help="start after this event; 0 for all history"
    )
    _connection(watch, timeout=30)

    purge = command("purge", "remote", "remove ringdiag's rules from the controller's switches")
    purge.add_argument("--undo", action="store_true", help="install the rules again")
    _connection(purge, timeout=120)
    return root


def _planning(command: argparse.ArgumentParser) -> None:
    """A flag that is not given is None, so that a saved plan's option can stand."""
    add = command.add_argument
    add("file", metavar="FILE", help="a topology file or a saved plan")
    add("--mode", metavar="M", help="symmetric (the default) or asymmetric")
    add("--walk", metavar="W", help="shortest (the default) or fewest-rules")
    add("--exhaustive", action="store_const", const=True, help="add the source-routing rules")
    add(
        "--no-both-directions",
        dest="both_directions",
        action="store_const",
        const=False,
        help="leave out the second set of bounce-back rules",
    )


def _exports(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--save", type=_path, metavar="PATH", help="save the plan")
    add("--svg", type=_path, metavar="PATH", help="draw the ring")
    add("--flows", type=_path, metavar="FOLDER", help="write each switch's flows for ovs-ofctl")
    add(
        "--guard-ports",
        metavar="PORTS",
        help="with --flows: drop probes from those of these ports that have no link, "
        "as in 1-48,local",
    )


def _cuts(command: argparse.ArgumentParser) -> None:
    for flag, metavar, summary in (
        ("--cut", "LINK", "cut the link A,B or A:PORT; a switch is a name or a dpid"),
        ("--cut-one-way", "LINK", "cut only the direction that leaves A"),
        ("--domain", "SWITCHES", "the controller's switches, as in A,B,C (default: all)"),
    ):
        command.add_argument(flag, action="append", default=[], metavar=metavar, help=summary)


def _strategy(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--strategy", metavar="S", help="binary, parallel (the default) or exhaustive")
    add("-m", type=int, metavar="N", help="probes a round, for the parallel strategy")


def _connection(command: argparse.ArgumentParser, timeout: int) -> None:
    add = command.add_argument
    add("--url", help=f"the controller (default: $RINGDIAG_URL, or else {DEFAULT_URL})")
    add("--token-file", metavar="PATH", help="holds the token (default: $RINGDIAG_TOKEN)")
    add(
        "--timeout",
        type=_seconds,
        default=timeout,
        metavar="SECONDS",
        help="how long the controller may be silent (default %(default)s)",
    )


def _whole(least: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return number


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) <= _LONGEST_TIMEOUT:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0, up to {_LONGEST_TIMEOUT}")


def _path(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return text
