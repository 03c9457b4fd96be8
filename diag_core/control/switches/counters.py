"""What a switch has counted on its ports."""

from __future__ import annotations

from diag_core.control.messages import Command, CountReceived, ListFlows, ListPorts
from diag_core.control.switches.session import SwitchSession
from diag_core.rules import model
from diag_core.search.requests import Counters, ReadCounters
from diag_core.topology import Port


async def read_counters(
    switch: SwitchSession, request: ReadCounters, plan_key: int, controller_id: int
) -> dict[Port, Counters]:
    ports = sorted(port for port in request.ports if port.dpid == switch.dpid)
    # A switch need not announce a block, and one that ends with the tries shows only before them.
    commands: list[Command] = [*(CountReceived(port.port) for port in ports), ListPorts()]
    if request.loopbacks:
        commands.append(ListFlows(model.of_plan(plan_key)))
    if not (answer := await switch.ask(commands, request.timeout)):
        return {}
    ours = [
        flow for flow in answer.flows if model.controller_of(flow.entry.cookie) == controller_id
    ]
    return {
        port: Counters(
            answer.received.get(port.port, 0),
            sum(flow.packets for flow in ours if flow.entry.in_port == port.port),
        )
        for port in ports
    }
