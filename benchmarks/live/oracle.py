"""Judges a controller's reports by what was done to the network. It knows nothing of the ring."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf

from benchmarks.live.events import Report
from benchmarks.live.schedule import Cut, Upset
from diag_core.topology import Link

STALE = 5.0  # a report may tell of the network as it was this long ago, not counting upsets


@dataclass
class Spell:
    """From just before a fault was made until just after it was undone."""

    fault: Cut | Upset
    start: float
    end: float = inf


@dataclass
class Truth:
    spells: list[Spell] = field(default_factory=list)
    checks: list[float] = field(default_factory=list)  # when the reports had to be right

    def cuts(self, start: float, end: float) -> list[tuple[Cut, Spell]]:
        """Those in force at any time between the two."""
        return [
            (spell.fault, spell)
            for spell in self.spells
            if isinstance(spell.fault, Cut) and spell.start <= end and start <= spell.end
        ]

    def horizon(self, moment: float) -> float:
        """The earliest time of which a report at this moment may still tell."""
        earliest = moment - STALE
        for spell in reversed(self.spells):
            if isinstance(spell.fault, Upset) and spell.start < moment and spell.end > earliest:
                earliest -= min(spell.end, moment) - spell.start
        return earliest


@dataclass(frozen=True)
class Judgement:
    named: int
    excused: int  # cuts that were never named, but were too brief or hidden by another
    missed_cuts: list[str]
    missed_recoveries: list[str]
    false_alarms: list[str]

    @property
    def faults(self) -> list[str]:
        return [*self.missed_cuts, *self.missed_recoveries, *self.false_alarms]


def owed(
    truth: Truth, reports: Sequence[Report], owns_all: bool, moment: float
) -> tuple[set[Link], set[Link]]:
    """The cuts and the recoveries that a controller should have reported by then, and has not.

    From one switch, a cut may hide any other link; but one of several cuts is always in sight.
    """
    latest = {report.link: report.state for report in reports if report.time <= moment}
    failed = {link for link, state in latest.items() if state == "failed"}
    cut = {each.link for each, _ in truth.cuts(moment, moment)}
    if owns_all or not cut:
        return cut - failed, failed - cut
    return set() if cut & failed else cut, set()


def judge(truth: Truth, reports: Sequence[Report], owns_all: bool) -> Judgement:
    missed: dict[tuple[Link, float], str] = {}
    unrecovered: dict[tuple[Link, float], str] = {}
    for moment in truth.checks:
        cuts, recoveries = owed(truth, reports, owns_all, moment)
        began = {cut.link: spell.start for cut, spell in truth.cuts(-inf, moment)}
        for link in sorted(cuts):
            missed.setdefault((link, began[link]), f"at {moment:.3f}, the cut of {link} was missed")
        for link in sorted(recoveries & began.keys()):  # any other is a false alarm
            text = f"at {moment:.3f}, the recovery of {link} was missed"
            unrecovered.setdefault((link, began[link]), text)
    every = {(cut.link, spell.start) for cut, spell in truth.cuts(-inf, inf)}
    named = {
        (cut.link, spell.start)
        for report in reports
        if report.state == "failed"
        for cut, spell in _recent_cuts(truth, report)[-1:]
    }
    return Judgement(
        len(named - missed.keys()),
        len(every - named - missed.keys()),
        list(missed.values()),
        list(unrecovered.values()),
        list(_false_alarms(truth, reports)),
    )


def _recent_cuts(truth: Truth, report: Report) -> list[tuple[Cut, Spell]]:
    recent = truth.cuts(truth.horizon(report.time), report.time)
    return [(cut, spell) for cut, spell in recent if cut.link == report.link]


def _false_alarms(truth: Truth, reports: Sequence[Report]) -> Iterator[str]:
    for report in reports:
        cuts = _recent_cuts(truth, report)
        said = f"at {report.time:.3f}, {report.link} was called {report.state}"
        if report.state == "healthy":
            checked = max((at for at in truth.checks if at < report.time), default=-inf)
            if any(spell.start < checked and report.time < spell.end for _, spell in cuts):
                yield f"{said}, but it was cut"
        elif not cuts:
            yield f"{said}, but it was sound"
        elif sound := set(report.arcs).difference(*(cut.arcs for cut, _ in cuts)):
            yield f"{said} from {min(sound).src}, but that direction was sound"
