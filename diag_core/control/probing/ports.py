"""Tells the links what our switches say of their ports. A switch that is silent says nothing."""

from __future__ import annotations

from collections.abc import Iterable

from diag_core.control.links.transitions import PortReport
from diag_core.control.probing.runner import Tools
from diag_core.topology import Port


def report_switch(tools: Tools, dpid: int) -> None:
    if plan := tools.rollout.plan:
        report_ports(tools, (arc.src for arc in plan.topology.arcs_from.get(dpid, ())))


def report_ports(tools: Tools, ports: Iterable[Port]) -> None:
    link_at = plan.topology.link_at if (plan := tools.rollout.plan) else {}
    for port in ports:
        dpid, number = port
        switch = tools.domain.get(dpid)
        if not (port in link_at and switch and switch.ports and switch.state != "silent"):
            continue
        why_down = None
        if not (info := switch.ports.get(number)):
            cure = f"ringdiag forget {dpid if dpid < 2**32 else hex(dpid)}:{number}"
            why_down = (
                f"switch {dpid} has no port {number}; if the link is gone for good, run `{cure}`"
            )
        elif not info.is_up:
            why_down = f"switch {dpid} reports port {number} down"
        if why_down or tools.links.record(link_at[port]).ports_down:
            tools.links.observe({link_at[port]: PortReport(port, why_down)})
