"""The saved form of a plan, and the checks that it must pass when it is loaded."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import asdict, fields
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeVar

from diag_core.errors import InputError, PlanError, TopologyError
from diag_core.formats import parse_json, parse_topology, topology_from_json
from diag_core.formats.native import PLAN_FORMAT
from diag_core.formats.text import decode, file_name
from diag_core.plan.model import Options, Plan
from diag_core.rules.header import MAX_POSITIONS
from diag_core.topology import Arc, Port, Topology

FORMAT = PLAN_FORMAT
VERSION = 1

T = TypeVar("T")


def plan_to_json(plan: Plan) -> dict[str, Any]:
    """Each ring is the dpid where it starts and the port that it leaves by at each position."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "plan_id": plan.plan_id,
        "options": asdict(plan.options),
        "ring_length_bound": plan.length_bound,
        "rings": [
            {"start": ring.forward.dpid(0), "ports": [arc.src.port for arc in ring.forward.arcs]}
            for ring in plan.rings
        ],
        "topology": plan.topology.to_json(),
    }


def is_plan(document: object) -> bool:
    return isinstance(document, dict) and document.get("format") == FORMAT


def parse_network(data: bytes, name: str) -> Plan | Topology:
    """A saved plan, or else a topology in any format. Errors start with `name`."""
    document = None
    # Any other format, or a fault in the JSON, is for `parse_topology` to name.
    with suppress(TopologyError):
        document = parse_json(data, name) if FORMAT in decode(data) else None
    if not is_plan(document):
        return parse_topology(data, name)
    try:
        return plan_from_json(document)
    except InputError as error:
        where = "topology: " if isinstance(error, TopologyError) else ""
        raise PlanError(f"{file_name(name)}: {where}{error}") from None


def plan_from_json(document: object) -> Plan:
    if not is_plan(document):
        raise PlanError(f'this is not a plan: a plan is a JSON object with "format": "{FORMAT}"')
    version = _member(document, "version", int)
    if version != VERSION:
        raise PlanError(f"the plan has format version {version}; this release reads {VERSION}")
    topology = topology_from_json(_member(document, "topology", dict))
    given = _member(document, "options", dict)
    if unknown := given.keys() - {field.name for field in fields(Options)}:
        raise PlanError(f"the plan has the unknown option {min(unknown)!r}")
    options = Options(**given)
    rings = _member(document, "rings", list)
    walks = [_follow(topology, ring, f"rings[{index}]") for index, ring in enumerate(rings)]
    _check_cover(topology, options, walks)
    plan = Plan(topology, options, walks, _member(document, "ring_length_bound", int))
    if _member(document, "plan_id", str) != plan.plan_id:
        raise PlanError(f"the plan_id does not match the plan's content, which has {plan.plan_id}")
    return plan


def _member(document: object, key: str, kind: type[T], owner: str = "the plan") -> T:
    value = document.get(key) if isinstance(document, dict) else None
    if not isinstance(value, kind) or isinstance(value, bool):
        words = {int: "an integer", str: "a string", list: "a list", dict: "an object"}
        raise PlanError(f'{owner} needs "{key}", {words[kind]}')
    return value


def _follow(topology: Topology, ring: object, name: str) -> list[Arc]:
    dpid = start = _member(ring, "start", int, name)
    arcs = []
    for position, port in enumerate(_member(ring, "ports", list, name)):
        link = topology.link_at.get(Port(dpid, port)) if type(port) is int else None
        if link is None:
            raise PlanError(f"{name}.ports[{position}]: switch {dpid} has no link on that port")
        arcs.append(link.arcs[link.src.dpid != dpid])
        dpid = arcs[-1].dst.dpid
    if not arcs or dpid != start:
        raise PlanError(f"{name} is not a closed walk: it starts at {start} and ends at {dpid}")
    return arcs


def _check_cover(topology: Topology, options: Options, walks: list[list[Arc]]) -> None:
    if not walks:
        raise PlanError("the plan has no ring")
    if sum(map(len, walks)) > MAX_POSITIONS:
        raise PlanError(f"the rings have more than {MAX_POSITIONS} positions")
    rings_at = Counter(dpid for arcs in walks for dpid in {arc.src.dpid for arc in arcs})
    dpid, rings = rings_at.most_common(1)[0]
    if rings > 1:
        raise PlanError(f"switch {dpid} stands on {rings} rings; a component has one")

    crossings = Counter(arc for arcs in walks for arc in arcs)
    ways = 2 if options.mode == "asymmetric" else 1
    for link in topology.links:
        if sum(arc in crossings for arc in link.arcs) < ways:
            raise PlanError(f"no ring crosses the link {link}{' both ways' if ways == 2 else ''}")

    repeated: TopologicalSorter[int] = TopologicalSorter()
    for arc, count in crossings.items():
        if count > 1:
            repeated.add(arc.dst.dpid, arc.src.dpid)
    try:
        repeated.prepare()
    except CycleError as error:
        raise PlanError(
            f"a ring repeats a whole cycle through switch {error.args[1][0]}, "
            "where a probe could circle for ever"
        ) from None
