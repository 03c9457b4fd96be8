"""A bed's network, mount and pid namespaces, and how to run things in them."""

from __future__ import annotations

import ctypes
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

SYSTEM_PYTHON = "/usr/bin/python3"
TOOLS = ["ethtool", "ip", "mnexec", "nft", "nsenter", "ovs-vswitchd", "ping", "sysctl", "unshare"]
CLONE_FS = 0x200
SLOWDOWN = float(os.environ.get("BED_SLOWDOWN", 1))  # stretches every wait, in an emulated machine

# This shell stays outside the namespaces and outlives the owner, so the folder goes in any case.
# If the bed ends first, it tells the owner so, and keeps the log until the owner has gone.
KEEPER = """
trap '' PIPE
unshare --net --mount --pid --fork --kill-child --mount-proc "$@"
echo false >&0
cat >/dev/null
rm -rf -- "$OVS_RUNDIR"
"""


class BedError(RuntimeError):
    """The bed could not start, or something in it failed."""


def unavailable() -> str | None:
    """Why a bed cannot start on this machine, or None if it can."""
    if sys.platform != "linux":
        return "Mininet needs Linux"
    if os.geteuid() != 0:
        return "Mininet needs root"
    if missing := [tool for tool in TOOLS if not shutil.which(tool, path=_search_path())]:
        return f"these tools are not installed: {', '.join(missing)}"
    if not os.path.exists("/dev/net/tun"):
        return "Open vSwitch's userspace datapath needs /dev/net/tun"
    trial = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "true"]
    if subprocess.run(trial, capture_output=True).returncode:
        return "this machine does not allow new namespaces"
    return None


def clean_environment() -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if not key.startswith("RINGDIAG_")}


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = 20) -> T:
    """Poll until `condition` gives something true, and return that.

    It asks ever less often, since the questions take time from what is being waited for.
    """
    began, timeout = time.monotonic(), timeout * SLOWDOWN
    while not (result := condition()):
        if (waited := time.monotonic() - began) > timeout:
            raise BedError(f"waited {timeout:g} s in vain for {what}")
        time.sleep(min(max(waited / 8, 0.02), 0.25))
    return result


