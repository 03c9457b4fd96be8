"""A steady stream of pings between two hosts, and the gap that a fault leaves in it."""

from __future__ import annotations

import subprocess
import sys
import time
from bisect import bisect
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from threading import Thread

from mininet_topos.testbed.sandbox import Sandbox, wait_for

INTERVAL = 0.005
_STEADY = 60  # replies; fewer may be what was still under way, or a path that does not last


class Pings:
    """Made by `Testbed.pings`. They run for the length of a `with` block."""

    def __init__(self, sandbox: Sandbox, host_pid: int, address: str) -> None:
        self.replies: list[float] = []  # the `time.monotonic()` of each
        self._sandbox = sandbox
        self._address = address
        self._on_host = ["nsenter", "--net", "--target", host_pid]

    def __enter__(self) -> Pings:
        """It waits for the first replies."""
        script, pipe = Path(__file__).with_name("pinger.py"), subprocess.PIPE
        command = [*self._on_host, sys.executable, "-IS", script, self._address, INTERVAL]
        self._process = self._sandbox.spawn(command, stdin=pipe, stdout=pipe)
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()
        try:
            self._await_replies(0, 20)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._process:
            self._process.kill()
            self._reader.join()

    def outage(self, fault: Callable[[], float], timeout: float = 20) -> tuple[float, float]:
        """Cause a fault, wait for steady replies, and return the ends of the longest gap."""
        first = bisect(self.replies, fault()) - 1
        self._await_replies(time.monotonic(), timeout)
        return max(pairwise(self.replies[first:]), key=lambda ends: ends[1] - ends[0])

    def _await_replies(self, since: float, timeout: float) -> None:
        def steady() -> bool:
            return len(self.replies) - bisect(self.replies, since) >= _STEADY

        wait_for(steady, f"replies from {self._address}", timeout)

    def _read(self) -> None:
        for line in self._process.stdout or ():
            self.replies.append(float(line))
