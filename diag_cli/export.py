"""The files that `ringdiag plan` writes."""

from __future__ import annotations

import json
import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from diag_cli.flows import flow_files, parse_ports
from diag_cli.terminal import counted
from diag_core.errors import InputError
from diag_core.files import replace_file
from diag_core.formats.text import file_name
from diag_core.plan import Plan, plan_to_json


def export(plan: Plan, args: Namespace) -> list[str]:
    """Write what the flags ask for, and say so. Nothing is written until all of it is made."""
    files: list[tuple[str, str]] = []
    report = []
    if args.save:
        files.append((args.save, json.dumps(plan_to_json(plan)) + "\n"))
        report.append(f"saved the plan as {args.save}")
    if args.svg:
        from diag_cli.drawing import draw

        files.append((args.svg, draw(plan)))
        report.append(f"drew the ring in {args.svg}")
    if args.flows:
        guarded = set() if args.guard_ports is None else parse_ports(args.guard_ports)
        flows = flow_files(plan, guarded)
        files += [(os.path.join(args.flows, name), text) for name, text in flows.items()]
        report.append(f"wrote the flows of {counted(len(flows), 'switch')} to {args.flows}")

    taken = {os.path.realpath(args.file): "the file being planned"}
    for path, _ in files:
        if use := taken.get(os.path.realpath(path)):
            raise InputError(f"{file_name(path)} is also {use}; choose another name")
        taken[os.path.realpath(path)] = "another of the outputs"
    if args.flows:
        with _writing(args.flows):
            os.makedirs(args.flows, exist_ok=True)
    for path, text in files:
        with _writing(path):
            replace_file(path, text.encode())
    return report


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{file_name(path)}: cannot be written: {error.strerror}") from None
