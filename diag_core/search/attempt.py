"""One attempt at a diagnosis: it sends the rounds, and checks that silence means something."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from diag_core.plan import Plan
from diag_core.probe import Control, Probe
from diag_core.search.evidence import Evidence
from diag_core.search.requests import Arrival, CheckRules, ReadCounters, Search, SendProbes, View
from diag_core.search.timing import Timing
from diag_core.symptom import copies_for
from diag_core.verdict import Step, StepKind

_ALL_COPIES_LOST = 0.1  # the accepted chance that a known lossy link misleads a step of the search
_CONTROL_TIMEOUT = 1.0  # seconds, once a switch has shown that it holds its rules
ANSWER_TIMEOUT = 0.25  # seconds after which we do without a switch, if another has answered


class NetworkChanged(Exception):
    """The network changed under the search, so its evidence cannot be trusted."""

    def __init__(self, reason: str, silent: Iterable[int] = ()) -> None:
        super().__init__(reason)
        self.silent = frozenset(silent)  # switches to do without in the next attempt


@dataclass
class Tally:
    """The cost of a diagnosis, over all its attempts."""

    probes: int = 0
    steps: list[Step] = field(default_factory=list)


@dataclass
class SearchAttempt:
    plan: Plan
    view: View
    timing: Timing
    tally: Tally = field(default_factory=Tally)
    short_timeouts: bool = False
    blame_not_before: float = 0.0  # by the clock of `GetTime`
    evidence: Evidence = field(default_factory=Evidence)
    outer: Evidence | None = None  # where `evidence` holds guesses: what was really seen

    def round(self, kind: StepKind, probes: Sequence[Probe]) -> Search[None]:
        """Send probes that steer the search, in several copies over a lossy link."""
        symptoms = self.view.symptoms
        copies = [p for p in probes for _ in range(1, copies_for(p, symptoms, _ALL_COPIES_LOST))]
        yield from self.exchange(self.timing.batch([*probes, *copies], self.short_timeouts))
        self.log(kind, probes)

    def log(self, kind: StepKind, probes: Iterable[Probe]) -> None:
        returned = self.evidence.returned
        self.tally.steps.append(Step(kind, {probe: probe in returned for probe in probes}))

    def exchange(self, batch: SendProbes, controls: int = 1) -> Search[list[Arrival]]:
        """Send a batch. If any probe is missing, send control probes after it.

        They queue behind whatever a stalled controller or switch has yet to deliver, so a probe
        that is still missing when they return was not merely held up there.
        """
        arrivals = yield from self._send(batch)
        missing = set(batch.probes) - {arrival.probe for arrival in arrivals}
        ends = _ends(missing)
        # With at most one probe missing each way, as for a cut, skip the switches just heard from.
        if self.short_timeouts and batch.steers and len(missing) <= 2:
            ends -= _ends(arrival.probe for arrival in arrivals)
        if ends:
            for _ in range(controls):
                arrivals += yield from self._control(ends)
        for evidence in filter(None, (self.evidence, self.outer)):
            evidence.record(batch.probes, arrivals)
        return arrivals

    def check_rules(self, dpids: Iterable[int]) -> Search[None]:
        problems = yield CheckRules(frozenset(dpids))
        if problems:
            dpid = min(problems)
            raise NetworkChanged(f"switch {dpid} {problems[dpid]}")

    def _send(self, batch: SendProbes) -> Search[list[Arrival]]:
        self.tally.probes += len(batch.probes)
        arrivals: list[Arrival] = yield batch
        self.timing.observe(arrivals)
        return arrivals

    def _control(self, dpids: set[int]) -> Search[list[Arrival]]:
        """Return the late probes that come in before a control probe through each switch."""
        late: list[Arrival] = []
        silent = set(dpids)
        for timeout in (2 * self.timing.timeout(1), _CONTROL_TIMEOUT):
            arrivals = yield from self._send(SendProbes([*map(Control, sorted(silent))], timeout))
            late += [arrival for arrival in arrivals if arrival.probe.hops]
            silent -= {arrival.probe.origin for arrival in arrivals if not arrival.probe.hops}
            if not silent:
                return late
            yield from self._leave_out_the_unreachable(silent)
            yield from self.check_rules(silent)
        raise NetworkChanged(f"switch {min(silent)} does not hand back our control probes", silent)

    def _leave_out_the_unreachable(self, dpids: set[int]) -> Search[None]:
        """Start again without switches that do not answer, unless none does, as in a stall."""
        asked = [*dpids, *sorted(self.view.domain - dpids)[:2]]
        ports = frozenset(self.plan.topology.arcs_from[dpid][0].src for dpid in asked)
        answers = yield ReadCounters(ports, timeout=ANSWER_TIMEOUT + self.timing.timeout(0))
        if answers and (unreachable := dpids - {port.dpid for port in answers}):
            raise NetworkChanged(f"switch {min(unreachable)} does not answer", unreachable)


def _ends(probes: Iterable[Probe]) -> set[int]:
    return {dpid for probe in probes for dpid in (probe.origin, probe.home)}
