"""Causes of silence that leave a link sound: a probe that cannot work, a queue, a rate limit."""

from __future__ import annotations

from collections.abc import Mapping

from diag_core.probe import Bounce, Direct, Probe
from diag_core.search.attempt import SearchAttempt
from diag_core.search.requests import Counters, ReadCounters, Search, SendProbes
from diag_core.topology import Link, Port

_OTHER_WAYS = 6
_PATCH_PORTS = 64  # Open vSwitch follows no more in a row
# Open vSwitch brings a flow's counters up to date twice a second; each half must be longer.
_SLICE, _SLICES = 0.05, 28


def other_ways(attempt: SearchAttempt, link: Link) -> list[Probe]:
    """The shortest probes on the ring that cross a link, and have not been tried."""
    evidence, domain = attempt.evidence, attempt.view.domain
    ways: list[Probe] = []
    for lane in attempt.plan.compiler.ring_of(link.src.dpid).lanes:
        for position in (at for at, each in enumerate(lane.links) if each == link):
            back = next(n for n in range(len(lane)) if lane.dpid(position - n) in domain)
            on = next(n for n in range(1, len(lane) + 1) if lane.dpid(position + n) in domain)
            start = (position - back) % len(lane)
            ways.append(Direct(lane, start, back + on))
            # A bounce that has crossed the link on its way there is no other way.
            is_first = all(arc.link != link for arc in lane.stretch(start, back))
            if is_first and (attempt.plan.options.both_directions or not lane.is_reverse):
                ways.append(Bounce(lane, start, back + 1))
    untried = (
        probe
        for probe in ways
        if probe not in evidence.lost and probe not in evidence.returned
        if not any(arc.link in evidence.stopped for arc in probe.arcs())
    )
    return sorted(untried, key=lambda probe: probe.hops)[:_OTHER_WAYS]


def why_too_long(attempt: SearchAttempt, lost: Probe) -> str | None:
    if lost.hops == _PATCH_PORTS + 2 and attempt.timing.longest <= _PATCH_PORTS:
        return (
            f"no probe of over {_PATCH_PORTS} hops has come back, which is a limit of patch ports"
        )
    return None


class Arrivals:
    """Watches our ports on suspect links. Where frames still come in, ours may only be waiting."""

    def __init__(self, attempt: SearchAttempt, tests: Mapping[Link, Probe]) -> None:
        self._attempt = attempt
        self._tests = tests
        self._counters: Mapping[Port, Counters] = {}

    def begin(self) -> Search[None]:
        ports = (
            end for link in self._tests for end in link if end.dpid in self._attempt.view.domain
        )
        self._counters = yield ReadCounters(frozenset(ports))

    def wait_out(self) -> Search[dict[Link, str]]:
        """Go on trying while they do. Return the links over which our own probes come home."""
        busy = yield from self._still_receiving(set(self._counters))
        halfway: Mapping[Port, Counters] = {}
        for number in range(_SLICES):
            if not busy:
                return {}
            if number == _SLICES // 2:
                halfway = yield ReadCounters(frozenset(busy), loopbacks=True)
            tries = [probe for link, probe in self._tests.items() if busy.intersection(link)]
            yield from self._attempt.exchange(SendProbes(tries, _SLICE))
            busy = yield from self._still_receiving(busy)
        last: Mapping[Port, Counters] = yield ReadCounters(frozenset(busy), loopbacks=True)
        return {
            link: f"they do reach switch {end.dpid}, which drops packet-ins: see its rate limit"
            for link in self._tests
            for end in link
            if end in last and end in halfway and last[end].handed_back > halfway[end].handed_back
        }

    def _still_receiving(self, ports: set[Port]) -> Search[set[Port]]:
        """Those that have taken in frames since the last look, over an arc that is not proved."""
        arcs = (arc for link in self._tests for arc in link.arcs if arc.dst in ports)
        asked = frozenset(arc.dst for arc in arcs if not self._attempt.evidence.is_proved(arc))
        before = self._counters
        self._counters = yield ReadCounters(asked)
        return {
            port for port, now in self._counters.items() if now.received > before[port].received
        }
