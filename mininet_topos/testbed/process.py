"""A `ryu-manager` process that can be started, stalled, killed and asked."""

from __future__ import annotations

import signal
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

from mininet_topos.testbed.client import LOOPBACK, Client
from mininet_topos.testbed.sandbox import BedError, wait_for


class Process(Client, ABC):
    """`settings` is read at each start."""

    def __init__(
        self,
        command: Sequence[object],
        domain: frozenset[int],
        settings: dict[str, object],
        openflow_port: int,
        rest_port: int,
        folder: Path,
    ) -> None:
        super().__init__(rest_port)
        self.domain = domain
        self.settings = settings
        self.openflow_port = openflow_port
        self._command = command
        self._log_file = folder / f"controller-{openflow_port}.log"
        self._log_file.touch()
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        return self._started().pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def state_dir(self) -> Path:
        return Path(str(self.settings["state_dir"]))

    @property
    def log(self) -> str:
        """All that the controller has printed, over all its starts."""
        return self._log_file.read_text(errors="replace")

    def start(self) -> None:
        """Start the process, and wait until it listens for switches."""
        if self.running:
            raise BedError("the controller is already running")
        executable, *arguments = self._command
        addresses = ["--ofp-listen-host", LOOPBACK, "--ofp-tcp-listen-port", self.openflow_port]
        addresses += ["--wsapi-host", LOOPBACK, "--wsapi-port", self.rest_port]
        variables = {
            f"RINGDIAG_{key.upper()}": str(value).lower() if isinstance(value, bool) else str(value)
            for key, value in self.settings.items()
            if value is not None
        }
        variables["PYTHONUNBUFFERED"] = "1"
        with self._log_file.open("ab") as log:
            command = [executable, *addresses, *arguments]
            self._process = self._spawn(command, variables, log)
        self._wait(self._listening, "the controller to listen", 60)

    def wait_ready(self, timeout: float = 30) -> dict[str, Any]:
        """Wait until the status is ready, with the whole domain present, and return it."""
        status: Any = None

        def ready() -> bool:
            nonlocal status
            try:
                status = self.get("/diag/status", timeout=timeout)
            except ConnectionError:
                return False
            return bool(status["ready"]) and self.domain <= set(status["domain"])

        try:
            self._wait(ready, "the controller to be ready", timeout)
        except BedError as error:
            error.args = (f"{error}\nIts last status: {status}",)
            raise
        return dict(status)

    def kill(self, number: int = signal.SIGKILL) -> int:
        """End the process, by default with no warning, and return its exit status."""
        self._started().send_signal(number)
        return self._started().wait(30)

    def restart(self) -> None:
        """Kill the process if it runs, and start it with the same ports and `state_dir`."""
        self.kill()
        self.start()

    def stall(self) -> None:
        self._started().send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._started().send_signal(signal.SIGCONT)

    @abstractmethod
    def _spawn(
        self, command: Sequence[object], variables: dict[str, str], log: IO[bytes]
    ) -> subprocess.Popen[bytes]: ...

    @abstractmethod
    def _listening(self) -> bool: ...

    def _wait(self, condition: Callable[[], bool], what: str, timeout: float) -> None:
        try:
            wait_for(lambda: not self.running or condition(), what, timeout)
            if not self.running:
                raise BedError(f"the controller exited with status {self._started().returncode}")
        except BedError as error:
            error.args = (f"{error}\nThe end of its log:\n{self.log[-4000:]}",)
            raise

    def _started(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            raise BedError("the controller has not been started")
        return self._process
