"""`ringdiag plan`: from a file to a plan and its figures."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import asdict, fields
from typing import Any

from diag_cli import exits
from diag_cli.forecast import advice, forecast
from diag_cli.terminal import complain, progress, say, say_json, table
from diag_core.control.settings import Settings
from diag_core.errors import InputError, PlanError
from diag_core.formats import read_file
from diag_core.formats.text import file_name
from diag_core.plan import Options, Plan, make_plan, parse_network

_USUAL_HOP_MS = 0.2


def plan(args: Namespace) -> int:
    if args.guard_ports is not None and not args.flows:
        raise InputError("--guard-ports goes with --flows")
    if args.hop_ms is not None and not 0 < args.hop_ms <= 1000:
        raise InputError(f"--hop-ms is above 0 and at most 1000, not {args.hop_ms:g}")
    planned = load_plan(args)
    with progress(lambda: "compiling the rules"):
        summary = planned.summary
    written = []
    if args.save or args.svg or args.flows:
        from diag_cli.export import export

        with progress(lambda: "writing the files"):
            written = export(planned, args)
    if not args.json:
        say(*describe(summary), *_expectation(planned, args.hop_ms or _USUAL_HOP_MS), *written)
    elif args.hop_ms:
        seconds = forecast(planned, args.hop_ms / 1000, Settings()).seconds
        say_json({**summary, "detection_ms": round(1000 * seconds)})
    else:
        say_json(summary)
    return exits.HEALTHY


def load_plan(args: Namespace) -> Plan:
    """Plan the file with the options given. A saved plan is taken as it is."""
    given = {f.name: value for f in fields(Options) if (value := getattr(args, f.name)) is not None}
    options = Options(**given)
    with progress(lambda: "reading the file"):
        network = parse_network(read_file(args.file), args.file)
    topology = network.topology if isinstance(network, Plan) else network
    for warning in topology.warnings:
        complain(f"warning: {warning}")
    try:
        if isinstance(network, Plan):
            _check_options(network, given)
            return network
        with progress(lambda: f"planning {len(topology.links)} links"):
            return make_plan(topology, options)
    except PlanError as error:
        raise PlanError(f"{file_name(args.file)}: {error}") from None


def _check_options(saved: Plan, given: dict[str, object]) -> None:
    for name, value in asdict(saved.options).items():
        if given.get(name, value) != value:
            raise PlanError(
                f"a saved plan keeps its options, and this one has {name} = {str(value).lower()}; "
                "to change that, plan the topology file again"
            )


def _expectation(planned: Plan, hop_ms: float) -> list[str]:
    usual, better = forecast(planned, hop_ms / 1000, Settings()), advice(planned, hop_ms / 1000)
    old, new = asdict(usual.settings), asdict(better.settings)
    (change,) = (f"{name} = {new[name]:g}" for name in new if new[name] != old[name])
    return [
        f"expect a cut to be named in about {_roughly(usual.seconds)}, if the controller owns "
        f"every switch and a hop takes {hop_ms:g} ms (--hop-ms)",
        f"with the setting {change}, about {_roughly(better.seconds)}, for "
        f"{better.probes_a_second:g} probes a second in place of {usual.probes_a_second:g}",
    ]


def _roughly(seconds: float) -> str:
    return f"{round(1000 * seconds, -1):.0f} ms" if seconds < 0.995 else f"{seconds:.1f} s"


def describe(summary: dict[str, Any]) -> list[str]:
    rules = summary["rules"]
    bound = summary["ring_length_bound"]
    shortest = "the shortest" if summary["ring_length"] == bound else f"none is under {bound}"
    rows = [
        ("switches", summary["switches"], ""),
        ("links", summary["links"], ""),
        ("bridges", summary["bridges"], ""),
        ("components", summary["components"], ""),
        ("ring length", summary["ring_length"], shortest),
        ("repeated arcs", summary["repeated_arcs"], ""),
        ("rules to verify", rules["verification"], f"lower bound {summary['lower_bound']}"),
        ("rules to localize", rules["localization"], ""),
    ]
    if summary["both_directions"]:
        rows.append(("rules for both directions", rules["bidirectional"], ""))
    if summary["exhaustive"]:
        rows.append(("source-routing rules", rules["source_routing"], ""))
    title = f"plan {summary['plan_id']}: {summary['mode']} mode, {summary['walk']} walk"
    return [title, *table(rows, indent="  ")]
