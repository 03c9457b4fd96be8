"""The map's layout, made by a child process so that the monitor never waits for it."""

from __future__ import annotations

import pickle

from eventlet import Timeout
from eventlet.semaphore import Semaphore

from diag_core.topology import Topology
from ryu_apps.rest.http import HttpError
from ryu_apps.runtime.child import run_child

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
    given = pickle.dumps(Topology.build(topology.links, topology.switches))
    try:
        with Timeout(_TIMEOUT, TimeoutError(f"it took over {_TIMEOUT} s")):
            ended = run_child("diag_core.layout", given)
    except OSError as error:
        raise HttpError(503, f"the layout could not be made: {error}") from None
    if ended.status:
        raise HttpError(503, f"the layout could not be made: {ended.cause}")
    return ended.output
