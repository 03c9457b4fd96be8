"""How long a trace and a check take, and whether a cut is named later meanwhile."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from ipaddress import IPv4Address
from random import Random
from statistics import median
from threading import Event, Thread
from typing import Any

from benchmarks.live.events import Report, listen
from benchmarks.live.setting import Setting
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from diag_core.topology import Link, Port, Topology
from mininet_topos.testbed import Controller, Testbed, wait_for

_LEFT, _RIGHT, _SPARE, _FIRST_HOST = 1, 2, 4, 10  # ports
_REST = 31.0  # seconds between two cuts of one link
_MOST_CUTS = 10  # for each median
_TARGETS = {"trace": 0.03, "large": 0.3, "check": 5.0}  # seconds
_HEAD = ["request", "time", "`ofproto/trace`", "ratio", "a cut alone", "a cut meanwhile", "ratio"]
_SAME = 1.25  # the ratio of medians up to which a cut counts as named as quickly


class _Line:
    """Switches in a row, with routes by IP address. Each link has a spare one, to be cut."""

    def __init__(self, bed: Testbed, controller: Controller, random: Random) -> None:
        self.bed, self.controller, self.random = bed, controller, random
        self.hosts: dict[str, Port] = {}
        self.faults: list[str] = []
        self._dpids = bed.wiring.dpids
        self._spares = deque((k, 0.0) for k in bed.topology.links if k.src.port == _SPARE)
        self._reports = listen(controller)
        bed.run("sysctl", "-qw", "net.ipv4.conf.all.arp_ignore=1")

    def add_hosts(self, places: list[Port]) -> None:
        """Each is an interface beside the switches, for which Linux answers ARP."""
        script, words = [], []
        for place in (each for each in places if each not in self.hosts.values()):
            address = str(IPv4Address("10.1.0.1") + len(self.hosts))
            ours, theirs = self.bed.wiring.interface(place), f"host{len(self.hosts)}"
            self.hosts[address] = place
            script += [f"link add {ours} type veth peer name {theirs}", f"link set {ours} up"]
            script += [f"address add {address}/32 dev {theirs}", f"link set {theirs} up"]
            words += ["--", "add-port", f"s{place.dpid}", ours]
            words += ["--", "set", "Interface", ours, f"ofport_request={place.port}"]
        self.bed.run("ip", "-batch", "-", text="\n".join(script))
        self.bed.run("ovs-vsctl", *words)
        self.controller.wait_ready()

    def route(self, rules: int) -> None:
        """Fill each switch up to so many rules with an access list that lets our packets by."""
        for dpid in self._dpids:
            flows = []
            for address, place in self.hosts.items():
                port = place.port if place.dpid == dpid else _RIGHT if place.dpid > dpid else _LEFT
                flows += [
                    f"priority=10,{kind},nw_dst={address},actions={port}" for kind in ("ip", "arp")
                ]
            for number in range(rules - len(flows)):
                source = f"172.16.{number // 256}.{number % 256}"
                match = (
                    f"tcp,nw_src={source},tp_dst=22",
                    f"udp,nw_dst={source}",
                    f"ip,nw_src={source}",
                )
                flows.append(f"priority={100 + number},{match[number % 3]},actions=drop")
            self.bed.delete_flows(dpid, "0/0xffff000000000000")
            self.bed.add_flows(dpid, flows)

    def trace(self, source: str, target: str) -> Any:
        return self.controller.post("/diag/trace", {"from": source, "to": target})

    def trace_across(self) -> None:
        answer = self.trace(*list(self.hosts)[:2])
        if (answer["verdict"], len(answer["hops"])) != ("reaches", len(self._dpids)):
            self.faults.append(f"a trace across a sound network said: {answer['reason']}")

    def trace_by_hand(self) -> None:
        """One way only, and with the path known beforehand."""
        (source, start), (target, _) = list(self.hosts.items())[:2]
        packet = f"icmp,nw_src={source},nw_dst={target}"
        ports = {dpid: start.port if dpid == 1 else _LEFT for dpid in self._dpids}
        lines = [f"ovs-appctl ofproto/trace s{d} in_port={p},{packet}" for d, p in ports.items()]
        self.bed.run("sh", "-e", text="\n".join(lines))

    def check(self) -> None:
        answer = self.controller.post("/diag/check")
        if answer["verdicts"] != {"reaches": len(self.hosts) * (len(self.hosts) - 1)}:
            self.faults.append(f"a check of a sound network said: {answer['causes'][:1]}")

    def time_cuts(self, work: Callable[[], None], trials: int) -> tuple[float, float]:
        """The median times to name a cut, alone and during the work. The two take turns."""
        alone, during = [], []
        for _ in range(trials):
            alone.append(self._time_cut())
            during.append(self._time_cut(work))
        return median(alone), median(during)

    def _time_cut(self, work: Callable[[], None] | None = None) -> float:
        """The spare links take turns, since one that fails too often is held down."""
        link, free_at = self._spares.popleft()
        time.sleep(max(0.0, free_at - time.monotonic()))
        with _repeating(work) if work else nullcontext():
            time.sleep(0.3 + self.random.uniform(0, 0.2))
            seen, began = len(self._reports), self.bed.cut(link)
            failed = wait_for(partial(self._report, seen, link, "failed"), "the cut to be named")
        self.bed.heal(link)
        wait_for(partial(self._report, seen, link, "healthy"), "the link to recover")
        self._spares.append((link, began + _REST))
        return failed.time - began

    def _report(self, since: int, link: Link, state: str) -> Report | None:
        for report in (each for each in self._reports[since:] if each.state == state):
            if report.link == link:
                return report
            self.faults.append(f"the sound link {report.link} was called {state}")
        return None


def measure(
    setting: Setting, trials: int, switches: int = 10, rules: int = 1000, hosts_each: int = 20
) -> Section:
    dpids = range(1, switches + 1)
    cables = [(Port(d, p), Port(d + 1, p - 1)) for d in dpids[:-1] for p in (_RIGHT, _SPARE)]
    rows: list[list[str]] = []
    targets: list[Target] = []
    series: dict[str, list[tuple[float, float]]] = {"ringdiag": [], "ofproto/trace": []}

    def add_row(name: str, target: float, work: Callable[[], None], size: int | None) -> None:
        """`size` is the number of rules on a switch, or None for a check."""
        ours, by_hand = _median_time(work, trials if size else min(trials, 5)), ["", ""]
        if size:
            theirs = _median_time(line.trace_by_hand, trials)
            by_hand = [_ms(theirs), f"{ours / theirs:.2f}"]
            series["ringdiag"].append((size, 1000 * ours))
            series["ofproto/trace"].append((size, 1000 * theirs))
        alone, during = line.time_cuts(work, min(trials, _MOST_CUTS))
        ratio = f"{during / alone:.2f}"
        rows.append([name, _ms(ours), *by_hand, _ms(alone), _ms(during), ratio])
        targets.append(Target(f"{name} in {_ms(target)} ms", f"{_ms(ours)} ms", ours <= target))
        targets.append(
            Target(f"a cut named as quickly during {name}", ratio, during <= _SAME * alone)
        )

    with Testbed(Topology.build(cables)) as bed:
        controller = bed.start_controller()
        controller.wait_ready()
        line = _Line(bed, controller, setting.random("trace"))
        line.add_hosts([Port(1, _FIRST_HOST), Port(switches, _FIRST_HOST)])
        line.route(0)
        add_row("a trace", _TARGETS["trace"], line.trace_across, 4)
        line.route(rules)
        add_row(
            f"a trace with {rules:,} rules a switch", _TARGETS["large"], line.trace_across, rules
        )
        line.add_hosts([Port(d, _FIRST_HOST + n) for d in dpids for n in range(hosts_each)])
        line.route(0)
        addresses = list(line.hosts)
        for one, other in zip(addresses[::2], addresses[1::2], strict=True):
            line.trace(one, other)
        add_row(f"a check of {len(addresses)} hosts", _TARGETS["check"], line.check, None)
        faults = [*dict.fromkeys(line.faults), *setting.keep_logs(bed, "trace")]
    method = f"{switches} switches. Times are medians, in ms."
    plot = Plot("Time for a trace", "rules a switch", "ms", series, log="x")
    return Section([method, table(_HEAD, rows)], plot, targets, faults)


def _median_time(work: Callable[[], None], runs: int) -> float:
    work()  # the first trace has to search for its hosts
    times = []
    for _ in range(runs):
        began = time.monotonic()
        work()
        times.append(time.monotonic() - began)
    return median(times)


@contextmanager
def _repeating(work: Callable[[], None]) -> Iterator[None]:
    stop = Event()

    def repeat() -> None:
        while not stop.is_set():
            work()

    (thread := Thread(target=repeat)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:,.0f}"
