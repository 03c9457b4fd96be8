"""What a search concluded, and the steps that led there."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from diag_core.probe import Bounce, Direct, Probe, Routed
from diag_core.ring import Lane
from diag_core.symptom import Direction as Direction
from diag_core.symptom import Symptom
from diag_core.topology import Arc, Link, Topology

Status = Literal["healthy", "failed", "inconclusive"]
StepKind = Literal["verify", "search", "confirm"]

_MAX_SHOWN = 64  # probes of one step


class Failure(NamedTuple):
    """A failed link. If one direction still works, `arc` is the other."""

    arc: Arc
    direction: Direction
    reason: str

    @property
    def link(self) -> Link:
        return self.arc.link

    def to_json(self) -> dict[str, Any]:
        ends = Link(*self.arc).to_json()
        return {**ends, "direction": self.direction, "reason": self.reason}


class Ruling(NamedTuple):
    """Whether a silent link is to blame. `search/blame.py` defines the outcomes."""

    outcome: Literal["failed", "awaiting_grace", "provisional", "unconfirmed", "blocked"]
    reason: str = ""
    dpid: int | None = None  # the switch that may be at fault instead


class Stop(NamedTuple):
    """A link at which probes stop."""

    ruling: Ruling
    failure: Failure  # what is reported if the link is blamed
    probes: tuple[Probe, ...] = ()  # that it stops, and that would return if it were sound


class Step(NamedTuple):
    """The distinct probes of one round, or of one confirmation, and which of them returned."""

    kind: StepKind
    returned: Mapping[Probe, bool]

    def to_json(self) -> dict[str, Any]:
        lost_first = sorted(self.returned, key=self.returned.__getitem__)
        shown = set(lost_first[:_MAX_SHOWN])
        others_back = [probe for probe in lost_first[_MAX_SHOWN:] if self.returned[probe]]
        return {
            "kind": self.kind,
            "count": len(self.returned),
            "lost": len(self.returned) - sum(self.returned.values()),
            "crossed": [_describe(stretch) for stretch in _stretches(others_back)],
            "probes": [
                {**_describe(probe), "returned": back}
                for probe, back in self.returned.items()
                if probe in shown
            ],
        }


class Watch(NamedTuple):
    """Probes that keep behaving as they did for as long as a verdict holds."""

    returning: tuple[Probe, ...] = ()
    lost: tuple[Probe, ...] = ()


@dataclass(frozen=True)
class Verdict:
    status: Status
    reason: str | None = None
    failures: tuple[Failure, ...] = ()
    healthy: frozenset[Link] = frozenset()
    unobserved: tuple[Link, ...] = ()
    stops: Mapping[Link, Stop] = field(default_factory=dict)
    suspect_switches: tuple[int, ...] = ()
    probes: int = 0  # every packet, with the retries and control probes
    steps: tuple[Step, ...] = ()
    watch: Watch = field(default_factory=Watch)
    lossy: tuple[Symptom, ...] = ()
    intermittent: frozenset[Link] = frozenset()  # links that carried some tries and lost most

    @property
    def unconfirmed(self) -> dict[Link, str]:
        """The unobserved links where probes stop, and why that is not blamed on the link."""
        rulings = ((link, stop.ruling) for link, stop in self.stops.items())
        return {link: each.reason for link, each in rulings if each.outcome != "failed"}

    @property
    def provisional(self) -> dict[Link, Failure]:
        return {link: self.stops[link].failure for link in self._ruled("provisional")}

    @property
    def awaiting_grace(self) -> tuple[Link, ...]:
        return self._ruled("awaiting_grace")

    @property
    def blocked(self) -> frozenset[Link]:
        return frozenset(self._ruled("blocked"))

    @property
    def rounds(self) -> int:
        return sum(step.kind != "confirm" for step in self.steps)

    @property
    def search_probes(self) -> int:
        """The messages that the paper counts."""
        return sum(len(step.returned) for step in self.steps if step.kind != "confirm")

    def naming_provisional(self, topology: Topology) -> Verdict:
        """The answer to a request, which names the provisional links too, each with its doubt."""
        if not (provisional := self.provisional):
            return self
        failures = [*self.failures]
        for link, failure in provisional.items():
            reason = f"{failure.reason}; but {self.stops[link].ruling.reason}"
            failures.append(failure._replace(reason=reason))
        isolated = cut_off({failure.link for failure in failures}, topology)
        return replace(
            self,
            status="failed",
            failures=tuple(sorted(failures, key=lambda failure: failure.link)),
            unobserved=tuple(link for link in self.unobserved if link not in provisional),
            suspect_switches=tuple(sorted(isolated.union(self.suspect_switches))),
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            **({"reason": self.reason} if self.reason else {}),
            "failed_links": [failure.to_json() for failure in self.failures],
            "lossy_links": [symptom.to_json() for symptom in self.lossy],
            "unobserved_links": [link.to_json() for link in self.unobserved],
            "suspect_switches": list(self.suspect_switches),
            "probes": self.probes,
            "search_probes": self.search_probes,
            "rounds": self.rounds,
        }

    def _ruled(self, outcome: str) -> tuple[Link, ...]:
        return tuple(link for link, stop in self.stops.items() if stop.ruling.outcome == outcome)


def cut_off(failed: Collection[Link], topology: Topology) -> set[int]:
    """The switches whose links have all failed."""
    ends = {dpid for link in failed for dpid, _ in link}
    return {dpid for dpid in ends if all(arc.link in failed for arc in topology.arcs_from[dpid])}


def explain(unconfirmed: Mapping[Link, str]) -> list[str]:
    """The first few unconfirmed links, in words."""
    return [
        f"probes stop at the link {link}, but {unconfirmed[link]}"
        for link in sorted(unconfirmed)[:3]
    ]


def _stretches(probes: Iterable[Probe]) -> Iterator[Direct | Routed]:
    """Few paths that cross the same arcs as these probes."""
    spans: dict[Lane, list[tuple[int, int]]] = {}
    routed: set[Arc] = set()
    for probe in probes:
        if isinstance(probe, Direct):
            spans.setdefault(probe.lane, []).append((probe.start, probe.hops))
        elif isinstance(probe, Bounce):
            turn = probe.lane.mirror(probe.start + probe.depth)
            spans.setdefault(probe.lane, []).append((probe.start, probe.depth))
            spans.setdefault(probe.lane.opposite, []).append((turn, probe.depth))
        else:
            routed.update(probe.arcs())
    for lane, each in spans.items():
        first = last = min(each)[0]
        for start, hops in sorted(each):
            if start > last:
                yield Direct(lane, first, last - first)
                first = start
            last = max(last, start + hops)
        yield Direct(lane, first, min(last - first, len(lane)))
    yield from (Routed((arc,)) for arc in sorted(routed))


def _describe(probe: Probe) -> dict[str, Any]:
    if isinstance(probe, Direct | Bounce):
        lane = probe.lane
        return {
            "kind": "bounce" if isinstance(probe, Bounce) else "direct",
            "origin": probe.origin,
            "ring": lane.ring.index,
            "position": lane.mirror(probe.start) if lane.is_reverse else probe.start,
            "reverse": lane.is_reverse,
            "hops_out": probe.depth if isinstance(probe, Bounce) else probe.hops,
        }
    if isinstance(probe, Routed):
        ports = [arc.src.port for arc in probe.path]
        return {"kind": "routed", "origin": probe.origin, "ports": ports}
    return {"kind": "control", "origin": probe.origin}
