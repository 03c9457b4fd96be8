"""Finds the cables, and reports those that are new, or that differ from a given topology."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle, islice
from math import ceil
from typing import Any

from diag_core.control.context import Context
from diag_core.control.events import EventLog
from diag_core.control.links.states import LinkStates
from diag_core.control.notices import PatrolSent, StateChanged
from diag_core.control.planning.greeter import TRIES, Greeter
from diag_core.control.planning.rollout import Rollout
from diag_core.control.settings import Settings
from diag_core.control.switches.domain import Domain
from diag_core.discovery.cabling import Cabling, Rows
from diag_core.discovery.segments import Segment, Segments, describe, is_shared, name_ports
from diag_core.topology import Link, Port

# The patrol goes round the ports with no link, or a failed one.
_PATROL = 1.0  # seconds between its steps
_STEPS_A_ROUND = 20  # at most
_STEPS_A_LISTING = 4  # listing the ports of a large network takes a while
_SEGMENT_LIFE = 3 * _STEPS_A_ROUND * _PATROL


class Discovery:
    def __init__(
        self,
        context: Context,
        settings: Settings,
        domain: Domain,
        rollout: Rollout,
        links: LinkStates,
        events: EventLog,
    ) -> None:
        self.revision = 0  # rises with each change of the cables, or of the strays
        self.changed_at = context.now()
        self._context = context
        self._cabling = Cabling()
        self._segments = Segments()
        self._greeter = Greeter(context, settings, domain, self._segments, self._on_answered)
        self._patrols = bool(settings.monitor_interval)
        self._domain = domain
        self._rollout = rollout
        self._links = links
        self._events = events
        self._met: set[int] = set()
        self._patrol: deque[Port] = deque()
        self._steps = cycle(range(_STEPS_A_LISTING))
        self._strays: dict[Port, Link] = {}

    @property
    def is_on(self) -> bool:
        return self._rollout.source == "discovery"

    @property
    def sent(self) -> int:
        return self._greeter.sent

    def start(self) -> None:
        self._greeter.start()
        self._context.repeat("discovery's patrol", self._patrol_next)

    def links(self) -> set[Link]:
        return self._cabling.links()

    def link_at(self, end: Port) -> Link | None:
        return self._cabling.link_at(end) if self.is_on else None

    def cable_at(self, end: Port) -> Link | None:
        """The cable that was found on a port, whether or not the topology has it."""
        return self.link_at(end) or self._strays.get(end)

    def is_on_segment(self, port: Port) -> bool:
        return bool(self._segments.of(port))

    def is_excluded(self, port: Port) -> bool:
        return self._greeter.is_excluded(port)

    def digest(self) -> str:
        return self._cabling.digest()

    def rows(self) -> list[list[int]]:
        return self._cabling.rows()

    def restore(self, rows: Iterable[Sequence[int]]) -> None:
        self._cabling.merge(rows)

    def assume(self, links: Iterable[Link]) -> None:
        for link in links:
            self._cabling.add(link)

    def erasure(self, links: Iterable[Link] | None = None) -> Rows:
        return self._cabling.erasure(links)

    def erase(self, rows: Rows) -> None:
        if rows or not self._rollout.plan:
            self._cabling.merge(rows)
            self._report((), (), "the operator")

    def use_secret(self, secret: str) -> None:
        if self._greeter.use_secret(secret):
            for switch in self._domain:
                self._greeter.greet(self._greeter.live_ports(switch.dpid), TRIES)

    def strays(self) -> set[Link]:
        return set(self._strays.values())

    def miswiring(self) -> list[dict[str, Any]]:
        return [
            {"found": link.to_json(), "expected": [each.to_json() for each in self._expected(link)]}
            for link in sorted(self.strays())
        ]

    def warnings(self) -> list[str]:
        found = [describe(segment) for segment in self._segments.all()]
        untried: dict[str, list[Port]] = {}
        for switch in self._domain if self.is_on else ():
            for port in self._greeter.live_ports(switch.dpid):
                if (why := switch.why_unusable(port.port)) and not self._cabling.link_at(port):
                    untried.setdefault(why, []).append(port)
        return found + [
            f"discovery cannot try {name_ports(ports)} ({why}), so a link there would be missing"
            for why, ports in sorted(untried.items())
        ]

    def merge(self, rows: Iterable[Sequence[int]]) -> None:
        """Take in what another controller has found."""
        digest, before = self._cabling.digest(), self._cabling.links()
        self._cabling.merge(rows)
        if self._cabling.digest() != digest and self.is_on:
            after = self._cabling.links()
            self._report(after - before, before - after, "another controller")
            self._greeter.greet((end for link in sorted(before - after) for end in link), TRIES)

    def on_packet_in(self, at: Port, frame: bytes) -> None:
        self._greeter.on_packet_in(at, frame)

    def on_rules_written(self, dpid: int) -> None:
        """Routing apps wait for the cables, so greet before the switch has settled too."""
        if self.is_on:
            ports = self._greeter.up_ports(dpid)
            self._greeter.greet_now([port for port in ports if not self._cabling.link_at(port)])

    def on_switch_changed(self, dpid: int) -> None:
        """Only a newcomer delays the first plan, or one that keeps reconnecting would block it."""
        self._greeter.greet(self._greeter.live_ports(dpid), TRIES)
        numbers = switch.ports if (switch := self._domain.ready(dpid)) else ()
        ports = (Port(dpid, number) for number in numbers)
        self._remove_links_at(filter(self._greeter.is_excluded, ports))
        if not self._rollout.plan and dpid not in self._met:
            self.changed_at = self._context.now()
        if self._domain.ready(dpid) or not self._domain.get(dpid):
            self._met.add(dpid)

    def on_port_updated(self, port: Port) -> None:
        if port in self._greeter.live_ports(port.dpid):
            self._greeter.greet([port], TRIES)
        else:
            self._clear_stray(port)
            self._greeter.greet(self._segments.remove([port]) - {port}, TRIES)

    def on_plan_changed(self) -> None:
        self._strays = {
            end: link
            for end, link in self._strays.items()
            if not self.is_on and self._expected(link) != [link]
        }
        for switch in self._domain:
            self._greeter.greet(
                self._greeter.live_ports(switch.dpid), 1 if self._rollout.plan else TRIES
            )

    def on_event(self, event: Mapping[str, Any]) -> None:
        """A cable behind a patch panel can move with no port going down."""
        if event["type"] in ("link_failed", "link_recovered"):
            self._greeter.greet((Port(**end) for end in event["link"].values()), 1)

    def _on_answered(self, port: Port, answerers: frozenset[Port]) -> None:
        ports = answerers | {port}
        if not is_shared(ports) and ports < self._segments.of(port):  # an answer was lost
            return
        if len(ports) == len({end.dpid for end in ports}) == 2:
            self._greeter.greet(self._segments.remove(ports) - ports, TRIES)
            self._found(Link.between(*ports))
        else:
            self._found_segment(ports)

    def _found_segment(self, ports: Segment) -> None:
        if self._segments.add(ports, self._context.now()):
            kind = "shared_segment" if is_shared(ports) else "cable_looped"
            self._events.add(kind, describe(ports), dpid=min(ports).dpid)
        if len(ports) > 1:  # a port that hears itself may be a failed link under a loop test
            self._remove_links_at(ports)
        for port in ports:
            self._clear_stray(port)

    def _remove_links_at(self, ports: Iterable[Port]) -> None:
        if links := {link for port in ports if (link := self.link_at(port))}:
            for link in sorted(links):
                self._cabling.remove(link)
            self._report([], links, "discovery")

    def _found(self, link: Link) -> None:
        self._greeter.stop_greeting(link)
        if self.is_on:
            if self._cabling.link_at(link.src) != link:
                displaced = {old for end in link if (old := self._cabling.link_at(end))}
                self._cabling.add(link)
                self._report([link], displaced, "discovery")
        elif self._rollout.plan and self._strays.get(link.src) != link:
            for end in link:
                self._clear_stray(end)
            if (expected := self._expected(link)) != [link]:
                self._strays |= dict.fromkeys(link, link)
                self.revision += 1
                instead = " and ".join(map(str, expected)) or "no link on those ports"
                reason = f"a cable joins {link.src} to {link.dst}, but the topology has {instead}"
                self._events.add("miswiring", reason, link)

    def _report(self, added: Iterable[Link], removed: Iterable[Link], finder: str) -> None:
        self.changed_at = self._context.now()
        self.revision += 1
        self._context.notify(StateChanged())
        if self._rollout.plan:
            for link in sorted(removed):
                self._events.add("link_removed", f"{finder} found it moved or removed", link)
            for link in sorted(added):
                self._events.add("link_added", f"{finder} found a new cable", link)

    def _expected(self, link: Link) -> list[Link]:
        link_at = plan.topology.link_at if (plan := self._rollout.plan) else {}
        return sorted({link_at[end] for end in link if end in link_at})

    def _clear_stray(self, end: Port) -> None:
        for each in self._strays.get(end, ()):
            del self._strays[each]
            self.revision += 1

    async def _patrol_next(self) -> None:
        """The probe budget pays for one hello a step, so that many ports cannot slow the ticks."""
        await self._context.sleep(_PATROL)
        self._greeter.forget_old_frames()
        if not (self._patrols or self.is_on):
            return
        self._greeter.greet(self._segments.expire(self._context.now() - _SEGMENT_LIFE), TRIES)
        if next(self._steps) == 0:
            ports = set(self._unexplained_ports())
            kept = [port for port in self._patrol if port in ports]
            self._patrol = deque([*kept, *sorted(ports.difference(kept))])
        if count := ceil(len(self._patrol) / _STEPS_A_ROUND):
            self._greeter.greet(islice(self._patrol, count), 1)
            self._patrol.rotate(-count)
            self._context.notify(PatrolSent())

    def _unexplained_ports(self) -> list[Port]:
        link_at = plan.topology.link_at if (plan := self._rollout.plan) else {}
        return [
            port
            for switch in self._domain
            for port in self._greeter.live_ports(switch.dpid)
            if port not in link_at
            or self._links.state(link_at[port]) == "failed"
            or self._segments.of(port)
        ]
