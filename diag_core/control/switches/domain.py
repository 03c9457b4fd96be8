"""The connected switches: which may be used, which are in doubt, and what has changed."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from math import inf
from typing import Any

from diag_core.control.context import Context
from diag_core.control.events import EventLog
from diag_core.control.messages import Connected, PacketOutRefused, PortChanged, TableFull
from diag_core.control.notices import PortUpdated, RulesWritten, SearchWanted, SwitchChanged
from diag_core.control.scheduler import Lock
from diag_core.control.switches.flow_table import DesiredState
from diag_core.control.switches.foreign import ForeignSwitches
from diag_core.control.switches.session import SETTLE, State, SwitchSession
from diag_core.topology import Link, Port
from diag_core.topology.model import MAX_PORT

NO_SWITCH = (
    "no switch is connected; point the switches at this controller's OpenFlow port "
    "(6653 by default), with OpenFlow 1.3"
)
_CHECK_INTERVAL = 1.0  # seconds between checks of one switch, in a small network
_MAX_CHECKS_PER_SECOND = 50  # over all switches
_NOT_OURS: tuple[State, ...] = ("slave", "conflict")
_FAULTY: tuple[State, ...] = ("refused", "conflict", "silent")
_REJECTION_ERROR_SECONDS = 60.0
# A port counts as blocked for this much longer: an app may still have a rule that drops its frames.
_UNBLOCK_DELAY_SECONDS = 0.5
_BLOCK_MEMORY_SECONDS = 600.0  # longer than any search
_CHECKS_PER_TURN = 8  # switches that are checked before other work gets a turn
_UNSTABLE_CONNECTS, _UNSTABLE_SECONDS = 4, 10.0  # so many in this time raise a warning


class Domain:
    def __init__(
        self, context: Context, controller_id: int, events: EventLog, foreign: ForeignSwitches
    ) -> None:
        self.desired = DesiredState(controller_id)
        self.repairs = 0
        self._context = context
        self._events = events
        self._foreign = foreign
        self._by_connection: dict[int, SwitchSession] = {}
        self._turn, self._checks = Lock(context), 0
        self._by_dpid: dict[int, list[SwitchSession]] = {}
        self._last_change: dict[int, tuple[float, str]] = {}
        self._connects: dict[int, deque[float]] = {}
        self._rejections: dict[str, float] = {}
        self._blocked_until: dict[Port, float] = {}  # it outlasts a switch's connection

    def __iter__(self) -> Iterator[SwitchSession]:
        return iter(list(self._by_connection.values()))

    @property
    def size(self) -> int:
        return len(self._by_connection)

    @property
    def is_purged(self) -> bool:
        return self.desired.purged

    def of(self, connection: int) -> SwitchSession | None:
        return self._by_connection.get(connection)

    def get(self, dpid: int) -> SwitchSession | None:
        """The connected switch with this dpid, unless several claim it."""
        claimants = self._by_dpid.get(dpid, ())
        return claimants[0] if len(claimants) == 1 else None

    def ready(self, dpid: int) -> SwitchSession | None:
        """The switch with this dpid, if it is ours and has confirmed its rules."""
        switch = self.get(dpid)
        return switch if switch and switch.state == "ready" else None

    def ready_dpids(self) -> frozenset[int]:
        return frozenset(switch.dpid for switch in self.in_state("ready"))

    def dpids(self) -> list[int]:
        """The switches that this controller may program."""
        return sorted({switch.dpid for switch in self if switch.state not in _NOT_OURS})

    def in_state(self, *states: State) -> list[SwitchSession]:
        return [switch for switch in self._by_connection.values() if switch.state in states]

    def are_installing(self, count: int) -> bool:
        """Whether at least so many switches are. It looks at the newest first, and stops early."""
        newest_first = reversed(self._by_connection.values())
        found = (each for each in newest_first if each.state == "installing")
        return len(list(islice(found, count))) == count

    def is_ready(self) -> bool:
        return all(switch.state in ("ready", "slave") for switch in self)

    def errors(self) -> list[str]:
        faults = {f"switch {switch.dpid} {switch.reason}" for switch in self.in_state(*_FAULTY)}
        now = self._context.now()
        return sorted(faults) + [text for text, until in self._rejections.items() if now < until]

    def warnings(self) -> list[str]:
        since = self._context.now() - _UNSTABLE_SECONDS
        return [text for switch in self for text in switch.others.warnings()] + [
            f"switch {dpid} keeps reconnecting: check its connection to this controller"
            for dpid, times in sorted(self._connects.items())
            if len(times) == _UNSTABLE_CONNECTS and times[0] > since
        ]

    def blocked_ports(self, since: float) -> list[Port]:
        """The ports blocked at any time since then, or just before. Those still so come last."""
        ends = self._blocked_until
        return sorted((port for port in ends if ends[port] > since), key=ends.__getitem__)

    def why_blocked(self, port: Port) -> str:
        """Why one of `blocked_ports`, or a port that another controller reports, is blocked."""
        switch = self.get(port.dpid)
        info = switch.ports.get(port.port) if switch else None
        rule = switch.others.interceptors.by_port.get(port.port) if switch else None
        if rule and not (info and info.is_blocked):  # a spanning tree app adds such a rule too
            return (
                f"another app's rule takes them at port {port.port} of switch {port.dpid} ({rule})"
            )
        return f"port {port.port} of switch {port.dpid} is blocked, as by a spanning tree"

    def why_some_probes_stop(self, link: Link) -> str | None:
        """A rule at either end that may take some probes, such as those of one class."""
        for dpid, _ in link:
            if (switch := self.get(dpid)) and (rule := switch.others.interceptors.possible):
                return f"another app's rule on switch {dpid} may take some of them ({rule})"
        return None

    def unblocking_deadlines(self) -> list[float]:
        return [until for until in self._blocked_until.values() if until < inf]

    def plans_held(self) -> set[int]:
        """The keys of the plans that have rules on any switch that we may program."""
        return {key for each in self if each.state not in _NOT_OURS for key in each.plans_held}

    def is_shared(self) -> bool:
        """Whether another controller has put its loopback rules on one of our switches."""
        return any(switch.is_shared for switch in self)

    async def count_packets(self, keys: set[int]) -> dict[int, int]:
        """How many packets the rules of each of these plans have matched."""
        holders = [each for each in self.in_state("ready") if keys & each.plans_held.keys()]
        await self._context.gather(switch.sync() for switch in holders)
        return {key: sum(each.plans_held.get(key, 0) for each in holders) for key in keys}

    def has_applied(self, switch: SwitchSession) -> bool:
        return switch.applied is self.desired

    def desire(self, **changes: Any) -> None:
        self.desired = replace(self.desired, **changes)
        for switch in self:
            switch.on_desired_changed()

    async def wait_applied(self, timeout: float) -> None:
        """Wait until each switch that is connected now, and answers, has the desired state."""
        waiting = list(self)

        def is_applied() -> bool:
            waiting[:] = [
                each
                for each in waiting
                if each.is_open and each.state != "silent" and not self.has_applied(each)
            ]
            return not waiting

        await self._context.wait_until(is_applied, timeout)

    async def wait_turn(self) -> None:
        """Wait to check a switch. Only a few are checked at a time, so other work goes on."""
        async with self._turn:
            self._checks += 1
            if self._checks % _CHECKS_PER_TURN == 0:
                await self._context.sleep(0)

    def request_sync(self) -> None:
        for switch in self:
            switch.request_sync()

    async def drain(self, dpids: Iterable[int], timeout: float) -> None:
        """Wait until these switches have acted on all that was sent to them."""
        switches = filter(None, map(self.get, sorted(dpids)))
        await self._context.gather(switch.ask([], timeout) for switch in switches)

    async def check_rules(self, dpids: Iterable[int], since: float) -> dict[int, str]:
        """Check and mend these switches' rules, and tell what has happened to them since a time."""
        dpids = sorted(dpids)
        own = [switch for switch in map(self.ready, dpids) if switch]
        await self._context.gather(switch.sync() for switch in own)
        problems = {}
        for switch in own:
            if (settled_at := switch.written_at + SETTLE) > since:
                problems[switch.dpid] = "was given its rules anew during the search"
                await self._context.sleep(max(0.0, settled_at - self._context.now()))
        for dpid in dpids:
            if dpid in self._last_change and self._last_change[dpid][0] >= since:
                problems[dpid] = self._last_change[dpid][1]
        return problems

    # Inputs

    def on_connected(self, connected: Connected) -> None:
        switch = SwitchSession(self._context, connected, self)
        self._by_connection[connected.connection] = switch
        self._by_dpid.setdefault(switch.dpid, []).append(switch)
        times = self._connects.setdefault(switch.dpid, deque(maxlen=_UNSTABLE_CONNECTS))
        times.append(switch.connected_at)
        before = [port.port for port in self._blocked_until if port.dpid == switch.dpid]
        for number in (*before, *switch.ports):
            self._record_blocking(switch, number)
        self._add_event("switch_connected", switch, f"connected from {switch.address}")
        self._record_change(switch.dpid, "connected during the search")
        for rival in self.rivals(switch):
            rival.update()
            rival.request_sync()  # if it no longer answers, it was this switch before a restart

    def on_disconnected(self, connection: int) -> None:
        if not (switch := self._by_connection.pop(connection, None)):
            return
        switch.on_closed()
        claimants = self._by_dpid[switch.dpid]
        claimants.remove(switch)
        if not claimants:
            del self._by_dpid[switch.dpid]
        for each in claimants:
            each.request_sync()
        if switch.state != "slave":
            self._foreign.on_left(switch.dpid, self._context.now())
        self._add_event("switch_disconnected", switch, "closed its connection")
        self._record_change(switch.dpid, "disconnected during the search")

    def on_port_changed(self, change: PortChanged) -> None:
        """Update the port, but void no search: a flapping port would hide every other cut."""
        if not (switch := self.of(change.connection)):
            return
        switch.ports.pop(change.number, None)
        if change.port:
            switch.ports[change.number] = change.port
        port = Port(switch.dpid, change.number)
        if any(port not in plan.topology.link_at for plan in self.desired.plans):
            switch.request_sync()  # for the port's guard
        self.on_port_updated(switch, change.number)

    def on_packet_out_refused(self, refusal: PacketOutRefused) -> None:
        """Void the searches whose probe may never have left. A refused hello voids none."""
        if not (switch := self.of(refusal.connection)):
            return
        port, plans = Port(switch.dpid, refusal.port), self.desired.plans
        is_needed = port.port > MAX_PORT or any(port in plan.topology.link_at for plan in plans)
        if switch.on_packet_out_refused(port.port, is_needed):
            change = f"refused a packet-out during the search ({refusal.reason})"
            self._last_change[switch.dpid] = self._context.now(), change

    def on_table_full(self, refusal: TableFull) -> None:
        if switch := self.of(refusal.connection):
            switch.others.on_table_full(refusal.table)

    def on_rejected(self, reason: str) -> None:
        """Report a switch that cannot join. It will try again and again, so say it once."""
        now = self._context.now()
        self._rejections = {text: until for text, until in self._rejections.items() if now < until}
        if reason not in self._rejections:
            self._events.add("switch_error", reason)
        self._rejections[reason] = now + _REJECTION_ERROR_SECONDS

    # For the sessions

    @property
    def check_interval(self) -> float:
        return max(_CHECK_INTERVAL, len(self._by_connection) / _MAX_CHECKS_PER_SECOND)

    def rivals(self, switch: SwitchSession) -> list[SwitchSession]:
        """The other connections that claim this switch's dpid."""
        return [other for other in self._by_dpid.get(switch.dpid, ()) if other is not switch]

    def on_first_listing(self, switch: SwitchSession) -> None:
        """Distrust the stored state of foreign switches if our own is not as we left it."""
        held, in_use = switch.plans_held.keys(), self.desired.plans[:1]
        for plan in (each for each in in_use if switch.dpid in each.topology.arcs_from):
            if held - self.desired.protected != {plan.key}:
                self._foreign.forget_last_run()

    def on_written(self, switch: SwitchSession) -> None:
        self._context.notify(RulesWritten(switch.dpid))

    def on_state_changed(self, switch: SwitchSession, before: State) -> None:
        if switch.state == "ready":
            self._foreign.on_joined(switch.dpid)
        elif switch.state == "slave" and before == "ready":
            self._foreign.on_left(switch.dpid, self._context.now())
        if switch.state in _FAULTY:
            self._add_event("switch_error", switch, str(switch.reason))
        elif "slave" in (before, switch.state):
            role = switch.reason if switch.state == "slave" else "may be programmed again"
            self._add_event("role_changed", switch, str(role))
        self._record_change(switch.dpid, switch.reason or "was given its rules during the search")

    def on_port_updated(self, switch: SwitchSession, number: int) -> None:
        self._record_blocking(switch, number)
        self._context.notify(PortUpdated(Port(switch.dpid, number)))

    def on_repaired(self, switch: SwitchSession, rules: int) -> None:
        self.repairs += 1
        self._add_event("rules_repaired", switch, f"had lost {rules} of our rules, which are back")

    def _record_blocking(self, switch: SwitchSession, number: int) -> None:
        port, info, now = Port(switch.dpid, number), switch.ports.get(number), self._context.now()
        is_blocked = bool(
            info and (info.is_blocked or number in switch.others.interceptors.by_port)
        )
        if is_blocked != (self._blocked_until.get(port) == inf):
            kept = {
                k: when
                for k, when in self._blocked_until.items()
                if when > now - _BLOCK_MEMORY_SECONDS
            }
            self._blocked_until = kept | {port: inf if is_blocked else now + _UNBLOCK_DELAY_SECONDS}
            self._context.notify(SearchWanted())

    def _add_event(self, kind: str, switch: SwitchSession, what: str) -> None:
        self._events.add(kind, f"switch {switch.dpid} {what}", dpid=switch.dpid)

    def _record_change(self, dpid: int, change: str) -> None:
        self._last_change[dpid] = self._context.now(), change
        self._context.notify(SwitchChanged(dpid))
