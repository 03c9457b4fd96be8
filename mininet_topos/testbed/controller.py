"""A controller process in a bed, and its REST interface as seen from outside."""

from __future__ import annotations

import http.client
import json
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mininet_topos.testbed.sandbox import BedError, Sandbox, wait_for

LOOPBACK = "127.0.0.1"
LISTENING = "0A"  # the state's code in /proc/net/tcp


class RestError(BedError):
    """An answer other than a 2xx."""

    def __init__(self, request: str, status: int, body: Any) -> None:
        super().__init__(f"{request} gave HTTP {status}: {body}")
        self.status = status
        self.body = body


class Controller:
    """Made by `Testbed.add_controller`.

    `url` works both outside the bed and inside, so it also serves as a peer's address.
    `settings` is read at each start. `token` is sent with each request unless that names another.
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
        self.domain = domain
        self.settings = settings
        self.token: str | None = None
        self.openflow_port = openflow_port
        try:
            listener = socket.create_server((LOOPBACK, rest_port), backlog=1024)
        except OSError as error:
            raise BedError(f"cannot listen on port {rest_port}: {error.strerror}") from error
        with listener:
            self.rest_port: int = listener.getsockname()[1]
            relay = Path(__file__).with_name("relay.py")
            sandbox.spawn([sys.executable, "-IS", relay], stdin=listener)
        self.url = f"http://{LOOPBACK}:{self.rest_port}"
        self._sandbox = sandbox
        self._command = command
        self._log_file = sandbox.folder / f"controller-{openflow_port}.log"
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
            self._process = self._sandbox.spawn(command, variables, stdout=log, stderr=log)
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

    def get(self, path: str, **options: Any) -> Any:
        return self.request("GET", path, **options)

    def post(self, path: str, body: object = None, **options: Any) -> Any:
        return self.request("POST", path, body, **options)

    def put(self, path: str, body: object, **options: Any) -> Any:
        return self.request("PUT", path, body, **options)

    def delete(self, path: str, body: object = None, **options: Any) -> Any:
        return self.request("DELETE", path, body, **options)

    def request(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        token: str | None = None,
        timeout: float = 60,
    ) -> Any:
        """Send `body` as JSON, or bytes as they are. Return the answer's JSON, or else its text."""
        headers = {"Content-Type": "application/json"}
        if bearer := self.token if token is None else token:
            headers["Authorization"] = f"Bearer {bearer}"
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        connection = http.client.HTTPConnection(LOOPBACK, self.rest_port, timeout=timeout)
        try:
            connection.request(method, path, data, headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        is_json = text and response.headers.get_content_type() == "application/json"
        answer = json.loads(text) if is_json else text
        if response.status >= 300:
            raise RestError(f"{method} {path}", response.status, answer)
        return answer

    def _listening(self) -> bool:
        port = f":{self.openflow_port:04X}"
        rows = self._sandbox.network_table("tcp")
        return any(row and row[1].endswith(port) and row[3] == LISTENING for row in rows)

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
