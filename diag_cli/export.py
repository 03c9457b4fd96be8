"""The files that `ringdiag plan` writes."""

from __future__ import annotations

import json
import os
import secrets
import shutil
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from diag_cli.flows import flow_files, parse_ports
from diag_cli.terminal import counted
from diag_core.errors import InputError
from diag_core.plan import Plan, plan_to_json
from diag_core.topology.text import file_name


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
            _replace(path, text.encode())
    return report


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{file_name(path)}: cannot be written: {error.strerror}") from None


def _replace(path: str, content: bytes) -> None:
    """A reader, or a crash, finds the old file or the new one and never a part."""
    if path.endswith(os.sep) or (os.path.exists(path) and not os.path.isfile(path)):
        with open(path, "wb") as stream:  # a pipe or a device must not be replaced
            stream.write(content)
        return
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".ringdiag-{secrets.token_hex(8)}")
    try:
        with open(draft, "xb") as file:
            if os.path.exists(target):
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        if os.path.exists(draft):
            os.remove(draft)