class Sandbox:
    """The namespaces of one bed, held by `inside.py`.

    One thread of this process joins them. What it starts or opens belongs to the bed, yet is an
    ordinary child or descriptor here, with the pid that this process sees.
    """

    def __init__(self, mininet_calls: object) -> None:
        if reason := unavailable():
            raise BedError(f"the test bed cannot start: {reason}")
        self.folder = Path(tempfile.mkdtemp(prefix="ringdiag-bed-"))
        self._variables = {f"OVS_{kind}DIR": str(self.folder) for kind in ("RUN", "DB", "LOG")}
        self._variables["PATH"] = _search_path()
        self._children: list[subprocess.Popen[bytes]] = []
        self._thread = ThreadPoolExecutor(1, "ringdiag-bed")
        self._socket, theirs = socket.socketpair()
        self._lines = self._socket.makefile("rb")
        script = Path(__file__).with_name("inside.py")
        with theirs, (self.folder / "bed.log").open("wb") as log:
            self._keeper = subprocess.Popen(
                ["sh", "-c", KEEPER, "ringdiag-bed", SYSTEM_PYTHON, "-I", str(script)],
                stdin=theirs.fileno(),
                stdout=log,
                stderr=log,
                env=os.environ | self._variables | {"HOME": str(self.folder)},
                start_new_session=True,
            )
        try:
            self.host_pids: dict[str, int] = self._ask(mininet_calls)
            (unshare,) = _children(self._keeper.pid)
            (self.pid,) = _children(unshare)
            self.call(self._join)
        except BaseException:
            self.close()
            raise

    def call(self, function: Callable[[], T]) -> T:
        """Call a quick function inside the namespaces."""
        return self._thread.submit(function).result()

    def spawn(
        self, command: Sequence[object], variables: Mapping[str, str] = {}, **streams: Any
    ) -> subprocess.Popen[bytes]:
        """Start a process in the bed. It inherits no ringdiag settings from this one."""
        options = {"stdin": subprocess.DEVNULL, "cwd": os.getcwd(), **streams}
        options["env"] = {**clean_environment(), **self._variables, **variables}

        def start() -> subprocess.Popen[bytes]:
            self._children = [child for child in self._children if child.poll() is None]
            words = list(map(str, command))
            self._children.append(subprocess.Popen(words, start_new_session=True, **options))
            return self._children[-1]

        try:
            return self.call(start)
        except OSError as error:
            raise BedError(f"cannot run {command[0]}: {error.strerror}") from error

    def run(self, *command: object, text: str = "", check: bool = True, timeout: float = 60) -> str:
        """Run a command in the bed, with no shell and `text` as its input. Return its output."""
        pipe = subprocess.PIPE
        shown = " ".join(map(str, command))[:200]
        with self.spawn(command, stdin=pipe, stdout=pipe, stderr=pipe) as process:
            try:
                output, errors = process.communicate(text.encode(), timeout * SLOWDOWN)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                raise BedError(f"`{shown}` did not finish in {timeout:g} s") from None
        if check and process.returncode:
            raise BedError(f"`{shown}` failed: {(errors or output).decode(errors='replace')}")
        return output.decode(errors="replace")

    def daemon_pid(self, name: str) -> int:
        """The pid, as this process sees it, of a daemon that runs in the bed."""
        for pid in _children(self.pid):
            with suppress(OSError):
                if Path(f"/proc/{pid}/comm").read_text().strip() == name:
                    return pid
        raise BedError(f"{name} is not running")

    def network_table(self, name: str) -> list[list[str]]:
        """The rows of a file in the bed's /proc/net."""
        return [row.split() for row in Path(f"/proc/{self.pid}/net/{name}").read_text().split("\n")]

    def prompt(self, commands: Mapping[str, Callable[[str], str]]) -> None:
        """Lend this process's terminal to Mininet's prompt, until the user leaves it."""
        sys.stdout.flush()
        socket.send_fds(self._socket, [b"p"], [0, 1, 2])
        self._receive()
        previous = signal.signal(signal.SIGINT, lambda number, _: os.kill(self.pid, number))
        try:
            request = self._ask({name: command.__doc__ for name, command in commands.items()})
            while request:
                name, line = request
                try:
                    answer = commands[name](line)
                except (BedError, ValueError) as error:
                    answer = f"{name}: {error}"
                request = self._ask(answer)
        finally:
            signal.signal(signal.SIGINT, previous)

    def close(self) -> None:
        self._thread.shutdown()
        for child in self._children:  # the namespaces last until these are reaped
            child.kill()
            child.wait()
        self._lines.close()
        with self._socket, suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        if self._keeper.poll() is None:
            for unshare in _children(self._keeper.pid):
                for first in _children(unshare):  # it may be too busy to see the socket close
                    with suppress(ProcessLookupError):
                        os.kill(first, signal.SIGKILL)
        self._keeper.wait()

    def _ask(self, message: object) -> Any:
        with suppress(ConnectionError):
            self._socket.sendall(json.dumps(message).encode() + b"\n")
        return self._receive()

    def _receive(self) -> Any:
        line = self._lines.readline()
        answer = json.loads(line) if line else False
        if answer is False:
            log = (self.folder / "bed.log").read_text(errors="replace")
            raise BedError(f"the test bed stopped:\n{log}")
        return answer

    def _join(self) -> None:
        libc = ctypes.CDLL(None, use_errno=True)
        failed = libc.unshare(CLONE_FS)  # threads that share a root cannot change mount namespace
        for kind in ("net", "pid", "mnt"):
            with open(f"/proc/{self.pid}/ns/{kind}") as namespace:
                if failed or libc.setns(namespace.fileno(), 0):
                    raise BedError(f"cannot enter the bed: {os.strerror(ctypes.get_errno())}")


def _children(pid: int) -> list[int]:
    """Found from each process's parent, since not every kernel lists a process's children."""
    found = []
    for other in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            stat = Path(f"/proc/{other}/stat").read_bytes()
            if stat.rpartition(b")")[2].split()[1:2] == [b"%d" % pid]:
                found.append(int(other))
    return found


def _search_path() -> str:
    return os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"])
