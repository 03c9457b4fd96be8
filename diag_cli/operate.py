"""The commands of day-to-day work: links, reports, events, maintenance, names and forgetting."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterable
from contextlib import suppress
from urllib.parse import urlencode

from diag_cli import exits, link_reports, reports
from diag_cli.client import Client
from diag_cli.names import Names
from diag_cli.reports import Answer
from diag_cli.terminal import complain, progress, say, say_json
from diag_cli.times import moment
from diag_core.errors import InputError
from diag_core.formats import topology_from_json
from diag_core.report_csv import report_csv
from diag_core.topology import Port, parse_dpid
from diag_core.topology.values import parse_port


def links(args: Namespace) -> int:
    client = Client.from_arguments(args)
    none = f"no link is {' or '.join(args.state or ())}"
    return _list(args, client, lambda link: not args.state or link["state"] in args.state, none)


def history(args: Namespace) -> int:
    client = Client.from_arguments(args)
    names = _names(client)
    answer = client.get(path_of(find_link(client, names, args.link)))
    return show(args, client, answer, lambda: link_reports.history(answer, names))


def report(args: Namespace) -> int:
    if args.csv and args.json:
        raise InputError("give --csv or --json, not both")
    client = Client.from_arguments(args)
    period = {key: getattr(args, key) for key in ("since", "until")}
    given = {key: value for key, value in period.items() if value is not None}
    answer = client.get(f"/diag/report?{urlencode(given)}")
    with client.reading():
        if args.since is not None and answer["since"] > args.since + 1:
            complain(f"warning: no history is kept from before {moment(answer['since'])}")
    if args.csv:
        return show(args, client, answer, lambda: report_csv(answer["links"]))
    return show(args, client, answer, lambda: link_reports.report(answer, client.names()))


def events(args: Namespace) -> int:
    client = Client.from_arguments(args)
    query = {**event_query(client, args), "since": args.since, "until": args.until}
    given = {
        key: value for key, value in (query | {"limit": args.last}).items() if value is not None
    }
    answer = client.get(f"/diag/events?{urlencode(given)}")

    def report() -> list[str]:
        names = client.names()
        return [reports.event(event, names) for event in answer["events"]]

    return show(args, client, answer, report)


def event_query(client: Client, args: Namespace) -> dict[str, object]:
    """The flags `--type`, `--link` and `--switch`, as parameters of /diag/events."""
    query: dict[str, object] = {"type": ",".join(args.type)} if args.type else {}
    if args.link is not None:
        end = find_link(client, client.names(), args.link, or_any_port=True)
        query["link"] = f"{end.dpid:#x}:{end.port}"
    if args.switch is not None:
        query["dpid"] = hex(_switch(client.names(), args.switch))
    return query


def maintenance(args: Namespace) -> int:
    terms = {key: getattr(args, key) for key in ("seconds", "note")}
    terms = {key: value for key, value in terms.items() if value is not None}
    if args.end and terms:
        raise InputError("--end takes neither --for nor --note")
    when = {} if args.at is None else {"at": args.at}
    if args.target is None and (args.end or terms or when):
        raise InputError("name a switch, or a link as DPID:PORT")
    client = Client.from_arguments(args)
    if args.target is None:
        return _list_maintenance(args, client)
    names = _names(client)
    is_switch = names.is_switch(args.target)
    target = names.find_switch(args.target) if is_switch else find_link(client, names, args.target)
    path = f"{path_of(target)}/maintenance"
    if args.end:
        answer = client.request("DELETE", f"{path}?{urlencode(when)}" if when else path)
    else:
        answer = client.request("PUT", path, terms | when or None)
    return _changed(args, client, answer, lambda: link_reports.maintenance(answer, names, args.end))


def name(args: Namespace) -> int:
    if (args.name is None) != args.clear:
        raise InputError("give either the new name or --clear")
    client = Client.from_arguments(args)
    dpid = _switch(client.names(), args.switch)
    method, body = ("DELETE", None) if args.clear else ("PUT", {"name": args.name})
    answer = _change(client, method, f"{path_of(dpid)}/name", body)
    words = f"is named {answer['name']}" if "name" in answer else "has no name"
    return _changed(args, client, answer, lambda: [f"switch {Names().switch(dpid)} {words}"])


def forget(args: Namespace) -> int:
    client = Client.from_arguments(args)
    end = (
        None
        if args.link is None
        else find_link(client, client.names(), args.link, or_any_port=True)
    )
    with progress(lambda: "waiting for the new plan"):
        answer = _change(client, "DELETE", path_of(end) if end else "/diag/topology")
    return _changed(args, client, answer, lambda: link_reports.forgotten(answer, end))


def _list(args: Namespace, client: Client, wanted: Callable[[Answer], bool], none: str) -> int:
    with client.reading():
        every = client.get("/diag/links")["links"]
        chosen = list(filter(wanted, every))

    def report() -> list[str]:
        if not every:
            return [client.get("/diag/status").get("reason", "the topology has no link")]
        return link_reports.links(chosen, client.names()) if chosen else [none]

    return show(args, client, {"links": chosen}, report)


def _list_maintenance(args: Namespace, client: Client) -> int:
    with client.reading():
        every = client.get("/diag/links")["links"]
        chosen = [link for link in every if link["maintenance"]]
        later = [link for link in every if "maintenance_scheduled" in link]

    def lines() -> list[str]:
        names = client.names()
        now = link_reports.links(chosen, names) or ["no link is under maintenance"]
        return [*now, *link_reports.scheduled(later, names)]

    return show(args, client, {"links": chosen} | ({"scheduled": later} if later else {}), lines)


def _names(client: Client) -> Names:
    return Names(topology_from_json(client.get("/diag/topology")))


def find_link(client: Client, names: Names, text: str, or_any_port: bool = False) -> Port:
    """One end of the link that the text names, which may be the name of a port.

    With `or_any_port`, a DPID:PORT that the topology lacks is left for the controller to judge.
    """
    try:
        return names.find_arc(text).src
    except InputError:
        with client.reading():
            ends = [
                Port(**link[side])
                for link in client.get("/diag/links")["links"]
                for side in ("src", "dst")
                if link.get(f"{side}_port_name") == text
            ]
        if len(ends) > 1:
            raise InputError(f"several switches have a port {text!r}; use DPID:PORT") from None
        if ends:
            return ends[0]
        switch, colon, port = text.rpartition(":")
        if or_any_port and colon:
            with suppress(InputError):
                return Port(_switch(names, switch), parse_port(port))
        raise


def _switch(names: Names, text: str) -> int:
    """A switch that the topology lacks is known by its dpid alone."""
    if not names.is_switch(text):
        with suppress(InputError):
            return parse_dpid(text)
    return names.find_switch(text)


def path_of(target: Port | int) -> str:
    """In hex, because a decimal dpid of 16 digits would be read as hex."""
    if isinstance(target, Port):
        return f"/diag/links/{target.dpid:#x}/{target.port}"
    return f"/diag/switches/{target:#x}"


def _change(client: Client, method: str, path: str, body: object = None) -> Answer:
    try:
        return client.request(method, path, body)
    except exits.NotFound as error:
        raise InputError(error.words) from None


def _changed(
    args: Namespace, client: Client, answer: Answer, report: Callable[[], Iterable[str]]
) -> int:
    with client.reading():
        for warning in answer.get("warnings", ()):
            complain(f"warning: {warning}")
    return show(args, client, answer, report)


def show(
    args: Namespace, client: Client, answer: Answer, report: Callable[[], Iterable[str]]
) -> int:
    with client.reading():
        if args.json:
            say_json(answer)
        else:
            say(*report())
    return exits.HEALTHY
