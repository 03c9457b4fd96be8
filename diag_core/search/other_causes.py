"""Causes of silence that leave a link sound: a probe that cannot work, a queue, a rate limit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set

from diag_core.probe import Bounce, Direct, Probe, Reflection
from diag_core.search.attempt import SearchAttempt
from diag_core.search.requests import Counters, ReadCounters, Search, SendProbes
from diag_core.topology import Link, Port

_MAX_OTHER_WAYS = 6
_MAX_PATCH_PORTS = 64  # Open vSwitch follows no more in a row
# The tries go on for so many slices of so many seconds. Open vSwitch updates a flow's counters
# twice a second, so each half of that time must be longer.
_SLICES, _SLICE = 28, 0.05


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
            is_useful = is_first and 2 * back < len(lane)  # a longer one only delays the ruling
            if is_useful and (attempt.plan.options.both_directions or not lane.is_reverse):
                ways.append(Bounce(lane, start, back + 1))
    untried = (
        probe
        for probe in ways
        if probe not in evidence.lost and probe not in evidence.returned
        if not any(arc.link in evidence.stops for arc in probe.arcs())
    )
    return sorted(untried, key=lambda probe: probe.hops)[:_MAX_OTHER_WAYS]


def why_too_long(attempt: SearchAttempt, lost: Probe) -> str | None:
    limit = _MAX_PATCH_PORTS
    if lost.hops == limit + 2 and attempt.timing.longest <= limit:
        return f"no probe of over {limit} hops has come back, which is a limit of patch ports"
    return None


class Receivers:
    """Our ports on suspect links. Where one is busy, the tries may only be waiting or dropped.

    A port is busy while other frames come in over its link, or if it drops packet-ins.
    """

    def __init__(self, attempt: SearchAttempt, links: Iterable[Link]) -> None:
        self.looped: dict[Link, Port] = {}  # a port that receives its own frames
        self.causes: dict[Link, str] = {}  # why a link is not to blame
        self._attempt = attempt
        self._arcs = {a.dst: a for k in links for a in k.arcs if a.dst.dpid in attempt.view.domain}
        self._counters: Mapping[Port, Counters] = {}
        self._dropping: Set[Port] = frozenset()
        self._busy: set[Port] = set()

    def read_before(self) -> Search[None]:
        self._counters = yield ReadCounters(frozenset(self._arcs))

    def read_after(self, dropping: Set[Port], timeout: float) -> Search[None]:
        """`timeout` is that of the tries, which a port that is looped back may need too."""
        self._dropping = dropping
        # Skip a link that has failed already, unless its other direction is at stake, and one that
        # has been waited on and now only awaits the grace.
        view, links = self._attempt.view, {arc.link for arc in self._arcs.values()}
        settled = {link for link in links if link in view.failed and link not in view.one_way}
        settled |= links & view.silent_for.keys()
        ports = {p for p in self._counters if p in dropping or self._arcs[p].link not in settled}
        yield from self._keep_busy(ports)
        if self._busy:
            probes = {Reflection(*port): port for port in sorted(self._busy)}
            for probe, _ in (yield from self._attempt.exchange(SendProbes([*probes], timeout))):
                if isinstance(probe, Reflection) and probe in probes:
                    self.looped[self._arcs[probes[probe]].link] = probes[probe]
            self._busy = {port for port in self._busy if self._arcs[port].link not in self.looped}

    def is_busy(self, link: Link) -> bool:
        return not self._busy.isdisjoint(link)

    def drops_packet_ins(self, link: Link) -> bool:
        return not self._dropping.isdisjoint(link)

    def wait_out(self, tries: Mapping[Link, Sequence[Probe]]) -> Search[int]:
        """Go on trying while a port is busy, and return how many tries that made.

        A control probe has come back behind each. Our loopback rules count those that reach a port.
        """
        halfway: Mapping[Port, Counters] = {}
        for number in range(_SLICES):
            if not self._busy:
                return number
            if number == _SLICES // 2:
                halfway = yield ReadCounters(frozenset(self._busy), loopbacks=True)
            probes = [probe for link in tries if self.is_busy(link) for probe in tries[link]]
            yield from self._attempt.exchange(SendProbes(probes, _SLICE))
            yield from self._keep_busy(self._busy)
        last: Mapping[Port, Counters] = yield ReadCounters(frozenset(self._busy), loopbacks=True)
        for port in sorted(last.keys() & halfway.keys()):
            if last[port].handed_back > halfway[port].handed_back:
                self.causes[self._arcs[port].link] = (
                    f"they do reach switch {port.dpid}, which drops packet-ins: see its rate limit"
                )
        return _SLICES

    def _keep_busy(self, ports: Set[Port]) -> Search[None]:
        """Keep those that are still busy. Frames on an arc that is proved explain nothing."""
        is_proved, before = self._attempt.evidence.is_proved, self._counters
        asked = frozenset(port for port in ports if not is_proved(self._arcs[port]))
        self._counters = yield ReadCounters(asked)
        self._busy = {
            port
            for port, now in self._counters.items()
            if now.received > before[port].received or port in self._dropping
        }
