"""A controller process on free ports of this machine's loopback."""

from __future__ import annotations

import json
import socket
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from diag_core.topology import Topology
from mininet_topos.testbed.client import LOOPBACK
from mininet_topos.testbed.process import Process
from mininet_topos.testbed.sandbox import clean_environment

MANAGER = Path(sys.executable).with_name("ryu-manager")


class LocalController(Process):
    """It runs in `folder`, which gets its log, state and topology file. `with` starts and ends it.

    Each setting becomes a `RINGDIAG_<KEY>` variable; `topology` may also be a `Topology`.
    """

    def __init__(
        self,
        folder: Path,
        executable: Path = MANAGER,
        arguments: Sequence[object] = ("ryu_apps.diagnoser",),
        **settings: object,
    ) -> None:
        folder = folder.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        if isinstance(topology := settings.get("topology"), Topology):
            settings["topology"] = path = folder / "topology.json"
            path.write_text(json.dumps(topology.to_json()))
        settings.setdefault("state_dir", folder / "state")
        openflow_port, rest_port = free_ports(2)
        command = [executable, *arguments]
        super().__init__(command, frozenset(), settings, openflow_port, rest_port, folder)
        self.folder = folder

    def __enter__(self) -> LocalController:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self.running:
            self.kill()

    def _spawn(
        self, command: Sequence[object], variables: dict[str, str], log: IO[bytes]
    ) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=self.folder,
            env=clean_environment() | variables,
        )

    def _listening(self) -> bool:
        with socket.socket() as client:
            return client.connect_ex((LOOPBACK, self.openflow_port)) == 0


def free_ports(count: int) -> list[int]:
    listeners = [socket.create_server((LOOPBACK, 0)) for _ in range(count)]
    ports = [listener.getsockname()[1] for listener in listeners]
    for listener in listeners:
        listener.close()
    return ports
