"""The controller's answers, as lines for people. The simulator's have the same shape."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from diag_cli.names import Names
from diag_cli.terminal import counted, table

Answer = Mapping[str, Any]

_MOST_LISTED = 20  # of the links whose state is not known; failed ones are all listed
_DIRECTIONS = {"both": "both ways", "src_to_dst": "one way", "unknown": "not known"}


def verdict(answer: Answer, names: Names) -> Iterator[str]:
    failed, unobserved = answer.get("failed_links", []), answer.get("unobserved_links", [])
    yield _headline(answer)
    if failed:
        rows = [(names.link(link), _direction(link), link.get("reason", "")) for link in failed]
        yield from _section(("FAILED LINK", "DIRECTION", "REASON"), rows)
    if unobserved:
        yield from _section(
            ("UNOBSERVED LINK",), [(names.link(link),) for link in unobserved], True
        )
    yield from _suspects(answer, names)


def measurement(answer: Answer, names: Names) -> Iterator[str]:
    yield _headline(answer)
    rows = [
        (
            names.link(link),
            link["state"],
            _figure(link["loss"], ".1%"),
            " to ".join(f"{bound:.1%}" for bound in link.get("loss_interval") or []) or "-",
            _figure(link["rtt_ms"], ".2f"),
            link.get("samples", "-"),
        )
        for link in answer["links"]
    ]
    yield from _section(("LINK", "STATE", "LOSS", "95% INTERVAL", "RTT MS", "SAMPLES"), rows)


def status(
    answer: Answer, links: Sequence[Answer], peers: Sequence[Answer], names: Names
) -> Iterator[str]:
    yield _headline(answer)
    yield from table(_overview(answer, names), indent="  ")

    header = ("LINK", "STATE", "SINCE", "REASON")
    notable = [k for k in links if k["state"] != "healthy" or k["maintenance"] or k["flapping"]]
    for unknown in (False, True):
        chosen = [link for link in notable if (link["state"] == "unknown") == unknown]
        yield from _section(header, [_link_row(link, names) for link in chosen], unknown)
    yield from _suspects(answer, names)

    waiting = [switch for switch in answer["switches"] if switch["state"] != "ready"]
    rows = [(names.switch(s["dpid"]), s["state"], s.get("reason", "")) for s in waiting]
    yield from _section(("SWITCH", "STATE", "REASON"), rows)
    cables = [
        (names.link(each["found"]), ", ".join(map(names.link, each["expected"])) or "no link")
        for each in answer.get("miswiring", [])
    ]
    yield from _section(("MISWIRED CABLE", "EXPECTED"), cables)
    yield from _section(("PEER", "STATE"), [(peer["url"], _peer_state(peer)) for peer in peers])
    for kind in ("error", "warning"):
        yield from _section((kind.upper(),), [(text,) for text in answer[f"{kind}s"]])


def event(answer: Answer, names: Names) -> str:
    if "link" in answer:
        subject = names.link({**answer["link"], "direction": answer.get("direction")})
    else:
        subject = names.switch(answer["dpid"]) if "dpid" in answer else answer.get("plan_id", "")
    words = [_moment(answer["time"], "milliseconds"), answer["type"], subject, answer.get("reason")]
    return "  ".join(word for word in words if word)


def rules(answer: Answer, installed: bool, names: Names) -> Iterator[str]:
    switches = counted(len(answer["switches"]), "switch")
    if installed:
        yield f"installed the rules on {switches}"
    else:
        yield f"removed the rules from {switches}; `ringdiag purge --undo` installs them again"
    if answer["unconfirmed"]:
        yield f"not confirmed by {names.switches(answer['unconfirmed'])}"
    elif not answer["switches"]:
        yield "the controller has no switch"


def _headline(answer: Answer) -> str:
    costs = [
        counted(answer[f"{noun}s"], noun) for noun in ("probe", "round") if f"{noun}s" in answer
    ]
    if "elapsed_ms" in answer:
        costs.append(f"{answer['elapsed_ms']:.1f} ms")
    cost = f" ({', '.join(costs)})" if costs else ""
    return f"{answer['status']}{cost}" + (f": {answer['reason']}" if answer.get("reason") else "")


def _overview(answer: Answer, names: Names) -> Iterator[tuple[str, str]]:
    domain, plan = answer["domain"], answer["plan"]
    yield "ready", "yes" if answer["ready"] else "no"
    if plan:
        size = f"{counted(plan['switches'], 'switch')}, {counted(plan['links'], 'link')}"
        yield "plan", f"{plan['plan_id']} ({size}, ring length {plan['ring_length']})"
    else:
        yield "plan", "none yet"
    many = len(domain) > _MOST_LISTED
    yield "domain", counted(len(domain), "switch") if many else names.switches(domain) or "empty"
    states = [f"{count} {state}" for state, count in answer["links"].items() if count]
    yield "links", ", ".join(states) or "none"
    if "monitor_interval" in answer:
        interval = answer["monitor_interval"]
        yield "monitor", f"every {interval:g} s" if interval else "off"


def _link_row(link: Answer, names: Names) -> tuple[str, ...]:
    state = [link["state"], *(mark for mark in ("maintenance", "flapping") if link[mark])]
    since = _moment(link["since"], "seconds")
    return names.link(link), ", ".join(state), since, link.get("reason", "")


def _peer_state(peer: Answer) -> str:
    if not peer["reachable"]:
        return f"unreachable: {peer['error']}" if peer.get("error") else "unreachable"
    if peer["same_plan"]:
        return "has confirmed the same plan"
    return f"has not confirmed this plan; it has {peer.get('plan_id') or 'none'}"


def _suspects(answer: Answer, names: Names) -> Iterator[str]:
    rows = [(names.switch(dpid),) for dpid in answer.get("suspect_switches", [])]
    return _section(("SUSPECT SWITCH",), rows)


def _section(
    header: Sequence[str], rows: Sequence[Sequence[object]], shorten: bool = False
) -> Iterator[str]:
    shown = rows[:_MOST_LISTED] if shorten else rows
    if shown:
        yield ""
        yield from table([header, *shown])
    if len(shown) < len(rows):
        yield f"and {len(rows) - len(shown)} more; --json lists them all"


def _direction(link: Answer) -> str:
    return _DIRECTIONS.get(link["direction"]) or link["direction"]


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _moment(seconds: float, precision: str) -> str:
    return datetime.fromtimestamp(seconds).isoformat(" ", precision)
