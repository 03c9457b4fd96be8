"""The commands and their flags."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from diag_cli.terminal import escape, say
from diag_cli.times import read_duration, read_moment, read_start

DEFAULT_URL = "http://127.0.0.1:8080"

_EXIT_STATUS = (
    "exit status: 0 healthy, 1 a link failed, 2 wrong usage or input, "
    "3 inconclusive or no controller"
)
_LONGEST_TIMEOUT = 86400
_UNSET = argparse.SUPPRESS
_LINK = "DPID:PORT, the name of a port, or two switches as A,B"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(escape(message))


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to import

        say(f"ringdiag {version('ringdiag')}")
        parser.exit()


def parser() -> argparse.ArgumentParser:
    """Each command is the function of that name in `module`."""
    root = _Parser(
        prog="ringdiag",
        description="Locate failed links in an OpenFlow 1.3 network.",
        epilog=_EXIT_STATUS,
        allow_abbrev=False,
    )
    root.add_argument("--version", action=_Version, nargs=0, help="print the version")
    # These may stand before the command or after it, so a command gives them no default.
    root.add_argument("--json", action="store_true", help="print JSON")
    _connection_flags(root, None, "the command's own")
    commands = root.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(module=module)
        added.add_argument("--json", action="store_true", default=_UNSET, help="print JSON")
        return added

    commands.add_parser("run", help="start the controller, with Ryu's flags and any apps")
    summary = "fetch Ryu's own apps, such as simple_switch_13 and ofctl_rest"
    install = commands.add_parser("install-ryu-apps", help=summary, description=summary)
    install.set_defaults(module="install", command="install_ryu_apps")

    plan = command("plan", "plan", "plan a topology file, with no controller")
    _planning(plan)
    _exports(plan)
    plan.add_argument(
        "--hop-ms", type=float, metavar="MS", help="a link's mean delay, for the forecast (0.2)"
    )

    simulate = command("simulate", "simulate", "cut links in a simulated network and find them")
    _planning(simulate)
    _cuts(simulate)
    _strategy(simulate)

    verify = command("verify", "remote", "ask whether every link works")
    localize = command("localize", "remote", "name the failed links")
    _strategy(localize)
    for each in (verify, localize):
        each.add_argument("--steps", action="store_true", help="show each round's probes")
        each.add_argument(
            "--ignore-maintenance",
            action="store_true",
            help="leave links under maintenance out of the exit status",
        )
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
    _event_filters(watch)
    _connection(watch, timeout=30)

    _operating(command)
    _tracing(command)

    purge = command("purge", "remote", "remove ringdiag's rules from the controller's switches")
    purge.add_argument("--undo", action="store_true", help="install the rules again")
    _connection(purge, timeout=120)
    return root


def _operating(command: Callable[[str, str, str], argparse.ArgumentParser]) -> None:
    def verb(name: str, summary: str, timeout: int = 15) -> argparse.ArgumentParser:
        _connection(added := command(name, "operate", summary), timeout)
        return added

    verb("links", "list the links, with their states and their ports' names").add_argument(
        "--state",
        action="append",
        choices=("healthy", "failed", "lossy", "unknown"),
        help="only links in this state; may be repeated",
    )
    history = verb("history", "show a link's outages, downtime and availability")
    history.add_argument("link", metavar="LINK", help=_LINK)

    report = verb("report", "show every link's availability over a period of the last 400 days", 60)
    report.add_argument("--csv", action="store_true", help="print CSV, for a spreadsheet")

    _event_filters(events := verb("events", "list past events"))
    for flag in ("--since", "--until"):
        summary = "an age such as 2h, or a local time such as 2027-01-15T08:00"
        for each in (report, events):
            each.add_argument(flag, type=read_moment, metavar="TIME", help=summary)
    events.add_argument("--last", type=_whole(1), metavar="N", help="only the newest N")

    add = verb("maintenance", "raise no alarm for a link, or for a switch's links").add_argument
    summary = f"a switch, or a link: {_LINK}; with none, list what is under maintenance"
    add("target", nargs="?", metavar="SWITCH|LINK", help=summary)
    summary = "end by itself after this long, as in 30m, 2h or 7d"
    add("--for", dest="seconds", type=read_duration, metavar="DURATION", help=summary)
    summary = "start later: a local time such as 22:00 or 2027-01-15T22:00, or a delay such as 2h"
    add("--at", type=read_start, metavar="TIME", help=summary)
    add("--note", metavar="TEXT", help="why, for whoever looks")
    summary = "end it now; with --at, or if none is under way, cancel what is scheduled"
    add("--end", action="store_true", help=summary)

    add = verb("name", "give a switch a name").add_argument
    add("switch", metavar="SWITCH", help="its dpid, or its present name")
    add("name", nargs="?", metavar="NAME")
    add("--clear", action="store_true", help="take the name away")

    forget = verb("forget", "remove a link from the topology, or start the topology afresh", 300)
    summary = f"{_LINK}; with none, the whole topology, with its maintenance"
    forget.add_argument("link", nargs="?", metavar="LINK", help=summary)


def _tracing(command: Callable[[str, str, str], argparse.ArgumentParser]) -> None:
    trace = command("trace", "tracing", "say why one host cannot reach another")
    place = "a host's IP or MAC address, or SWITCH:PORT"
    trace.add_argument("source", metavar="FROM", help=place)
    summary = "likewise; with none, say where the packet ends"
    trace.add_argument("target", nargs="?", metavar="TO", help=summary)
    add = trace.add_mutually_exclusive_group().add_argument
    for protocol in ("tcp", "udp"):
        summary = f"a {protocol.upper()} packet to this port, in place of a ping"
        add(f"--{protocol}", type=_whole(0), metavar="PORT", help=summary)
    add("--arp", action="store_true", help="an ARP request, or IPv6's neighbour solicitation")
    add("--packet", metavar="FIELDS", help="in the syntax of ovs-ofctl, as in tcp,tp_dst=22")
    summary = "the size of the IP packet, for links that lose large ones"
    trace.add_argument("--size", type=_whole(1), metavar="BYTES", help=summary)

    check = command("check", "tracing", "trace every pair of known hosts, and list what is wrong")
    impact = command(
        "impact", "tracing", "say whose traffic crosses a link, and if it is the only way"
    )
    impact.add_argument("link", metavar="LINK", help=_LINK)
    for each, more in ((trace, "every rule"), (check, "every pair"), (impact, "every pair")):
        each.add_argument("-v", "--verbose", action="store_true", help=f"show {more}")
        _connection(each, timeout=120)
    _connection(command("hosts", "tracing", "list the known hosts, and where they are"), timeout=15)


def _event_filters(command: argparse.ArgumentParser) -> None:
    summary = "only events of this type, as in link_failed; may be repeated"
    command.add_argument("--type", action="append", default=[], help=summary)
    about = command.add_mutually_exclusive_group()
    about.add_argument("--link", help=f"only events of this link: {_LINK}")
    about.add_argument("--switch", help="only events of this switch and its links")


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
    command.set_defaults(usual_timeout=timeout)
    _connection_flags(command, _UNSET, str(timeout))


def _connection_flags(command: argparse.ArgumentParser, default: object, timeout: str) -> None:
    add = partial(command.add_argument, default=default)
    add("--url", help=f"the controller (default: $RINGDIAG_URL, or else {DEFAULT_URL})")
    add("--token-file", metavar="PATH", help="holds the token (default: $RINGDIAG_TOKEN)")
    summary = f"how long the controller may be silent (default: {timeout})"
    add("--timeout", type=_seconds, metavar="SECONDS", help=summary)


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
