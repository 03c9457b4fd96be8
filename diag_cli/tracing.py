"""The commands about hosts and their traffic: trace, check, impact and hosts."""

from __future__ import annotations

import shlex
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator

from diag_cli import exits
from diag_cli.client import Client
from diag_cli.names import Names
from diag_cli.operate import find_link, path_of, show
from diag_cli.reports import Answer
from diag_cli.terminal import counted, progress, table
from diag_core.flows.text import show_rule
from diag_core.flows.walk import is_fault

_FIND = "`ringdiag trace A B` finds the two that it names."
_SHOWN = 4  # hosts, pairs or ports in one line, without -v


def trace(args: Namespace) -> int:
    client = Client.from_arguments(args)
    chosen = {
        f"tcp,tp_dst={args.tcp}": args.tcp is not None,
        f"udp,tp_dst={args.udp}": args.udp is not None,
        "arp": args.arp,
    }
    packet = next((text for text, is_given in chosen.items() if is_given), args.packet)
    body = {"from": args.source, "to": args.target, "packet": packet, "size": args.size}
    with progress(lambda: "tracing"):
        answer = client.request("POST", "/diag/trace", body, needs=("verdict", "hops"))
    show(args, client, answer, lambda: trace_lines(answer, args.verbose))
    with client.reading():
        return _exit_status(each["verdict"] for each in (answer, answer.get("reply")) if each)


def check(args: Namespace) -> int:
    client = Client.from_arguments(args)
    with progress(lambda: "tracing every pair of hosts"):
        answer = client.request("POST", "/diag/check", needs=("findings", "causes"))
    show(args, client, answer, lambda: _check_lines(answer, args.verbose))
    with client.reading():
        verdicts = [cause["verdict"] for cause in answer["causes"]]
        return _exit_status(verdicts) if verdicts or answer["verdicts"] else exits.INCONCLUSIVE


def impact(args: Namespace) -> int:
    client = Client.from_arguments(args)
    names = client.names()
    with progress(lambda: "tracing every pair of hosts"):
        answer = client.get(f"{path_of(find_link(client, names, args.link))}/impact")
    return show(args, client, answer, lambda: _impact_lines(answer, names, args.verbose))


def hosts(args: Namespace) -> int:
    client = Client.from_arguments(args)
    answer = client.request("GET", "/diag/hosts", needs=["hosts"])

    def lines() -> list[str]:
        rows = [
            (
                ", ".join(host["addresses"]) or "-",
                host["mac"],
                host["name"],
                f"{host.get('port_name', host['port'])}{'' if host['port_up'] else ' (down)'}",
                f"{_age(time.time() - host['last_seen'])} ago",
            )
            for host in answer["hosts"]
        ]
        return (
            table([("ADDRESS", "MAC", "SWITCH", "PORT", "HEARD"), *rows])
            if rows
            else [f"No host is known yet. {_FIND}"]
        )

    return show(args, client, answer, lines)


def trace_lines(answer: Answer, verbose: bool = False) -> Iterator[str]:
    """If the packet arrives, the first line also says what else fails. Otherwise that follows."""
    reason, reply, arp = answer["reason"], answer.get("reply"), answer.get("arp")
    if answer["verdict"] != "reaches":
        for part in filter(None, (arp, reply)):
            reason = reason.removesuffix(f" {part['reason']}")
    yield from _way(answer, verbose, reason)
    if reply:
        is_needed = is_fault(reply["verdict"]) and not is_fault(answer["verdict"])
        yield ""
        yield from _way(
            reply if verbose or is_needed else {**reply, "hops": []}, verbose, reply["reason"]
        )
    if arp:
        yield from ("", arp["reason"], *_rules(arp["rules"]))
    yield from (f"Note: {note}." for note in answer.get("notes", ()))
    if onward := answer.get("onward"):
        words = ["ringdiag", "trace", onward["from"], *filter(None, [onward["to"]])]
        words += ["--packet", onward["packet"], "--url", onward["url"]]
        yield from ("", "To go on from there:", f"  {shlex.join(words)}")


