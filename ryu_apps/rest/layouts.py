"""The map's layout, made by a child process so that the monitor never waits for it."""

from __future__ import annotations

import os
import pickle
import sys
from pathlib import Path

from eventlet.green import subprocess
from eventlet.semaphore import Semaphore

import diag_core
from diag_core.topology import Topology
from ryu_apps.rest.http import HttpError

MAX_SWITCHES, MAX_LINKS = 800, 1500
_TIMEOUT = 50  # seconds


class Layouts:
    """Runs one child at a time, and keeps the last answer."""

    def __init__(self) -> None:
        self._turn = Semaphore()
        self._last: tuple[Topology, bytes] | None = None

    def of(self, topology: Topology) -> bytes:
        if len(topology.switches) > MAX_SWITCHES or len(topology.links) > MAX_LINKS:
            limits = f"{MAX_SWITCHES} switches or {MAX_LINKS:,} links"
            raise HttpError(409, f"a network of more than {limits} is too large to draw")
        with self._turn:
            if not self._last or self._last[0] != topology:
                self._last = topology, _run_child(topology)
            return self._last[1]


def _run_child(topology: Topology) -> bytes:
    try:
        done = subprocess.run(
            [sys.executable, "-m", "diag_core.layout"],
            input=pickle.dumps(Topology.build(topology.links, topology.switches)),
            capture_output=True,
            cwd=Path(diag_core.__file__).parents[1],  # `-m` imports from its folder first
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            timeout=_TIMEOUT,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise HttpError(503, f"the layout could not be made: {error}") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise HttpError(503, f"the layout could not be made: {cause or 'its process was killed'}")
    return bytes(done.stdout)
