"""The stack links of a faucet.yaml: `dps.NAME.interfaces.PORT.stack: {dp: ..., port: ...}`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from diag_core.errors import TopologyError
from diag_core.formats.cables import Cable, assemble, merge_directions
from diag_core.formats.entries import as_object, optional, required
from diag_core.topology.model import Port, Switch, Topology
from diag_core.topology.values import at, parse_dpid, parse_name, parse_port, show


class _Interface(NamedTuple):
    where: str
    name: str
    port: int
    stack: dict[Any, object] | None


class _Datapath(NamedTuple):
    where: str
    switch: Switch
    interfaces: list[_Interface]
    ports: dict[str, int]  # by name


def read_faucet(document: dict[Any, object]) -> Topology:
    includes = [
        f'the files under "{key}" are not read; stack links in them are missing'
        for key in ("include", "include-optional")
        if document.get(key)
    ]
    datapaths = _datapaths(optional(document, "", "dps", as_object) or {})
    cables, warnings = merge_directions(
        Cable(port.where, Port(dp.switch.dpid, port.port), _peer(port, datapaths))
        for dp in datapaths.values()
        for port in dp.interfaces
        if port.stack is not None
    )
    if not cables:
        cause = 'no interface under "dps" has a "stack", so the file names no links'
        raise TopologyError("; ".join([cause, *includes]))
    return assemble(cables, (dp.switch for dp in datapaths.values()), includes + warnings)


def _datapaths(dps: dict[Any, object]) -> dict[str, _Datapath]:
    by_name: dict[str, _Datapath] = {}
    by_dpid: dict[int, _Datapath] = {}
    for key, config in dps.items():
        where = _path("dps", key)
        name = optional(config, where, "name", parse_name) or str(key)
        dpid = required(config, where, "dp_id", _dp_id)
        interfaces = list(_interfaces(config, where))
        ports = {interface.name: interface.port for interface in interfaces}
        datapath = _Datapath(where, Switch(dpid, name), interfaces, ports)
        if other := by_name.get(name) or by_dpid.get(dpid):
            raise TopologyError(f"{where}: its name or dp_id is already that of {other.where}")
        by_name[name] = by_dpid[dpid] = datapath
    return by_name


def _interfaces(config: object, where: str) -> Iterator[_Interface]:
    for settings in (optional(config, where, "interface_ranges", as_object) or {}).values():
        if isinstance(settings, dict) and settings.get("stack"):
            raise TopologyError(f'{where}.interface_ranges: put each "stack" under "interfaces"')
    for key, settings in (optional(config, where, "interfaces", as_object) or {}).items():
        here = _path(f"{where}.interfaces", key)
        settings = settings or {}
        stack = optional(settings, here, "stack", as_object)
        name = optional(settings, here, "name", parse_name) or str(key)
        try:
            port = optional(settings, here, "number", _port) or at(here, _port, key)
        except TopologyError:
            if stack is None:  # such as the LOCAL port; an error only if a stack link leads here
                continue
            raise
        yield _Interface(here, name, port, stack)


def _peer(interface: _Interface, datapaths: dict[str, _Datapath]) -> Port:
    where = f"{interface.where}.stack"
    name = required(interface.stack, where, "dp", parse_name)
    if name not in datapaths:
        raise TopologyError(f'{where}.dp: {show(name)} is not under "dps" in this file')
    peer = datapaths[name]

    def number(port: object) -> int:
        if isinstance(port, str) and port in peer.ports:
            return peer.ports[port]
        if isinstance(port, str) and not port[:1].isdigit():
            raise TopologyError(f"{show(name)} has no interface {show(port)} with a port number")
        return _port(port)

    return Port(peer.switch.dpid, required(interface.stack, where, "port", number))


def _path(parent: str, key: object) -> str:
    name = at(parent, parse_name, key)
    return f"{parent}.{name if name.isprintable() else show(name)}"


def _dp_id(value: object) -> int:
    return parse_dpid(_unambiguous(value))


def _port(value: object) -> int:
    return parse_port(_unambiguous(value))


def _unambiguous(value: object) -> object:
    """Refuse 010: it is eight or ten to Faucet, depending on its YAML library."""
    if isinstance(value, str) and re.fullmatch("0+([89]|[1-9][0-9]+)", value):
        raise TopologyError(f"{show(value)} may be octal, decimal or hex; drop the zeros or use 0x")
    return value