def _way(way: Answer, verbose: bool, reason: str) -> Iterator[str]:
    yield from (reason, *_rules(way["rules"]))
    if not way["hops"]:
        return
    rows = [
        (
            hop["name"],
            hop.get("in_port_name", hop["in_port"]),
            _out(hop, verbose),
            "; ".join(hop["notes"]),
        )
        for hop in way["hops"]
    ]
    head, *lines = table([("SWITCH", "IN", "OUT", "NOTE"), *rows])
    yield from ("", head)
    for hop, line in zip(way["hops"], lines, strict=True):
        yield line
        if verbose:
            yield from (f"  packet: {hop['packet']}", *_rules(hop["rules"]))


def _out(hop: Answer, verbose: bool) -> str:
    if not hop["outputs"]:
        return "drop" if hop["drops"] else "?"
    return _some([str(each.get("port_name", each["port"])) for each in hop["outputs"]], verbose)


def _rules(rules: Iterable[Answer]) -> Iterator[str]:
    for rule in rules:
        packets = "" if rule["packets"] is None else f", {counted(rule['packets'], 'packet')}"
        yield f"  {show_rule(dict(rule))}   ({_age(rule['age_s'])} old{packets})"


def _check_lines(answer: Answer, verbose: bool) -> Iterator[str]:
    verdicts, causes = answer["verdicts"], answer["causes"]
    if not (verdicts or causes):
        known = "Only one host is known" if answer["hosts"] == 1 else "No two hosts are known"
        yield f"{known}, so there is nothing to check. {_FIND}"
        return
    faulty = sum(count for verdict, count in verdicts.items() if is_fault(verdict))
    counts = [
        (verdicts.get("reaches", 0), "reach"),
        (faulty, "fail"),
        (verdicts.get("controller", 0), "are left to the controller"),
        (verdicts.get("inconclusive", 0), "cannot be told"),
    ]
    told = ", ".join(f"{count:,} {words}" for count, words in counts if count) or "none to try"
    yield f"Pings between {counted(answer['hosts'], 'host')}, each way: {told}."
    listed: dict[int, list[str]] = {}
    for finding in answer["findings"]:
        listed.setdefault(finding["cause"], []).append(f"{finding['from']} > {finding['to']}")
    for number, cause in sorted(enumerate(causes), key=lambda each: -each[1]["count"]):
        yield from ("", f"{cause['verdict']}: {cause['reason']}.", *_rules(cause["rules"]))
        yield f"  {_some(listed.get(number, []), verbose, cause['count'])}"


def _impact_lines(answer: Answer, names: Names, verbose: bool) -> Iterator[str]:
    link, pairs = names.link(answer["link"]), answer["pairs"]
    if answer["splits"]:
        apart = _some([names.switch(dpid) for dpid in answer["cut_off"]], verbose)
        yield f"Without the link {link} the network splits: it cuts off {apart}."
    else:
        yield f"Without the link {link} the network stays in one piece."
    if answer["hosts"] < 2:
        yield "No two hosts are known, so it is not known whose traffic crosses it."
        return
    yield f"The rules send the traffic of {counted(len(pairs), 'pair')} over it" + ".:"[bool(pairs)]
    targets: dict[str, list[str]] = {}
    for pair in pairs:
        targets.setdefault(pair["from"], []).append(pair["to"])
    yield from table(
        ((one, ">", _some(others, verbose)) for one, others in sorted(targets.items())), "  "
    )
    if undecided := answer["undecided"]:
        yield f"For {counted(undecided, 'other pair')} a controller decides, or it is not known."


def _exit_status(verdicts: Iterable[str]) -> int:
    statuses = {
        exits.FAILED
        if is_fault(each)
        else exits.HEALTHY
        if each == "reaches"
        else exits.INCONCLUSIVE
        for each in verdicts
    }
    return exits.FAILED if exits.FAILED in statuses else max(statuses, default=exits.HEALTHY)


def _some(items: list[str], verbose: bool, total: int = 0) -> str:
    shown = items if verbose else items[:_SHOWN]
    more = max(total, len(items)) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")


def _age(seconds: float) -> str:
    """
    >>> _age(-1), _age(59), _age(250), _age(7200), _age(300_000)
    ('0 s', '59 s', '4 min', '2 h', '3 d')
    """
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size:
            return f"{int(seconds // size)} {unit}"
    return f"{max(0, int(seconds))} s"
