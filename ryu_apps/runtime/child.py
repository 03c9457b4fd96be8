"""Runs one of our modules in a process of its own, without holding up the event loop.

It talks over socket pairs: eventlet's pipes spin for ever on a reader that has died.
"""

from __future__ import annotations

import atexit
import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

import eventlet
from eventlet.green import socket, subprocess

_ROOT = Path(__file__).resolve().parents[2]  # `-m` imports from its folder first


class Ended(NamedTuple):
    status: int
    output: bytes
    complaint: str

    @property
    def cause(self) -> str:
        last_words = self.complaint.rpartition("\n")[2]
        return f"its process ended with status {self.status}{': ' * bool(last_words)}{last_words}"


def run_child(module: str, given: bytes) -> Ended:
    with ExitStack() as stack:
        ours, theirs, our_errors, their_errors = (
            stack.enter_context(end) for _ in range(2) for end in socket.socketpair()
        )
        for end in (theirs, their_errors):
            os.set_blocking(end.fileno(), True)
        process = subprocess.Popen(
            [sys.executable, "-m", module],
            stdin=theirs.fileno(),
            stdout=theirs.fileno(),
            stderr=their_errors.fileno(),
            cwd=_ROOT,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        atexit.register(process.kill)
        stack.callback(atexit.unregister, process.kill)
        stack.callback(process.wait)
        stack.callback(process.kill)
        theirs.close()
        their_errors.close()
        complaint = eventlet.spawn(_read_all, our_errors)
        stack.callback(complaint.kill)
        with suppress(OSError):  # it has died, and its status says how
            ours.sendall(given)
            ours.shutdown(socket.SHUT_WR)
        output = _read_all(ours)
        return Ended(process.wait(), output, complaint.wait().decode(errors="replace").strip())


def _read_all(end: Any) -> bytes:
    chunks = []
    with suppress(ConnectionResetError):
        while chunk := end.recv(2**16):
            chunks.append(chunk)
    return b"".join(chunks)
