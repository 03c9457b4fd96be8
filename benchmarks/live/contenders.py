"""The ways of watching a network that are compared. They take turns on one bed."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.live.events import Report, listen
from diag_core.topology import Port
from mininet_topos.testbed import Controller, Testbed, wait_for

FULL, LONE, LLDP, BFD = "ringdiag, full domain", "ringdiag, one switch", "LLDP", "BFD at 100 ms"
FULL_FAST, BFD_FAST = f"{FULL}, 20 ms", "BFD at 20 ms"

_LLDP_LINE = re.compile(r"^arc (\d+):(\d+) to \d+ (up|down) at (\S+)\n", re.MULTILINE)
_BFD_LINE = re.compile(r"^(\S+)Z\|.*\|(\S+): BFD state change: \w+->(\w+) ", re.MULTILINE)


@dataclass(frozen=True)
class Contender:
    reports: Callable[[], Sequence[Report]]  # all so far, oldest first
    sees_all_healthy: Callable[[], bool]
    period: float  # of its slowest timer, over which the moment of a cut must be spread
    software: str
    pid: int | None = None  # its controller's

    def wait_healthy(self) -> None:
        wait_for(self.sees_all_healthy, f"{self.software} to see every link healthy", 120)


Entry = Callable[[Testbed], AbstractContextManager[Contender]]


def entries(lone_switch: int) -> dict[str, Entry]:
    return {FULL: ringdiag, LONE: lambda bed: ringdiag(bed, lone_switch), LLDP: lldp, BFD: bfd}


def fast_entries() -> dict[str, Entry]:
    return {
        BFD_FAST: partial(bfd, interval_ms=20),
        FULL_FAST: partial(ringdiag, monitor_interval=0.02),
    }


@contextmanager
def ringdiag(bed: Testbed, dpid: int | None = None, **settings: Any) -> Iterator[Contender]:
    with diagnoser(bed, dpid, **settings) as controller:
        reports, status = listen(controller), controller.get("/diag/status")
        yield Contender(
            reports.copy,
            lambda: sees_all_healthy(bed, controller),
            status["monitor_interval"],
            f"ringdiag on {status['framework']}",
            controller.pid,
        )


@contextmanager
def diagnoser(bed: Testbed, dpid: int | None = None, **settings: Any) -> Iterator[Controller]:
    """A controller of every switch, or of one alone, whose partner installs the rest and dies."""
    with _turn(bed):
        controller = bed.start_controller(**settings)
        controller.wait_ready()
        if dpid is not None:
            controller.kill()
            controller = bed.start_controller([dpid], **settings)
            controller.wait_ready()
        wait_for(lambda: sees_all_healthy(bed, controller), "every link to be healthy", 60)
        yield controller


def sees_all_healthy(bed: Testbed, controller: Controller) -> bool:
    return bool(controller.get("/diag/status")["links"]["healthy"] == len(bed.topology.links))


@contextmanager
def lldp(bed: Testbed) -> Iterator[Contender]:
    with _turn(bed):
        app = Path(__file__).with_name("lldp_app.py")
        controller = bed.start_controller(apps=[app], flags=["--observe-links"])

        def changes() -> Iterator[tuple[float, Port, bool]]:
            for dpid, port, state, moment in _LLDP_LINE.findall(controller.log):
                yield float(moment), Port(int(dpid), int(port)), state == "up"

        name = wait_for(lambda: re.search("framework: (.+)\n", controller.log), "the LLDP app")[1]
        yield _from_ports(bed, changes, 5.0, f"LLDP on {name}", controller.pid)


@contextmanager
def bfd(bed: Testbed, interval_ms: int = 100) -> Iterator[Contender]:
    """Timed by the switches' own log: asking them again and again would slow them."""
    ends = {bed.wiring.interface(end): end for end in bed.topology.link_at}
    log = bed.folder / "ovs-vswitchd.log"
    start, epoch = log.stat().st_size, time.time() - time.monotonic()

    def changes() -> Iterator[tuple[float, Port, bool]]:
        for stamp, name, state in _BFD_LINE.findall(log.read_bytes()[start:].decode()):
            moment = datetime.fromisoformat(f"{stamp}+00:00").timestamp() - epoch
            yield moment, ends[name], state == "up"

    bed.run("ovs-appctl", "vlog/disable-rate-limit", "bfd")
    bed.enable_bfd(interval_ms)
    version = bed.run("ovs-vswitchd", "--version").splitlines()[0].split()[-1]
    yield _from_ports(bed, changes, interval_ms / 1000, f"BFD of Open vSwitch {version}")
    bed.run("ovs-vsctl", *(w for name in ends for w in ("--", "clear", "Interface", name, "bfd")))


def _from_ports(
    bed: Testbed,
    changes: Callable[[], Iterator[tuple[float, Port, bool]]],
    period: float,
    software: str,
    pid: int | None = None,
) -> Contender:
    """For a contender that tells of each end apart. Either end going down names the link."""
    link_at = bed.topology.link_at

    def reports() -> list[Report]:
        return [
            Report(at, link_at[end], "healthy" if up else "failed") for at, end, up in changes()
        ]

    def all_up() -> bool:
        latest = {end: up for _, end, up in changes()}
        return all(latest.get(end) for end in link_at)

    return Contender(reports, all_up, period, software, pid)


@contextmanager
def _turn(bed: Testbed) -> Iterator[None]:
    """Leave no controller, connection or flow to the next contender."""
    yield
    for controller in bed.controllers:
        controller.kill()
    for dpid in bed.wiring.dpids:
        bed.disconnect(dpid)
        bed.delete_flows(dpid)
