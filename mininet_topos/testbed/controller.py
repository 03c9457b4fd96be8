"""A controller process in a bed, and the relay that offers its REST interface outside."""

from __future__ import annotations

import socket
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from mininet_topos.testbed.client import LOOPBACK
from mininet_topos.testbed.process import Process
from mininet_topos.testbed.sandbox import BedError, Sandbox

LISTENING = "0A"  # the state's code in /proc/net/tcp


class Controller(Process):
    """Made by `Testbed.add_controller`.

    `url` works both outside the bed and inside, so it also serves as a peer's address.
    """

    def __init__(
        self,
        sandbox: Sandbox,
        command: Sequence[object],
        domain: frozenset[int],
        settings: dict[str, object],
        openflow_port: int,
        rest_port: int,
    ) -> None:
        try:
            listener = socket.create_server((LOOPBACK, rest_port), backlog=1024)
        except OSError as error:
            raise BedError(f"cannot listen on port {rest_port}: {error.strerror}") from error
        with listener:
            rest_port = listener.getsockname()[1]
            relay = Path(__file__).with_name("relay.py")
            sandbox.spawn([sys.executable, "-IS", relay], stdin=listener)
        super().__init__(command, domain, settings, openflow_port, rest_port, sandbox.folder)
        self._sandbox = sandbox

    def _spawn(
        self, command: Sequence[object], variables: dict[str, str], log: IO[bytes]
    ) -> subprocess.Popen[bytes]:
        return self._sandbox.spawn(command, variables, stdout=log, stderr=log)

    def _listening(self) -> bool:
        port = f":{self.openflow_port:04X}"
        rows = self._sandbox.network_table("tcp")
        return any(row and row[1].endswith(port) and row[3] == LISTENING for row in rows)
