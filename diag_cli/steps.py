"""A search, told round by round."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from diag_cli.names import Names
from diag_cli.reports import Answer
from diag_cli.terminal import counted, table
from diag_core.plan import Plan
from diag_core.topology import Port

_MAX_PROBES = 12
_MAX_HOPS = 10


def tell(steps: Sequence[Answer], plan: Plan, names: Names) -> Iterator[str]:
    rounds = 0
    for step in steps:
        rounds += step["kind"] != "confirm"
        title = "confirm" if step["kind"] == "confirm" else f"round {rounds}, {step['kind']}"
        yield f"{title}: {counted(step['count'], 'probe')}"
        probes = step["probes"]
        if len(probes) > _MAX_PROBES:
            probes = sorted(probes, key=lambda probe: probe["returned"])[:_MAX_PROBES]
        rows = [
            ("returned" if probe["returned"] else "LOST", *_journey(probe, plan, names))
            for probe in probes
        ]
        # The widest word keeps the columns of all rounds in line.
        yield from table([(f"{outcome:8}", *rest) for outcome, *rest in rows], indent="  ")
        if step["count"] > len(probes):
            yield f"  and {step['count'] - len(probes)} more"
    if steps:
        yield ""


def _journey(probe: Answer, plan: Plan, names: Names) -> tuple[str, str]:
    """What the probe was to do, and the switches on its way."""
    path = [probe["origin"]]
    if probe["kind"] == "control":
        return "control probe", names.switch(path[0])
    if probe["kind"] == "routed":
        for port in probe["ports"]:
            leaving = Port(path[-1], port)
            link = plan.topology.link_at[leaving]
            path.append(link.dst.dpid if link.src == leaving else link.src.dpid)
        return f"routed, {counted(len(path) - 1, 'hop')}", _route(path, names)

    lane, hops = plan.rings[probe["ring"]].forward, probe["hops_out"]
    start, sign = probe["position"], -1 if probe["reverse"] else 1
    path = [lane.dpid(start + sign * hop) for hop in range(hops + 1)]
    way = "backward" if probe["reverse"] else "forward"
    if probe["kind"] == "bounce":
        return f"{way}, bounce after {counted(hops, 'hop')}", _route(path, names)
    return f"{way}, {'a lap' if hops == len(lane) else counted(hops, 'hop')}", _route(path, names)


def _route(dpids: list[int], names: Names) -> str:
    if len(dpids) <= _MAX_HOPS + 2:
        return " > ".join(map(names.switch, dpids))
    return f"{_route(dpids[:2], names)} > ... > {_route(dpids[-3:], names)}"
