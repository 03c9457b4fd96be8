"""The commands that put one question to a running controller."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from diag_cli import exits, reports
from diag_cli.client import Client
from diag_cli.names import Names
from diag_cli.reports import Answer
from diag_cli.terminal import complain, counted, progress, say, say_json
from diag_core.errors import InputError
from diag_core.formats import link_from_json, topology_from_json
from diag_core.topology import Link


def verify(args: Namespace) -> int:
    return _diagnose(args, {})


def localize(args: Namespace) -> int:
    return _diagnose(args, {"strategy": args.strategy, "m": args.m})


def measure(args: Namespace) -> int:
    client = Client.from_arguments(args)
    links = None
    if args.link:
        names = Names(topology_from_json(client.get("/diag/topology")))
        links = [link.to_json() for link in sorted({names.find_arc(t).link for t in args.link})]
    answer = _work(client, "measure", {"samples": args.samples, "links": links})
    return _show(args, client, answer, lambda: reports.measurement(answer, client.names()))


def status(args: Namespace) -> int:
    client = Client.from_arguments(args)
    answer = client.get("/diag/status")
    with client.reading():
        links = client.get("/diag/links")["links"] if answer["plan_id"] else []
        try:
            peers = client.get("/diag/peers")["peers"]
        except (exits.NoAnswer, InputError) as error:
            complain(f"warning: the peers could not be asked: {error}")
            peers = []
    whole = {**answer, "link_states": links, "peers": peers}
    return _show(args, client, whole, lambda: reports.status(answer, links, peers, client.names()))


def purge(args: Namespace) -> int:
    client = Client.from_arguments(args)
    with progress(lambda: "waiting for the switches"):
        answer = client.request("PUT" if args.undo else "DELETE", "/diag/rules")
    with client.reading():
        done = answer["switches"] and not answer["unconfirmed"]
        _print(args, answer, lambda: reports.rules(answer, args.undo, client.names()))
    return exits.HEALTHY if done else exits.INCONCLUSIVE


def _diagnose(args: Namespace, options: dict[str, object]) -> int:
    client = Client.from_arguments(args)
    answer = _work(client, args.command, {**options, "steps": args.steps or None})
    excused = _under_maintenance(client, answer) if args.ignore_maintenance else set()
    with client.reading():
        if excused and args.command == "verify" and _status_without(answer, excused) != "failed":
            # It stopped at the first failure, and the other links are what is asked about.
            answer = _work(client, "localize", {"steps": args.steps or None})
        status = _status_without(answer, excused) if excused else answer["status"]

    def report() -> Iterator[str]:
        names = Names() if answer["status"] == "healthy" and not args.steps else client.names()
        if answer.get("steps"):
            yield from _steps(client, answer, names)
        yield from reports.verdict(answer, names)
        if status != answer["status"]:
            yield from ("", f"{status}, apart from the links under maintenance")

    with client.reading():
        exit_status = exits.OF_STATUS[status]
        _print(args, answer, report)
    return exit_status


def _under_maintenance(client: Client, answer: Answer) -> set[Link]:
    with client.reading():
        if answer["status"] == "healthy" or not answer["plan_id"]:
            return set()
        return {link_from_json(k) for k in client.get("/diag/links")["links"] if k["maintenance"]}


def _status_without(answer: Answer, excused: set[Link]) -> str:
    """A link that a failure under maintenance hides is still not known to work."""
    failed = set(map(link_from_json, answer["failed_links"]))
    unsure = set(map(link_from_json, [*answer["unobserved_links"], *answer.get("lossy_links", [])]))
    if failed - excused:
        return "failed"
    if unsure - excused:
        return "inconclusive"
    return "healthy" if failed or unsure else str(answer["status"])


def _steps(client: Client, answer: Answer, names: Names) -> Iterable[str]:
    from diag_cli.steps import tell
    from diag_core.plan import plan_from_json

    try:
        plan = plan_from_json(client.get("/diag/plan"))
        if plan.plan_id == answer["plan_id"]:
            return tell(answer["steps"], plan, names)
        cause = "the plan has changed since the search"
    except (exits.NoAnswer, InputError) as error:
        cause = str(error)
    complain(f"warning: the steps cannot be shown: {cause}")
    return []


def _work(client: Client, kind: str, options: dict[str, object]) -> dict[str, Any]:
    def describe() -> str:
        try:
            with client.reading():
                running = client.get("/diag/status")["running"]
                sent = [job["probes"] for job in running if job["kind"] == kind]
                return f"{kind}: {counted(sent[-1], 'probe')} sent" if sent else f"{kind}: waiting"
        except (exits.NoAnswer, InputError):
            return f"{kind}: the controller is not answering"

    body = {key: value for key, value in options.items() if value is not None}
    with progress(describe):
        # Many a server says {"status": "healthy"}; that alone is no verdict on a network.
        return client.request("POST", f"/diag/{kind}", body, needs=("probes", "elapsed_ms"))


def _show(
    args: Namespace, client: Client, answer: Answer, report: Callable[[], Iterable[str]]
) -> int:
    with client.reading():
        exit_status = exits.OF_STATUS[answer["status"]]
        _print(args, answer, report)
    return exit_status


def _print(args: Namespace, answer: Answer, report: Callable[[], Iterable[str]]) -> None:
    if args.json:
        say_json(answer)
    else:
        say(*report())
