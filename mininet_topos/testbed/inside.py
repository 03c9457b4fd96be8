"""Process 1 of a bed: it starts Open vSwitch and Mininet, and lives as long as its owner.

This script runs on the system's Python, where the distribution keeps Mininet, so it imports
nothing of ringdiag. Its standard input is a socket to the owner, with one JSON value a line.
When that closes it exits, and the kernel ends every process and interface of the bed.
"""

import json
import os
import resource
import runpy
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import mininet.net
from mininet.cli import CLI
from mininet.log import output, setLogLevel
from mininet.node import OVSSwitch

Mininet = runpy.run_path(str(Path(__file__).parents[1] / "tcp.py"))["Mininet"]

DATAPATH = os.environ.get("BED_DATAPATH", "user")  # or "kernel"
NO_IPV6 = ["net.ipv6.conf.all.disable_ipv6=1", "net.ipv6.conf.default.disable_ipv6=1"]


class Owner:
    """The process that made the bed."""

    def __init__(self) -> None:
        self.socket = socket.socket(fileno=os.dup(0))
        self._lines = self.socket.makefile("rb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def send(self, message: Any) -> None:
        self.socket.sendall(json.dumps(message).encode() + b"\n")

    def receive(self) -> Any:
        line = self._lines.readline()
        if not line:
            os._exit(0)
        return json.loads(line)


def run(*command: str) -> None:
    subprocess.run(command, check=True)


def prepare_namespaces() -> None:
    run("mount", "-t", "sysfs", "sysfs", "/sys")
    run("ip", "link", "set", "lo", "up")
    # A controller's REST port is one that the owner's namespace gave out: keep clear of those.
    run("sysctl", "-qew", *NO_IPV6, "net.ipv4.ip_local_port_range=61000 65535")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))


def start_open_vswitch(folder: Path) -> None:
    daemon = ["--detach", "--pidfile", "--log-file", "-vconsole:err", "-vsyslog:off"]
    run("ovsdb-tool", "create")
    run("ovsdb-server", f"--remote=punix:{folder}/db.sock", *daemon)
    run("ovs-vsctl", "--no-wait", "init")
    run("ovs-vswitchd", *(["--disable-system"] if DATAPATH == "user" else []), *daemon)


def start_mininet(calls: dict[str, list[dict[str, Any]]]) -> Any:
    # Mininet would otherwise raise kernel limits for the whole machine, for good.
    mininet.net.Mininet.inited = True
    switch_class = partial(OVSSwitch, datapath=DATAPATH, failMode="secure", batch=True)
    net = Mininet(switch=switch_class, controller=None, autoSetMacs=True)
    for switch in calls["switches"]:
        net.addSwitch(**switch)
    for host in calls["hosts"]:
        net.addHost(**host).cmd("sysctl", "-qew", *NO_IPV6)
    for link in calls["links"]:
        net.addLink(**link)
    net.start()
    return net


def prompt(net: Any, owner: Owner, terminal: list[int]) -> None:
    """Run Mininet's prompt on the owner's terminal, with commands that the owner carries out."""

    def command(name: str, help_text: str) -> Any:
        def forward(_cli: CLI, line: str) -> None:
            owner.send([name, line])
            if answer := owner.receive():
                output(answer + "\n")

        forward.__doc__ = help_text
        return forward

    owner.send(None)
    commands = {f"do_{name}": command(name, text) for name, text in owner.receive().items()}
    saved = [os.dup(stream) for stream in range(3)]
    _move_streams(terminal)
    # The CLI polls its input and asks whether it is a terminal, so it needs a fresh object.
    with open(0, closefd=False) as sys.stdin:
        setLogLevel("output")
        type("Prompt", (CLI,), commands)(net, stdin=sys.stdin)
    sys.stdout.flush()
    _move_streams(saved)
    owner.send(None)


def _move_streams(descriptors: list[int]) -> None:
    for stream, descriptor in enumerate(descriptors):
        os.dup2(descriptor, stream)
        os.close(descriptor)


def main() -> None:
    owner = Owner()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    prepare_namespaces()
    start_open_vswitch(Path(os.environ["OVS_RUNDIR"]))
    net = start_mininet(owner.receive())
    owner.send({host.name: host.pid for host in net.hosts})
    while terminal := socket.recv_fds(owner.socket, 1, 3)[1]:
        prompt(net, owner, terminal)
    os._exit(0)


if __name__ == "__main__":
    main()
