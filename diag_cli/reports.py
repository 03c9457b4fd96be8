"""The controller's answers, as lines for people. The simulator's have the same shape."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from diag_cli.names import Names, port_names
from diag_cli.terminal import counted, table
from diag_cli.times import moment

Answer = Mapping[str, Any]

_MAX_LISTED = 20  # of the links whose state is not known; failed ones are all listed
_DIRECTIONS = {"both": "both ways", "src_to_dst": "one way", "unknown": "not known"}


def verdict(answer: Answer, names: Names) -> Iterator[str]:
    failed, unobserved = answer.get("failed_links", []), answer.get("unobserved_links", [])
    yield _headline(answer)
    rows = [
        (
            names.link(link),
            _direction(link),
            port_names(link),
            names.in_text(link.get("reason", "")),
            maintenance_terms(link, names),
        )
        for link in failed
    ]
    yield from section(("FAILED LINK", "DIRECTION", "PORTS", "REASON", "MAINTENANCE"), rows)
    lossy = [
        (
            names.link(link),
            _direction(link),
            port_names(link),
            _symptom(link),
            maintenance_terms(link, names),
        )
        for link in answer.get("lossy_links", [])
    ]
    yield from section(("LOSSY LINK", "DIRECTION", "PORTS", "SYMPTOM", "MAINTENANCE"), lossy)
    if unobserved:
        yield from section(("UNOBSERVED LINK",), [(names.link(link),) for link in unobserved], True)
    yield from _suspects(answer, names)


def measurement(answer: Answer, names: Names) -> Iterator[str]:
    yield _headline(answer, answer["links"])
    rows = [
        (
            names.link(link),
            link["state"],
            _figure(link["loss"], ".1%"),
            " to ".join(f"{bound:.1%}" for bound in link.get("loss_interval") or []) or "-",
            _figure(link["rtt_ms"], ".2f"),
            link.get("samples", "-"),
            _symptom(link),
        )
        for link in answer["links"]
    ]
    header = ("LINK", "STATE", "LOSS", "95% INTERVAL", "RTT MS", "SAMPLES", "SYMPTOM")
    yield from section(header, rows)


def status(
    answer: Answer, links: Sequence[Answer], peers: Sequence[Answer], names: Names
) -> Iterator[str]:
    yield _headline(answer, [link for link in links if not link["maintenance"]])
    yield from table(_overview(answer, names), indent="  ")

    notable = [k for k in links if k["state"] != "healthy" or k["maintenance"] or k["flapping"]]
    for unknown in (False, True):
        chosen = [link for link in notable if (link["state"] == "unknown") == unknown]
        yield from link_table(chosen, names, shorten=unknown)
    yield from _suspects(answer, names)

    waiting = [switch for switch in answer["switches"] if switch["state"] != "ready"]
    rows = [(names.switch(s["dpid"]), s["state"], s.get("reason", "")) for s in waiting]
    yield from section(("SWITCH", "STATE", "REASON"), rows)
    cables = [
        (names.link(each["found"]), ", ".join(map(names.link, each["expected"])) or "no link")
        for each in answer.get("miswiring", [])
    ]
    yield from section(("MISWIRED CABLE", "EXPECTED"), cables)
    yield from _controllers(answer, peers, names)
    for kind in ("error", "warning"):
        yield from section((kind.upper(),), [(text,) for text in answer[f"{kind}s"]])
    yield from _next_step(answer, links, names)


def link_table(links: Sequence[Answer], names: Names, shorten: bool = False) -> Iterator[str]:
    rows = [
        (
            names.link(link),
            state_words(link),
            port_names(link),
            moment(link["since"]),
            "" if link["state"] == "healthy" else names.in_text(link.get("reason", "")),
            maintenance_terms(link, names),
        )
        for link in links
    ]
    return section(("LINK", "STATE", "PORTS", "SINCE", "REASON", "MAINTENANCE"), rows, shorten)


def state_words(link: Answer) -> str:
    state = link["state"]
    if state in ("failed", "lossy") and link.get("direction", "unknown") != "unknown":
        state += f" {_direction(link)}"
    return ", ".join([state, *(mark for mark in ("maintenance", "flapping") if link[mark])])


def maintenance_terms(subject: Answer, names: Names) -> str:
    if not subject.get("maintenance"):
        return ""
    until, dpid, note = (subject.get(f"maintenance_{key}") for key in ("until", "dpid", "note"))
    whose = "" if dpid is None else f"with switch {names.switch(dpid)}, "
    return f"{whose}until {moment(until) if until else 'it is ended'}" + (
        f": {note}" if note else ""
    )


def event(answer: Answer, names: Names) -> str:
    if "link" in answer:
        subject = names.link({**answer["link"], "direction": answer.get("direction")})
    else:
        subject = names.switch(answer["dpid"]) if "dpid" in answer else answer.get("plan_id", "")
    ports, until = port_names(answer), answer.get("until")
    words = [
        moment(answer["time"], "milliseconds"),
        answer["type"],
        subject,
        ports and f"({ports})",
    ]
    words += [answer.get("reason"), "at" in answer and f"from {moment(answer['at'])}"]
    words += [until and f"until {moment(until)}", answer.get("note")]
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


def _headline(answer: Answer, links: Sequence[Answer] = ()) -> str:
    """REST's `status` is `failed` for a lossy link too, which would mislead a reader."""
    is_lossy = {link["state"] for link in links} & {"failed", "lossy"} == {"lossy"}
    word = "lossy" if is_lossy and answer["status"] == "failed" else answer["status"]
    costs = [
        counted(answer[f"{noun}s"], noun) for noun in ("probe", "round") if f"{noun}s" in answer
    ]
    if "elapsed_ms" in answer:
        costs.append(f"{answer['elapsed_ms']:.1f} ms")
    cost = f" ({', '.join(costs)})" if costs else ""
    return f"{word}{cost}" + (f": {answer['reason']}" if answer.get("reason") else "")


