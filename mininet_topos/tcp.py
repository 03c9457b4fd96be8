"""Makes TCP and `iperf` work in Mininet: `mn --custom mininet_topos/tcp.py`.

`mn` takes the class below in place of its own, and the test bed uses it too. This file runs on the
system's Python, so it imports nothing of ringdiag.
"""

import re
import shutil
import subprocess
from collections.abc import Sequence
from typing import Any

import mininet.net
from mininet.log import error, output

_GRACE_S = 10  # beyond the test's own length, for a path that is dead


class Mininet(mininet.net.Mininet):
    def start(self) -> None:
        """Turn the hosts' checksum offload off, since the userspace datapath leaves it undone."""
        super().start()
        if any(getattr(switch, "datapath", None) == "user" for switch in self.switches):
            if not shutil.which("ethtool"):
                error("*** Install ethtool: without it, TCP fails on the userspace datapath\n")
            for host in self.hosts:
                for interface in host.intfNames():
                    host.cmd("ethtool", "-K", interface, "tx", "off")

    def iperf(
        self,
        hosts: Sequence[Any] | None = None,
        l4Type: str = "TCP",
        udpBw: str = "10M",
        fmt: str | None = None,
        seconds: float = 5,
        port: int = 5001,
    ) -> list[str]:
        """Measure TCP's rate, as the server and the client see it.

        Mininet 2.3.0 waits for ever for a line that iperf 2.1 no longer prints.
        """
        if l4Type != "TCP":
            return list(super().iperf(hosts, l4Type, udpBw, fmt, seconds, port))
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        output(f"*** Iperf: testing TCP bandwidth between {client} and {server}\n")
        iperf = ["timeout", "-s", "KILL", str(seconds + _GRACE_S), "iperf", "-p", str(port)]
        iperf += ["-f", fmt] if fmt else []
        streams = {"stdin": subprocess.DEVNULL, "stderr": subprocess.STDOUT, "text": True}
        with server.popen([*iperf, "-s", "-P", "1"], **streams) as receiver:
            for line in receiver.stdout:
                if "listening" in line:
                    break
            sender = client.popen([*iperf, "-t", str(seconds), "-c", server.IP()], **streams)
            reports = [receiver.stdout.read(), sender.communicate()[0]]
        rates = [re.findall(r"[\d.]+ \w+/sec", report) for report in reports]
        if not all(rates):
            error(f"*** No result: TCP does not get from {client} to {server}\n{reports[1]}")
            return []
        result = [found[-1] for found in rates]
        output(f"*** Results: {result}\n")
        return result
