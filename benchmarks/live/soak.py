"""A long run of random faults under CPU load, on all the networks at once."""

from __future__ import annotations

import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from threading import Event

from benchmarks.live.fault_run import FaultRun
from benchmarks.live.oracle import Judgement, judge
from benchmarks.live.schedule import CUT_KINDS, UPSET_KINDS, episodes
from benchmarks.live.setting import Setting
from benchmarks.reproduce.page import Section, Target, table
from benchmarks.reproduce.plot import Plot
from mininet_topos.testbed import BedError, Testbed

_WARM_UP = 0.2  # of the run
_FLAT = 1.03
_LONG = 300.0  # seconds; a shorter run shows no trend in memory, and is spared filling histories
_OVERTIME = 300.0  # the last episode ends within this, even if every check runs out of patience
_SPIN = """
import os, sys, time
end = time.monotonic() + float(sys.argv[1])
while time.monotonic() < end and os.getppid() == int(sys.argv[2]):
    sum(range(100_000))
"""
_HEAD = ["network", "domain", "cuts named", "brief or hidden", "missed cuts", "missed recoveries"]


def measure(setting: Setting, seconds: float, busy: int) -> Section:
    runs: dict[str, FaultRun] = {}
    faults: list[str] = []

    def keep_evidence(network: str, bed: Testbed) -> None:
        faults.extend(setting.keep_logs(bed, f"soak-{network}"))
        if network in runs:
            diary = "".join(runs[network].diary())
            (setting.evidence / f"soak-{network}-faults.txt").write_text(diary, encoding="utf-8")

    def endure(network: str) -> None:
        schedule = episodes(setting.networks[network], setting.random(network, "soak"))
        try:
            runs[network].run(schedule, seconds, stop)
        except BedError as error:
            faults.append(f"{network}: the soak ended early: {error}")

    stop = Event()
    with ExitStack() as stack:
        for network, topology in setting.networks.items():
            bed = stack.enter_context(Testbed(topology))
            stack.callback(keep_evidence, network, bed)
            runs[network] = FaultRun(bed, setting.lone_switch(network))
            if seconds >= _LONG:
                runs[network].fill_histories()
        stack.enter_context(cpu_load(busy, seconds + _OVERTIME))
        threads = stack.enter_context(ThreadPoolExecutor(len(runs)))
        stack.callback(stop.set)
        list(threads.map(endure, runs))
    intro = f"{setting}. {seconds / 60:.3g} minutes, beside {busy} busy processes."
    return _summarize(intro, runs, faults)


@contextmanager
def cpu_load(processes: int, longest: float) -> Iterator[list[int]]:
    """Busy processes, which also stop by themselves after `longest` seconds or with this one."""
    command = [sys.executable, "-IS", "-c", _SPIN, str(longest), str(os.getpid())]
    with ExitStack() as stack:
        pids = []
        for _ in range(processes):
            # The scheduler may share the CPU between sessions, and each of a bed's has its own.
            process = stack.enter_context(subprocess.Popen(command, start_new_session=True))
            stack.callback(process.kill)
            pids.append(process.pid)
        yield pids


def warm_and_last(memory: Sequence[tuple[float, int]]) -> tuple[int, int]:
    (start, _), (end, last) = memory[0], memory[-1]
    return next(size for at, size in memory if at >= start + _WARM_UP * (end - start)), last


def _summarize(intro: str, runs: Mapping[str, FaultRun], faults: list[str]) -> Section:
    rows, staged, growths, series = [], [], [], {}
    judgements: list[Judgement] = []
    for network, run in runs.items():
        counts = Counter(spell.fault.kind for spell in run.truth.spells)
        staged.append([network, *(counts[kind] for kind in CUT_KINDS + UPSET_KINDS)])
        for subject in run.subjects:
            name = f"{network}, {subject.domain}"
            found = judge(run.truth, subject.reports, subject.owns_all)
            judgements.append(found)
            faults += [f"{name}: {fault}" for fault in found.faults]
            warm, last = warm_and_last(subject.memory)
            growths.append(last / warm)
            wrong = map(len, (found.missed_cuts, found.missed_recoveries, found.false_alarms))
            memory = f"{warm / 1e6:.1f} to {last / 1e6:.1f}"
            rows.append([network, subject.domain, found.named, found.excused, *wrong, memory])
            start, _ = subject.memory[0]
            series[name] = [((at - start) / 60, size / 1e6) for at, size in subject.memory]
    misses = sum(len(each.missed_cuts) + len(each.missed_recoveries) for each in judgements)
    alarms = sum(len(each.false_alarms) for each in judgements)
    targets = [
        Target("no cut or recovery is missed", str(misses), not misses),
        Target("no false alarm", str(alarms), not alarms),
        Target(
            f"memory at the end is at most {_FLAT:g} times that after warm-up",
            f"{max(growths):.3f} at most",
            max(growths) <= _FLAT,
        ),
    ]
    blocks = [
        intro,
        table(["network", *(f"{kind} cut" for kind in CUT_KINDS), *UPSET_KINDS], staged),
        table([*_HEAD, "false alarms", "memory, MB"], rows),
    ]
    plot = Plot("The controllers' resident memory", "minutes", "MB", series, joined=True)
    return Section(blocks, plot, targets, faults)
