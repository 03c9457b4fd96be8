"""One network's share of the soak: it carries out the episodes, and records what happened."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from threading import Event
from time import monotonic

import psutil

from benchmarks.live.contenders import sees_all_healthy
from benchmarks.live.events import Report, listen
from benchmarks.live.links import FlapGuard
from benchmarks.live.oracle import Spell, Truth, owed
from benchmarks.live.schedule import Begin, Cut, End, Step, Upset, Wait
from diag_core.control.events import MAX_EVENTS
from mininet_topos.testbed import BedError, Controller, Testbed, wait_for

PATIENCE = 30.0


@dataclass
class Subject:
    controller: Controller
    owns_all: bool
    reports: list[Report]
    memory: list[tuple[float, int]] = field(default_factory=list)  # time and resident bytes

    @property
    def domain(self) -> str:
        return "full" if self.owns_all else "one switch"


class FaultRun:
    def __init__(self, bed: Testbed, lone_switch: int, patience: float = PATIENCE) -> None:
        secret = secrets.token_hex(16)
        full = bed.start_controller(secret=secret)
        full.wait_ready()
        lone = bed.start_controller([lone_switch], secret=secret, peers=full.url)
        lone.wait_ready()
        wait_for(lambda: all(sees_all_healthy(bed, c) for c in (full, lone)), "healthy links", 60)
        self.subjects = Subject(full, True, listen(full)), Subject(lone, False, listen(lone))
        self.truth = Truth()
        self.bed = bed
        self._patience = patience
        self._guard = FlapGuard()
        self._open: dict[Cut | Upset, Spell] = {}

    def fill_histories(self) -> None:
        """A history grows up to its bound. Once it is full, any growth in memory is a leak."""
        dpid, port = self.bed.topology.links[0].src
        path = f"/diag/links/{dpid}/{port}/maintenance"
        for subject in self.subjects:
            for _ in range(MAX_EVENTS // 2):
                subject.controller.put(path, None)
                subject.controller.delete(path)

    def run(self, episodes: Iterable[list[Step]], seconds: float, stop: Event) -> None:
        """Start episodes for that long, and finish the last. `stop` ends it all at once."""
        deadline = monotonic() + seconds
        self._check(stop)
        for episode in episodes:
            faults = [step.fault for step in episode if isinstance(step, Begin)]
            delays = [self._guard.delay(fault.link) for fault in faults if isinstance(fault, Cut)]
            if monotonic() + (delay := max(delays, default=0.0)) >= deadline:
                break
            for step in [Wait(delay), *episode]:
                if stop.is_set():
                    return
                self._take(step, stop)
        stop.wait(max(0.0, deadline - monotonic()))
        self._check(stop)

    def diary(self) -> Iterator[str]:
        """Every fault, check and report, in order of time."""
        lines = [(moment, "check") for moment in self.truth.checks]
        for spell in self.truth.spells:
            lines += [(spell.start, f"begin {spell.fault}"), (spell.end, f"end {spell.fault}")]
        for subject in self.subjects:
            for report in subject.reports:
                sources = "".join(f", from {arc.src}" for arc in report.arcs)
                text = f"  {subject.domain}: {report.link} is {report.state}{sources}"
                lines.append((report.time, text))
        return (f"{moment:.3f} {text}\n" for moment, text in sorted(lines))

    def _take(self, step: Step, stop: Event) -> None:
        if isinstance(step, Wait):
            stop.wait(step.seconds)
        elif isinstance(step, Begin):
            self._open[step.fault] = Spell(step.fault, monotonic())
            self.truth.spells.append(self._open[step.fault])
            self._begin(step.fault)
        elif isinstance(step, End):
            self._end(step.fault)
            self._open.pop(step.fault).end = monotonic()
        else:
            self._check(stop)

    def _begin(self, fault: Cut | Upset) -> None:
        if isinstance(fault, Cut):
            if fault.kind == "carrier":
                self.bed.cut_carrier(fault.link)
            else:
                self.bed.cut(fault.arc if fault.kind == "one-way" else fault.link)
        elif fault.kind == "restart":
            self.bed.disconnect(fault.dpid)
            self.bed.delete_flows(fault.dpid)
        elif fault.kind == "switch stall":
            self.bed.stall_switches()
        else:
            self._stalled_by(fault).stall()

    def _end(self, fault: Cut | Upset) -> None:
        if isinstance(fault, Cut):
            self._guard.repaired(fault.link, self.bed.heal(fault.link))
        elif fault.kind == "restart":
            self.bed.reconnect(fault.dpid)
            for subject in self.subjects:
                subject.controller.wait_ready(PATIENCE)
        elif fault.kind == "switch stall":
            self.bed.resume_switches()
        else:
            self._stalled_by(fault).resume()

    def _stalled_by(self, upset: Upset) -> Controller:
        full, lone = self.subjects
        return (full if upset.kind == "full controller stall" else lone).controller

    def _check(self, stop: Event) -> None:
        deadline = monotonic() + self._patience
        while (now := monotonic()) < deadline and not self._all_right(now):
            if stop.wait(0.05):
                return
        self.truth.checks.append(now)
        for subject in self.subjects:
            if not subject.controller.running:
                raise BedError(f"the controller of the domain `{subject.domain}` has exited")
            subject.memory.append((now, psutil.Process(subject.controller.pid).memory_info().rss))

    def _all_right(self, now: float) -> bool:
        return not any(any(owed(self.truth, s.reports, s.owns_all, now)) for s in self.subjects)
