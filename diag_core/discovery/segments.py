"""Ports that reach each other and are no link: three or more on a hub, or a switch's own loop."""

from __future__ import annotations

from collections.abc import Iterable

from diag_core.topology import Port

Segment = frozenset[Port]

_SHOWN = 8


def is_shared(segment: Segment) -> bool:
    return len(segment) > 2


def describe(segment: Segment) -> str:
    if is_shared(segment):
        return f"the ports {name_ports(segment)} share one segment, as on a hub; it is not watched"
    one, other = min(segment), max(segment)
    way = "itself" if one == other else f"its port {other.port}"
    return f"port {one.port} of switch {one.dpid} is looped back to {way}; that is not watched"


def name_ports(ports: Iterable[Port]) -> str:
    names = [str(port) for port in sorted(ports)]
    more = f" and {len(names) - _SHOWN} more" if names[_SHOWN:] else ""
    return ", ".join(names[:_SHOWN]) + more


class Segments:
    def __init__(self) -> None:
        self._of: dict[Port, Segment] = {}
        self._seen_at: dict[Port, float] = {}

    def all(self) -> list[Segment]:
        return sorted(set(self._of.values()), key=min)

    def of(self, port: Port) -> Segment:
        return self._of.get(port, frozenset())

    def add(self, ports: Segment, now: float) -> bool:
        """One hello has joined these ports. Return whether that is a segment not known before."""
        is_known = ports <= self.of(min(ports))
        hubs = {each for each in map(self.of, ports) if is_shared(each) and is_shared(ports)}
        if not is_known:
            whole = ports.union(*hubs)
            self.remove([port for port in ports if self.of(port) not in hubs])
            self._of |= dict.fromkeys(whole, whole)
        self._seen_at |= dict.fromkeys(ports, now)
        return not is_known and not hubs

    def remove(self, ports: Iterable[Port]) -> set[Port]:
        """Return the ports that are no longer in any segment."""
        freed: set[Port] = set()
        for port in ports:
            segment = self.of(port)
            rest = segment - {port} if is_shared(segment - {port}) else frozenset()
            self._of |= dict.fromkeys(rest, rest)
            for each in segment - rest:
                del self._of[each], self._seen_at[each]
                freed.add(each)
        return freed

    def expire(self, before: float) -> set[Port]:
        return self.remove([port for port, at in self._seen_at.items() if at < before])
