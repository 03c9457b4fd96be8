"""Lists of links, their history and their maintenance, as lines for people."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from diag_cli import reports
from diag_cli.names import Names, port_names
from diag_cli.reports import Answer
from diag_cli.terminal import counted, table
from diag_cli.times import duration, moment
from diag_core.topology import Port


def links(chosen: Sequence[Answer], names: Names) -> list[str]:
    return list(reports.link_table(chosen, names))[1:]


def history(answer: Answer, names: Names) -> Iterator[str]:
    observed = f"over {duration(answer['observed_s'])} observed"
    share = answer["availability"]
    facts = [
        ("ports", port_names(answer)),
        ("state", f"{reports.state_words(answer)}, since {moment(answer['since'])}"),
        ("reason", names.in_text(answer.get("reason") or "")),
        ("maintenance", reports.maintenance_terms(answer, names)),
        ("outages", str(answer["outages"])),
        ("downtime", duration(answer["downtime_s"])),
        ("availability", "not yet observed" if share is None else f"{_percent(share)} {observed}"),
    ]
    yield names.link(answer)
    yield from table([fact for fact in facts if fact[1]], indent="  ")
    rows = [
        (
            moment(outage["start"]),
            "not yet" if outage["end"] is None else moment(outage["end"]),
            duration(outage["downtime_s"]),
            duration(gaps) if (gaps := outage.get("unobserved_s")) else "",
            names.in_text(outage["reason"]),
        )
        for outage in answer["recent_outages"]
    ]
    yield from reports.section(("FAILED", "RECOVERED", "DOWNTIME", "NOT OBSERVED", "REASON"), rows)
    if earlier := answer["outages"] - len(rows):
        yield f"and {counted(earlier, 'earlier outage')}"


def report(answer: Answer, names: Names) -> Iterator[str]:
    """The least available links come first."""

    def row(link: Answer) -> tuple[object, ...]:
        share = link["availability"]
        notes = {
            "no longer in the topology": not link["in_topology"],
            "estimated": link["estimated"],
        }
        return (
            names.link(link),
            port_names(link),
            link["outages"],
            duration(link["downtime_s"]),
            duration(link["observed_s"]),
            "not observed" if share is None else _percent(share),
            ", ".join(note for note, applies in notes.items() if applies),
        )

    every = sorted(answer["links"], key=lambda k: (k["availability"] is None, k["availability"]))
    period = f"from {moment(answer['since'])} to {moment(answer['until'])}"
    outages = counted(sum(link["outages"] for link in every), "outage")
    yield f"{counted(len(every), 'link')}, {outages}, {period}"
    header = ("LINK", "PORTS", "OUTAGES", "DOWNTIME", "OBSERVED", "AVAILABILITY", "NOTE")
    yield from reports.section(header, list(map(row, every)))


def scheduled(subjects: Sequence[Answer], names: Names) -> Iterator[str]:
    """The maintenance that waits for these links or switches. A switch's is listed once."""
    rows = {
        (
            moment(window["at"]),
            moment(window["until"]) if "until" in window else "it is ended",
            _subject(window if "dpid" in window else subject, names),
            window.get("note", ""),
        )
        for subject in subjects
        for window in subject.get("maintenance_scheduled", ())
    }
    return reports.section(("SCHEDULED FROM", "UNTIL", "FOR", "NOTE"), sorted(rows))


def maintenance(answer: Answer, names: Names, ended: bool) -> Iterator[str]:
    """The answer is a link, or a switch with its links."""
    is_switch = "dpid" in answer
    subject = _subject(answer, names)
    if not answer["maintenance"]:
        yet = " yet" if "maintenance_scheduled" in answer else ""
        yield f"{subject} is not under maintenance{yet}"
    else:
        still = "still " if ended else ""
        yield f"{subject} is {still}under maintenance {reports.maintenance_terms(answer, names)}"
    if is_switch:
        yield from reports.link_table(answer["links"], names)
    elif ended and "maintenance_dpid" in answer:
        switch = Names().switch(answer["maintenance_dpid"])
        yield f"`ringdiag maintenance {switch} --end` ends that"
    yield from scheduled([answer], names)


def forgotten(answer: Answer, end: Port | None) -> Iterator[str]:
    plan = answer["plan"]
    size = f"the plan has {counted(plan['links'], 'link')}" if plan else "there is no plan"
    if end:
        yield f"forgot the link on port {end.port} of switch {Names().switch(end.dpid)}; {size}"
    elif plan:
        yield f"went back to the topology file; {size}"
    else:
        yield "forgot the topology; discovery starts afresh: see `ringdiag status`"


def _subject(answer: Answer, names: Names) -> str:
    return f"switch {names.switch(answer['dpid'])}" if "dpid" in answer else names.link(answer)


def _percent(share: float) -> str:
    """A link that has been down is never shown as 100%.

    >>> _percent(1), _percent(0.99999999), _percent(0.5)
    ('100%', '99.999%', '50%')
    """
    return f"{100 if share == 1 else min(round(100 * share, 3), 99.999):g}%"
