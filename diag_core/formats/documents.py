"""Tell whose a decoded JSON or YAML document is, and hand it to that reader."""

from __future__ import annotations

from typing import Any

from diag_core.errors import TopologyError
from diag_core.formats import controllers
from diag_core.formats.faucet import read_faucet
from diag_core.formats.foreign import FORMATS_READ, check_document
from diag_core.formats.headings import SIDES, find_columns
from diag_core.formats.link_list import read_rows
from diag_core.formats.miniedit import read_miniedit
from diag_core.formats.native import PLAN_FORMAT, topology_from_json
from diag_core.formats.node_link import end_keys, read_node_link
from diag_core.formats.rows import MAX_KEYS, record_rows
from diag_core.formats.table import split_end
from diag_core.topology.model import MAX_ENTRIES, TOO_MANY_LINKS, Topology
from diag_core.topology.values import show

_FAUCET_KEYS = {"dps", "include", "include-optional", "vlans", "acls", "meters", "routers"}


def read_document(document: object) -> Topology:
    if isinstance(document, list):
        if not document:
            raise TopologyError("the list is empty; Ryu lists links only with --observe-links")
        return _with_links({"links": document}, "")
    if not isinstance(document, dict) or document.get("format") == PLAN_FORMAT:
        return topology_from_json(document)
    if controllers.is_onos_configuration(document):
        return controllers.read_onos_configuration(document, "")
    if "links" in document or "edges" in document:
        return _with_links(document, "links")
    if document.keys() & _FAUCET_KEYS:
        return read_faucet(document)
    if (entries := controllers.opendaylight_entries(document)) is not None:
        return controllers.read_opendaylight(entries)
    if isinstance(inner := document.get("topology"), dict) and isinstance(inner.get("links"), dict):
        return _with_links(inner, "topology.links")  # Kytos
    check_document(document)
    try:
        return topology_from_json(document)
    except TopologyError as error:
        raise TopologyError(f"{error}; {FORMATS_READ}") from None


def _is_record(entry: object) -> bool:
    """Whether an entry is like a row of a table."""
    if isinstance(entry, dict) and not any(isinstance(v, dict | list) for v in entry.values()):
        columns, _ = find_columns(list(map(str, entry))[:MAX_KEYS])
        return {side for side, kind in columns if kind != "port"} == set(SIDES)
    return isinstance(entry, str) or (
        isinstance(entry, list) and not any(isinstance(cell, dict | list) for cell in entry)
    )


def _has_ports_in_ends(entry: Any) -> bool:
    """Whether a link's ends are like "s1:2", which a graph's reader would take for nodes' ids."""
    keys = end_keys(entry)
    return keys is not None and all(split_end(str(entry[key])) for key in keys)


def _with_links(document: dict[Any, object], path: str) -> Topology:
    links = document.get("links") or document.get("edges")
    if isinstance(links, list | dict) and len(links) > MAX_ENTRIES:
        raise TopologyError(TOO_MANY_LINKS)
    if isinstance(links, dict) and controllers.is_onos_configuration(links):
        return controllers.read_onos_configuration(links, path)
    entries: controllers.Entries = ()
    first = None
    if isinstance(links, list) and links:
        first, entries = links[0], ((f"{path}[{i}]", entry) for i, entry in enumerate(links))
    elif isinstance(links, dict) and links:
        first = next(iter(links.values()))
        entries = ((f"{path}[{show(key)}]", entry) for key, entry in links.items())
    if read := controllers.entry_reader(first):
        return controllers.read_entries(entries, read)
    if (isinstance(first, dict) and "dest" in first and "switches" in document) or (
        not first and "application" in document
    ):
        return read_miniedit(document)
    is_table = document.keys() <= {"links", "edges"} or (
        "nodes" not in document and _has_ports_in_ends(first)
    )
    if isinstance(links, list) and is_table and _is_record(first):
        return read_rows(record_rows(links, path))
    if end_keys(first) or (not first and "multigraph" in document):
        return read_node_link(document)
    if not (isinstance(first, dict) and "src" in first):
        check_document(document)
    return topology_from_json(document)
