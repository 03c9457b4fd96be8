"""The commands and their flags."""

from __future__ import annotations

import argparse
from typing import NoReturn

from diag_cli.terminal import escape

_EXIT_STATUS = (
    "exit status: 0 healthy, 1 a link failed, 2 wrong usage or input, "
    "3 inconclusive or no controller"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(escape(message))


def parser() -> argparse.ArgumentParser:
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

    _planning(command("plan", "plan", "plan a topology file, with no controller"))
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
