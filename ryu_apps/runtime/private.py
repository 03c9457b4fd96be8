"""The setting `private_packet_ins`: on Open vSwitch, no other controller gets our packet-ins.

Open vSwitch lets a connection take an id, and a rule address its packet-ins to one id. The core
knows nothing of it: the port `CONTROLLER` becomes `PRIVATE` in each rule, and back in each listing.
"""

from __future__ import annotations

from collections.abc import Iterable

from diag_core.control.messages import AddFlow, Command, Flow
from diag_core.rules.model import CONTROLLER, Action
from ryu_apps.runtime.openflow import PRIVATE

# Both ways, so that a rule from a run without the setting is found wrong, and replaced.
_SWAP = {CONTROLLER: PRIVATE, PRIVATE: CONTROLLER}
_PUBLIC = Action("output", CONTROLLER)


def for_switch(command: Command) -> Command:
    if not (isinstance(command, AddFlow) and _PUBLIC in (actions := command.rule.actions)):
        return command
    actions = tuple(Action("output", PRIVATE) if each == _PUBLIC else each for each in actions)
    return AddFlow(command.rule._replace(actions=actions))


def for_core(flows: Iterable[Flow]) -> list[Flow]:
    def swapped(flow: Flow) -> Flow:
        outputs = tuple(_SWAP.get(port, port) for port in flow.entry.outputs)
        return flow._replace(entry=flow.entry._replace(outputs=outputs))

    return list(map(swapped, flows))
