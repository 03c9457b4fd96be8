"""The bed itself: a running network, and all that can be done to it."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from diag_core.errors import TopologyError
from diag_core.link_faults import Fault, RandomLoss, senders
from diag_core.topology import Arc, Link, Port, Topology
from mininet_topos.testbed.client import LOOPBACK
from mininet_topos.testbed.controller import Controller
from mininet_topos.testbed.firewall import Firewall
from mininet_topos.testbed.pings import Pings
from mininet_topos.testbed.sandbox import Sandbox
from mininet_topos.wiring import Wiring

FIRST_OPENFLOW_PORT = 6653
DIAGNOSER = "ryu_apps/diagnoser.py"


class Testbed:
    """A network that runs from `with Testbed(topology) as bed:` to the end of the block.

    `topology` follows the cables as they are plugged and unplugged; `topology_file` keeps those
    of the start. `hosts` is as for `Wiring`.
    """

    __test__ = False  # pytest would take the name for a class of tests

    def __init__(self, topology: Topology, hosts: bool | Iterable[int] = False) -> None:
        self.topology = topology
        self.wiring = Wiring(topology, hosts)
        self.controllers: list[Controller] = []
        self._connections: set[tuple[int, Controller]] = set()
        self._without_carrier: set[Link] = set()

    def __enter__(self) -> Testbed:
        with ExitStack() as stack:
            self._sandbox = Sandbox(self.wiring.to_json())
            stack.callback(self._sandbox.close)
            self._firewall = Firewall(self._sandbox)
            stack.callback(self._firewall.close)
            self.folder = self._sandbox.folder
            self.topology_file = self.folder / "topology.json"
            self.topology_file.write_text(json.dumps(self.topology.to_json()))
            self._set_controllers(self.wiring.dpids)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    # Commands

    def run(self, *command: object, text: str = "", check: bool = True, timeout: float = 60) -> str:
        """Run a command beside the switches, with no shell and `text` as its input."""
        return self._sandbox.run(*command, text=text, check=check, timeout=timeout)

    def spawn(
        self, command: Sequence[object], host: int | None = None, **streams: Any
    ) -> subprocess.Popen[bytes]:
        """Start a process beside the controllers, or on a switch's host. It ends with the bed."""
        if host is not None:
            pid = self._sandbox.host_pids[self.wiring.host(host)]
            command = ["nsenter", "--net", "--target", pid, *command]
        return self._sandbox.spawn(command, **streams)

    def run_on_host(self, dpid: int, *command: object, text: str = "", check: bool = True) -> str:
        pid = self._sandbox.host_pids[self.wiring.host(dpid)]
        return self.run("nsenter", "--net", "--target", pid, *command, text=text, check=check)

    def ping(self, src: int, dst: int, count: int = 1, timeout: float = 1) -> int:
        """Ping from one switch's host to another's, and count the replies."""
        self.wiring.host(dst)
        options = ["-nq", "-c", count, "-i", 0.005, "-W", timeout, self.wiring.address(dst)]
        summary = self.run_on_host(src, "env", "LC_ALL=C", "ping", *options, check=False)
        return int(summary.partition(" received")[0].split()[-1])

    def pings(self, src: int, dst: int) -> Pings:
        """A stream of pings from one switch's host to another's, for a `with` block."""
        self.wiring.host(dst)
        pid = self._sandbox.host_pids[self.wiring.host(src)]
        return Pings(self._sandbox, pid, self.wiring.address(dst))

    def prompt(self, commands: Mapping[str, Callable[[str], str]] = {}) -> None:
        """Open Mininet's prompt. Each added command turns the rest of its line into an answer."""
        self._sandbox.prompt(commands)

    # Controllers

    def add_controller(
        self,
        domain: Iterable[int] | None = None,
        *,
        apps: Sequence[object] | None = None,
        flags: Sequence[object] = (),
        executable: str | Path | None = None,
        rest_port: int = 0,
        **settings: object,
    ) -> Controller:
        """Reserve a controller's ports without starting it. A setting of None is left unset."""
        dpids = frozenset(self.wiring.dpids if domain is None else domain)
        for dpid in dpids:
            self.wiring.switch(dpid)
        if apps is None:
            apps = [DIAGNOSER if os.path.exists(DIAGNOSER) else "ryu_apps.diagnoser"]
        command = [executable or Path(sys.executable).with_name("ryu-manager"), *flags, *apps]
        number = len(self.controllers) + 1
        defaults = {
            "topology": self.topology_file,
            "controller_id": number,
            "state_dir": self.folder / f"state-{number}",
        }
        port = FIRST_OPENFLOW_PORT + number - 1
        controller = Controller(self._sandbox, command, dpids, defaults | settings, port, rest_port)
        self.controllers.append(controller)
        return controller

    def start(self, controller: Controller) -> Controller:
        """Start an added controller and connect its domain."""
        controller.start()
        self._connections |= {(dpid, controller) for dpid in controller.domain}
        self._set_controllers(controller.domain)
        return controller

    def start_controller(self, domain: Iterable[int] | None = None, **options: Any) -> Controller:
        """`add_controller`, then `start`. The domain is every switch unless given."""
        return self.start(self.add_controller(domain, **options))

    def disconnect(self, dpid: int, controller: Controller | None = None) -> None:
        """Part a switch from one controller, or from all. It keeps its flows."""
        self._connections -= {(dpid, c) for c in self.controllers if controller in (None, c)}
        self._set_controllers([dpid])

    def reconnect(self, dpid: int, controller: Controller | None = None) -> None:
        """Connect a switch to any one controller, or to all that have it in their domain."""
        chosen = [controller] if controller else [c for c in self.controllers if dpid in c.domain]
        self._connections |= {(dpid, c) for c in chosen}
        self._set_controllers([dpid])

    def _set_controllers(self, dpids: Iterable[int]) -> None:
        words: list[str] = []
        for dpid in dpids:
            ports = [c.openflow_port for c in self.controllers if (dpid, c) in self._connections]
            options = [[f'target="tcp:{LOOPBACK}:{port}"', "max_backoff=1000"] for port in ports]
            # A bridge flushes its flows on gaining its first controller or losing its last.
            options = options or [[f'target="unix:{self.folder}/nobody"']]
            names = [f"@c{dpid}_{index}" for index in range(len(options))]
            for name, columns in zip(names, options, strict=True):
                words += ["--", f"--id={name}", "create", "Controller", *columns]
                words += ["connection_mode=out-of-band"]
            bridge = self.wiring.switch(dpid)
            words += ["--", "set", "Bridge", bridge, f"controller={','.join(names)}"]
        if words:
            self.run("ovs-vsctl", *words)

    # Links

    def cut(self, where: Link | Arc, loss: float = 1) -> float:
        """Silently drop that share of packets: both ways on a link, or one way on an arc.

        Like every fault and repair, it returns the `time.monotonic()` just before the change.
        """
        return self.impair(where, RandomLoss(loss))

    def impair(self, where: Link | Arc, *faults: Fault) -> float:
        """Give a link, or one arc, these faults in place of any silent ones that it had."""
        return self._firewall.impair(self._senders(where), faults)

    def cut_carrier(self, link: Link) -> float:
        """Take both ends down, so that the switches notice."""
        moment = self._set_interfaces(self._senders(Link.between(*link)), "down")
        self._without_carrier.add(Link.between(*link))
        return moment

    def heal(self, where: Link | Arc) -> float:
        """Undo any fault of a link, or of one arc. A lost carrier returns for both arcs."""
        moment = self._firewall.allow(self._senders(where))
        link = Link.between(*where)
        if link in self._without_carrier:
            self._without_carrier.remove(link)
            return self._set_interfaces(self._senders(link), "up")
        return moment

    def heal_all(self) -> float:
        moment = self._firewall.allow(map(self.wiring.interface, self.topology.link_at))
        return max([moment, *map(self.heal, list(self._without_carrier))])

    def plug(self, one: Port, other: Port) -> Link:
        """Join two free ports with a new cable."""
        if one.dpid == other.dpid:
            raise TopologyError(f"a cable must join two switches, not {one} and {other}")
        if taken := {one, other} & set(self.wiring.host_ports.values()):
            raise TopologyError(f"port {min(taken)} has a host")
        topology = Topology.build([*self.topology.links, (one, other)], self.topology.switches)
        names = [self.wiring.interface(one), self.wiring.interface(other)]
        self.run("ip", "link", "add", names[0], "type", "veth", "peer", "name", names[1])
        self._set_interfaces(names, "up")
        words = []
        for end, name in zip((one, other), names, strict=True):
            words += ["--", "add-port", self.wiring.switch(end.dpid), name]
            words += ["--", "set", "Interface", name, f"ofport_request={end.port}"]
        self.run("ovs-vsctl", *words)
        self.topology = topology
        return Link.between(one, other)

    def unplug(self, link: Link) -> None:
        """Remove a cable, and its two ports with it."""
        link = Link.between(*link)
        one, other = self._senders(link)
        self._firewall.forget([one, other])
        self._without_carrier.discard(link)
        self.run("ovs-vsctl", "del-port", one, "--", "del-port", other)
        self.run("ip", "link", "delete", one)
        rest = [kept for kept in self.topology.links if kept != link]
        self.topology = Topology.build(rest, self.topology.switches)

    def move(self, end: Port, to: Port) -> Link:
        """Move one end of a cable to a free port."""
        if end not in self.topology.link_at:
            raise TopologyError(f"port {end} has no link")
        old = self.topology.link_at[end]
        fixed = old.dst if end == old.src else old.src
        self.unplug(old)
        try:
            return self.plug(fixed, to)
        except TopologyError:
            self.plug(*old)
            raise

    def packets_sent(self) -> int:
        """The packets sent so far on all links between switches, less those that cuts dropped."""
        names = {f"{self.wiring.interface(end)}:" for end in self.topology.link_at}
        rows = self._sandbox.network_table("dev")
        return sum(int(row[10]) for row in rows if row and row[0] in names)

    def enable_bfd(self, interval_ms: int = 100) -> None:
        columns = ["bfd:enable=true", f"bfd:min_tx={interval_ms}", f"bfd:min_rx={interval_ms}"]
        words = []
        for end in self.topology.link_at:
            words += ["--", "set", "Interface", self.wiring.interface(end), *columns]
        self.run("ovs-vsctl", *words)

    def bfd_up(self, link: Link) -> bool:
        """Whether BFD is up at both ends, asked of the switches, which know before the database."""
        states = (self.run("ovs-appctl", "bfd/show", name) for name in self._senders(link))
        return all("Local Session State: up" in state for state in states)

    def _senders(self, where: Link | Arc) -> list[str]:
        return [self.wiring.interface(end) for end in senders(self.topology, where)]

    def _set_interfaces(self, names: list[str], state: str) -> float:
        moment = time.monotonic()
        self.run("ip", "-batch", "-", text="".join(f"link set {name} {state}\n" for name in names))
        return moment

    # Switches

    def ofctl(self, command: str, dpid: int, *arguments: object, text: str = "") -> str:
        bridge = self.wiring.switch(dpid)
        return self.run("ovs-ofctl", "-O", "OpenFlow13", command, bridge, *arguments, text=text)

    def flows(self, dpid: int, cookie: str = "0/0") -> list[str]:
        """A switch's flows, without counters. `cookie` is "VALUE/MASK"."""
        lines = self.ofctl("dump-flows", dpid, "--no-stats", f"cookie={cookie}").splitlines()
        return sorted(line.strip() for line in lines)

    def count_flows(self, cookie: str = "0/0") -> int:
        return sum(len(self.flows(dpid, cookie)) for dpid in self.wiring.dpids)

    def add_flows(self, dpid: int, flows: Path | Iterable[str]) -> None:
        """Add flows in the syntax of `ovs-ofctl`, from a file or given one by one."""
        text = flows.read_text() if isinstance(flows, Path) else "\n".join(flows)
        self.ofctl("add-flows", dpid, "-", text=text)
        self._settle()

    def delete_flows(self, dpid: int, cookie: str = "0/0") -> None:
        self.ofctl("del-flows", dpid, f"cookie={cookie}")
        self._settle()

    def restart_switch(self, dpid: int, down_for: float = 0) -> None:
        """The switch disconnects, loses its flows and comes back. Its links keep their carrier."""
        before = {pair for pair in self._connections if pair[0] == dpid}
        self.disconnect(dpid)
        self.delete_flows(dpid)
        time.sleep(down_for)
        self._connections |= before
        self._set_controllers([dpid])

    @property
    def vswitchd_pid(self) -> int:
        """The one process that runs every switch."""
        return self._sandbox.daemon_pid("ovs-vswitchd")

    def stall_switches(self) -> None:
        os.kill(self.vswitchd_pid, signal.SIGSTOP)

    def resume_switches(self) -> None:
        os.kill(self.vswitchd_pid, signal.SIGCONT)

    def _settle(self) -> None:
        """Drop the datapath's cache, which would forward by the old flows for a moment more."""
        self.run("ovs-appctl", "revalidator/purge")
