"""The Internet Topology Zoo's networks, from a folder or from the topohub package."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from pathlib import Path

from diag_core.errors import InputError
from diag_core.formats import load_topology, parse_json, read_file
from diag_core.topology import Topology, number_ports

_REFERENCE_KEYS = {"links", "shortest_walk"}


@dataclass(frozen=True)
class Network:
    file: Path
    gml: Path | None = None  # the same network in the Zoo's other format
    reference: dict[str, int] | None = None  # exact figures, found by other means

    @cached_property
    def topology(self) -> Topology:
        return load_topology(self.file)


@dataclass(frozen=True)
class Zoo:
    source: str
    networks: list[Network]

    def __str__(self) -> str:
        return f"{len(self.networks)} networks of {self.source}"


def from_folder(folder: Path) -> Zoo:
    """GraphML files at any depth, with the GML files and `reference.json` if there are any."""
    graphml = sorted(folder.rglob("*.graphml"))
    if not graphml:
        raise InputError(f"there is no .graphml file in {folder}")
    gml = {path.stem: path for path in folder.rglob("*.gml")}
    reference = _reference(folder / "reference.json", [path.stem for path in graphml])
    networks = [Network(path, gml.get(path.stem), reference.get(path.stem)) for path in graphml]
    return Zoo("the Internet Topology Zoo", networks)


def _reference(path: Path, names: list[str]) -> dict[str, dict[str, int]]:
    if not path.exists():
        return {}
    document = parse_json(read_file(path), path.name)
    found = {name: document.get(name) if isinstance(document, dict) else None for name in names}
    reference = {}
    for name, figures in found.items():
        if not isinstance(figures, dict) or not figures.keys() >= _REFERENCE_KEYS:
            raise InputError(f"{path} lacks `links` and `shortest_walk` for {name}")
        reference[name] = figures
    return reference


def from_topohub(scratch: Path) -> Zoo:
    """topohub's selection of the Zoo, written to `scratch` as files that `ringdiag` reads."""
    import topohub

    networks = []
    for name in sorted(entry.name for entry in (files(topohub) / "data" / "topozoo").iterdir()):
        graph = topohub.get(f"topozoo/{Path(name).stem}")
        dpids = {node["id"]: dpid for dpid, node in enumerate(graph["nodes"], 1)}
        pairs = [(dpids[edge["source"]], dpids[edge["target"]]) for edge in graph["edges"]]
        (scratch / name).write_text(json.dumps(Topology.build(number_ports(pairs)).to_json()))
        networks.append(Network(scratch / name))
    return Zoo(f"the Internet Topology Zoo, as topohub {topohub.__version__} has them", networks)
