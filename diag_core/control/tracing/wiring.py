"""Where each port leads, and what people call it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from diag_core.control.names import Names
from diag_core.control.planning.coordinator import Coordinator
from diag_core.control.planning.discovery import Discovery
from diag_core.control.planning.rollout import Rollout
from diag_core.control.switches.domain import Domain
from diag_core.errors import InputError
from diag_core.rules.model import LOCAL
from diag_core.topology import Arc, Port, Topology, parse_dpid
from diag_core.topology.model import MAX_PORT
from diag_core.topology.values import parse_port, show

_NO_TOPOLOGY = Topology((), ())


@dataclass
class Wiring:
    domain: Domain
    _rollout: Rollout
    _discovery: Discovery
    _coordinator: Coordinator
    _names: Names

    @property
    def topology(self) -> Topology:
        return plan.topology if (plan := self._rollout.plan) else _NO_TOPOLOGY

    def peer(self, port: Port) -> Port | None:
        """The far end of its cable. One that discovery has found goes before the plan's."""
        if not (link := self._discovery.cable_at(port) or self.topology.link_at.get(port)):
            return None
        return link.dst if link.src == port else link.src

    def neighbours(self, dpid: int) -> list[int]:
        return [arc.dst.dpid for arc in self.topology.arcs_from.get(dpid, ())]

    def is_edge(self, port: Port) -> bool:
        """Whether a host may be there."""
        is_inner = self.peer(port) or self._discovery.is_on_segment(port)
        return 0 < port.port <= MAX_PORT and not is_inner

    def doubt_about(self, port: Port) -> str | None:
        if self._discovery.is_on_segment(port):
            return "leads to a hub between switches, or is looped back"
        if not self._rollout.plan and any(switch.dpid != port.dpid for switch in self.domain):
            return "may have a link: the topology is not known yet"
        return None

    def why_unaskable(self, port: Port) -> str | None:
        """Why we cannot ask for a host there."""
        if not (switch := self.domain.get(port.dpid)):
            return f"{self.switch_name(port.dpid)} is not connected to this controller"
        if not switch.hands_over_frames:
            return f"{self.switch_name(port.dpid)} {switch.reason}"
        if self._discovery.is_excluded(port):
            return f"`discovery_exclude` names {self.port_name(port)}"
        if why := self.why_closed(port):
            return why
        why = switch.why_unusable(port.port)
        return why and f"no frame of ours can leave by {self.port_name(port)} ({why})"

    def why_closed(self, port: Port) -> str | None:
        """Why nothing passes a port of a connected switch."""
        if not (switch := self.domain.get(port.dpid)):
            return None
        if not (info := switch.ports.get(port.port)):
            return f"{self.switch_name(port.dpid)} has no port {port.port}"
        return None if info.is_up else f"{self.port_name(port)} is down"

    def controller_of(self, dpid: int) -> dict[str, Any] | None:
        controllers = self._coordinator.status().get("controllers", ())
        return next((each for each in controllers if dpid in each.get("domain", ())), None)

    def who_has(self, dpid: int) -> str:
        """Whom to ask about a switch that is not connected to this controller."""
        name = self.switch_name(dpid)
        if owner := self.controller_of(dpid):
            return f"{name} is under controller {owner['controller_id']}: ask {owner['url']}"
        return f"{name} is not connected to this controller: ask the one that it has"

    def switch_name(self, dpid: int) -> str:
        return self._names.switch(dpid) or f"switch {dpid if dpid < 2**32 else hex(dpid)}"

    def own_name(self, port: Port) -> str | None:
        """What its switch calls a port."""
        switch = self.domain.get(port.dpid)
        return (info.name or None) if switch and (info := switch.ports.get(port.port)) else None

    def port_name(self, port: Port) -> str:
        """Many switches may have an eth1, so the switch is named too unless the port says it."""
        switch, name = self.switch_name(port.dpid), self.own_name(port)
        if port.port == LOCAL:
            return f"the local port of {switch}"
        if name and name.startswith(f"{switch}-"):
            return name
        return f"{name or f'port {port.port}'} of {switch}"

    def link_name(self, arc: Arc) -> str:
        return f"from {self.port_name(arc.src)} to {self.port_name(arc.dst)}"

    def find_port(self, text: str) -> Port:
        """The port that SWITCH:PORT names, or that has this name."""
        switch_text, colon, port_text = text.rpartition(":")
        found = {
            Port(switch.dpid, number)
            for switch in self.domain
            for number, info in switch.ports.items()
            if info.name == text
        }
        if not found and not (colon and (dpids := self._find_switches(switch_text))):
            raise InputError(
                f"{show(text)} is no IP address, no MAC address, and no SWITCH:PORT of this network"
            )
        for dpid in () if found else dpids:
            ports = switch.ports if (switch := self.domain.get(dpid)) else {}
            numbers = [number for number, info in ports.items() if info.name == port_text]
            numbers = numbers or [LOCAL if port_text.lower() == "local" else parse_port(port_text)]
            if switch and numbers[0] not in ports:
                raise InputError(f"{self.switch_name(dpid)} has no port {port_text}")
            found.add(Port(dpid, numbers[0]))
        if len(found) > 1:
            raise InputError(f"{show(text)} fits several switches; use DPID:PORT")
        return found.pop()

    def _find_switches(self, text: str) -> set[int]:
        known = {each.dpid for each in (*self.topology.switches, *self.domain)}
        found = {d for d in known if self._names.switch(d) == text}
        with suppress(InputError):
            found |= known & {parse_dpid(text)}
        return found