def _overview(answer: Answer, names: Names) -> Iterator[tuple[str, str]]:
    domain, plan = answer["domain"], answer["plan"]
    yield "ready", "yes" if answer["ready"] else "no"
    if plan:
        size = f"{counted(plan['switches'], 'switch')}, {counted(plan['links'], 'link')}"
        yield "plan", f"{plan['plan_id']} ({size}, ring length {plan['ring_length']})"
    else:
        yield "plan", "none yet"
    yield "domain", _domain(domain, names)
    states = [f"{count} {state}" for state, count in answer["links"].items() if count]
    yield "links", ", ".join(states) or "none"
    if "monitor_interval" in answer:
        interval = answer["monitor_interval"]
        yield "monitor", f"every {interval:g} s" if interval else "off"


def _next_step(answer: Answer, links: Sequence[Answer], names: Names) -> Iterator[str]:
    """Discovery cannot tell a cable that has failed from one that was taken away."""
    failed = [link for link in links if link["state"] == "failed" and not link["maintenance"]]
    if failed and not answer["switches"]:
        yield from ("", "No switch is connected, so these are the states that were last seen.")
    elif answer.get("topology_source") != "discovery":
        return
    elif _is_another_network(answer, links, failed):
        yield ""
        yield (
            "The switches do not match the topology that was discovered. If this is another "
            "network, run `ringdiag forget`."
        )
    elif failed:
        end = min(failed, key=lambda link: not _lacks_port(link))["src"]
        yield ""
        yield (
            f"If a link is gone for good, `ringdiag forget {names.for_shell(end['dpid'])}:"
            f"{end['port']}` removes it."
        )


def _is_another_network(answer: Answer, links: Sequence[Answer], failed: Sequence[Answer]) -> bool:
    """Most links do not work, and most switches are strangers or most failures lack their port.

    An outage leaves the switches and their ports as they were, however many links it takes.
    """
    known = {link[side]["dpid"] for link in links for side in ("src", "dst")}
    strangers = sum(switch["dpid"] not in known for switch in answer["switches"])
    working = sum(link["state"] in ("healthy", "lossy") for link in links)
    return 2 * working < len(links) and (
        2 * strangers > len(answer["switches"]) or 2 * sum(map(_lacks_port, failed)) > len(failed)
    )


def _lacks_port(link: Answer) -> bool:
    return "has no port" in link.get("reason", "")


def _domain(dpids: Sequence[int], names: Names) -> str:
    many = len(dpids) > _MAX_LISTED
    return counted(len(dpids), "switch") if many else names.switches(dpids) or "empty"


def _controllers(answer: Answer, peers: Sequence[Answer], names: Names) -> Iterator[str]:
    """The peers have just been asked, so their answers are fresher than the status."""
    own = answer.get("controllers", [])[:1]
    rows = [
        (
            each.get("controller_id", ""),
            each["url"],
            _domain(each["domain"], names) if "domain" in each else "",
            "this controller" if index < len(own) else _peer_state(each),
        )
        for index, each in enumerate([*own, *peers])
    ]
    yield from section(("CONTROLLER", "URL", "DOMAIN", "STATE"), rows)
    orphans = [(names.switch(dpid),) for dpid in answer.get("switches_without_controller", [])]
    yield from section(("SWITCH WITH NO CONTROLLER",), orphans, shorten=True)


def _peer_state(peer: Answer) -> str:
    if not peer["reachable"]:
        return f"unreachable: {peer['error']}" if peer.get("error") else "unreachable"
    if peer["same_plan"]:
        return "has confirmed the same plan"
    return f"has not confirmed this plan; it has {peer.get('plan_id') or 'none'}"


def _suspects(answer: Answer, names: Names) -> Iterator[str]:
    rows = [(names.switch(dpid),) for dpid in answer.get("suspect_switches", [])]
    return section(("SUSPECT SWITCH",), rows)


def section(
    header: Sequence[str], rows: Sequence[Sequence[object]], shorten: bool = False
) -> Iterator[str]:
    """A table after an empty line. An empty column is left out, and so is an empty table."""
    shown = rows[:_MAX_LISTED] if shorten else rows
    if shown:
        yield ""
        columns = [column for column in zip(header, *shown, strict=True) if set(column[1:]) != {""}]
        yield from table(zip(*columns, strict=True))
    if len(shown) < len(rows):
        yield f"and {len(rows) - len(shown)} more; --json lists them all"


def _direction(link: Answer) -> str:
    return _DIRECTIONS.get(link["direction"]) or link["direction"]


def _symptom(link: Answer) -> str:
    return str(link.get("symptom", {}).get("text", ""))


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
