"""The connected switches: which may be used, which are in doubt, and what has changed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import monotonic
from typing import Any

from diag_core.monitor.history import History
from diag_core.monitor.trust import Trust
from diag_core.topology import Link, Port, Topology
from ryu_apps.green import at_once, sleep, wait_until
from ryu_apps.switches import openflow
from ryu_apps.switches.connection import Connection, NoAnswer
from ryu_apps.switches.switch import SETTLE, State, Switch
from ryu_apps.switches.table import Orders

_CHECK_INTERVAL = 1.0
_CHECKS_A_SECOND = 50  # over all switches
_OUTSIDE: tuple[State, ...] = ("slave", "conflict")
_FAULTY: tuple[State, ...] = ("refused", "conflict", "silent")
_REMEMBER_REJECTION = 60.0


class Domain:
    def __init__(self, controller_id: int, history: History) -> None:
        self.orders = Orders(controller_id)
        self.trust = Trust()
        self.repairs = 0
        self.switch_listeners: list[Callable[[int], None]] = []
        self.port_listeners: list[Callable[[Port], None]] = []
        self._history = history
        self._by_datapath: dict[Any, Switch] = {}
        self._by_dpid: dict[int, list[Switch]] = {}
        self._changes: dict[int, tuple[float, str]] = {}
        self._rejections: dict[str, float] = {}

    def __iter__(self) -> Iterator[Switch]:
        return iter(list(self._by_datapath.values()))

    def of(self, datapath: Any) -> Switch | None:
        return self._by_datapath.get(datapath)

    def get(self, dpid: int) -> Switch | None:
        """The connected switch with this dpid, unless several claim it."""
        claimants = self._by_dpid.get(dpid, ())
        return claimants[0] if len(claimants) == 1 else None

    def ready(self, dpid: int) -> Switch | None:
        """The switch with this dpid, if it is ours and has confirmed its rules."""
        switch = self.get(dpid)
        return switch if switch and switch.state == "ready" else None

    def ready_dpids(self) -> frozenset[int]:
        return frozenset(switch.dpid for switch in self.in_state("ready"))

    def dpids(self) -> list[int]:
        """The switches that this controller may program."""
        return sorted({switch.dpid for switch in self if switch.state not in _OUTSIDE})

    def in_state(self, *states: State) -> list[Switch]:
        return [switch for switch in self._by_datapath.values() if switch.state in states]

    def is_ready(self) -> bool:
        return all(switch.state in ("ready", "slave") for switch in self)

    def errors(self) -> list[str]:
        faults = {f"switch {switch.dpid} {switch.reason}" for switch in self.in_state(*_FAULTY)}
        now = monotonic()
        return sorted(faults) + [text for text, until in self._rejections.items() if now < until]

    def why_down(self, link: Link) -> str | None:
        for dpid, number in link:
            if (switch := self.get(dpid)) and switch.ports and switch.state != "silent":
                if number not in switch.ports:
                    return f"switch {dpid} has no port {number}"
                if openflow.is_down(switch.ports[number]):
                    return f"switch {dpid} reports port {number} down"
        return None

    def down(self, topology: Topology) -> dict[Link, str]:
        return {link: reason for link in topology.links if (reason := self.why_down(link))}

    # Orders

    def order(self, **changes: Any) -> None:
        self.orders = replace(self.orders, **changes)
        for switch in self:
            switch.reorder()

    def await_obedience(self, timeout: float) -> None:
        """Wait until each switch that answers has acted on the present orders."""
        wait_until(
            lambda: all(s.obeyed is self.orders or s.state == "silent" for s in self), timeout
        )

    def drain(self, dpids: Iterable[int], timeout: float) -> None:
        """Wait until these switches have acted on all that was sent to them."""

        def barrier(switch: Switch) -> None:
            with suppress(NoAnswer):
                switch.connection.ask([], timeout)

        at_once(partial(barrier, switch) for switch in map(self.get, dpids) if switch)

    def audit(self, dpids: Iterable[int], since: float) -> dict[int, str]:
        """Check and mend these switches' rules, and tell what has happened to them since a time."""
        dpids = list(dpids)
        own = [switch for switch in map(self.ready, dpids) if switch]
        at_once(switch.sync for switch in own)
        problems = {}
        for switch in own:
            if (settled_at := switch.written_at + SETTLE) > since:
                problems[switch.dpid] = "was given its rules anew during the search"
                sleep(max(0.0, settled_at - monotonic()))
        for dpid in dpids:
            if dpid in self._changes and self._changes[dpid][0] >= since:
                problems[dpid] = self._changes[dpid][1]
        return problems

    # From the event handlers

    def connect(self, datapath: Any) -> None:
        switch = self._by_datapath[datapath] = Switch(Connection(datapath), self)
        self._by_dpid.setdefault(switch.dpid, []).append(switch)
        self._tell("switch_connected", switch, f"connected from {switch.connection.address}")
        self._note(switch.dpid, "connected during the search")
        for rival in self.rivals(switch):
            rival.update()
            rival.wake()  # if it no longer answers, it was this switch before a restart

    def disconnect(self, datapath: Any) -> None:
        if not (switch := self._by_datapath.pop(datapath, None)):
            return
        switch.connection.on_closed()
        claimants = self._by_dpid[switch.dpid]
        claimants.remove(switch)
        if not claimants:
            del self._by_dpid[switch.dpid]
        for each in (switch, *claimants):
            each.wake()
        if switch.state != "slave":
            self.trust.left(switch.dpid, monotonic())
        self._tell("switch_disconnected", switch, "closed its connection")
        self._note(switch.dpid, "disconnected during the search")

    def port_changed(self, switch: Switch, number: int) -> None:
        """This disturbs no search, or one flapping port would keep every other cut unnamed."""
        port = Port(switch.dpid, number)
        if any(port not in plan.topology.link_at for plan in self.orders.plans):
            switch.wake()  # for the port's guard
        for listener in self.port_listeners:
            listener(port)

    def reject(self, reason: str) -> None:
        """Report a switch that cannot join. It will try again and again, so say it once."""
        now = monotonic()
        self._rejections = {text: until for text, until in self._rejections.items() if now < until}
        if reason not in self._rejections:
            self._history.add("switch_error", reason)
        self._rejections[reason] = now + _REMEMBER_REJECTION

    # For the switches

    @property
    def check_interval(self) -> float:
        return max(_CHECK_INTERVAL, len(self._by_datapath) / _CHECKS_A_SECOND)

    def rivals(self, switch: Switch) -> list[Switch]:
        return [other for other in self._by_dpid.get(switch.dpid, ()) if other is not switch]

    def changed(self, switch: Switch, before: State) -> None:
        if switch.state == "ready":
            self.trust.joined(switch.dpid)
        elif switch.state == "slave" and before == "ready":
            self.trust.left(switch.dpid, monotonic())
        if switch.state in _FAULTY:
            self._tell("switch_error", switch, str(switch.reason))
        elif "slave" in (before, switch.state):
            role = switch.reason if switch.state == "slave" else "may be programmed again"
            self._tell("role_changed", switch, str(role))
        self._note(switch.dpid, switch.reason or "was given its rules during the search")

    def repaired(self, switch: Switch, rules: int) -> None:
        self.repairs += 1
        self._tell("rules_repaired", switch, f"had lost {rules} of our rules, which are back")

    def _tell(self, kind: str, switch: Switch, what: str) -> None:
        self._history.add(kind, f"switch {switch.dpid} {what}", dpid=switch.dpid)

    def _note(self, dpid: int, change: str) -> None:
        self._changes[dpid] = monotonic(), change
        for listener in self.switch_listeners:
            listener(dpid)
