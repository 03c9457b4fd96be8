"""A node and an edge as a file gives them, with or without a dpid and ports."""

from __future__ import annotations

from typing import NamedTuple


class Node(NamedTuple):
    where: str
    id: str
    dpid: int | None = None
    name: str | None = None
    in_mininet: bool = False  # Mininet's export marks it as a switch
    is_host: bool = False  # the file says so

    @property
    def label(self) -> str:
        return self.name or self.id


class Edge(NamedTuple):
    where: str
    src: str
    dst: str
    ports: tuple[int, int | None] | None = None  # the opposite edge may hold the far one
    directed: bool = False
    owners: tuple[str | None, str | None] = (None, None)  # whose the ports are, if the file says
    fault: str | None = None  # what is wrong with the ports: an error, unless it leads to a host

    @property
    def has_ports(self) -> bool:
        return bool(self.ports and self.ports[1])
