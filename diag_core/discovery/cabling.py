"""The discovered links, in a form that controllers can merge in any order and still agree."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from diag_core.topology import Link, Port

Rows = Sequence[Sequence[int]]

_NOTHING = Port(0, 0)


class _Claim(NamedTuple):
    """What a port is joined to. The greater claim wins a merge."""

    version: int
    far_end: Port


class Cabling:
    """A link exists while each of its ports claims the other.

    So a moved cable displaces the link that it was, and silence removes nothing.
    """

    def __init__(self) -> None:
        self._claims: dict[Port, _Claim] = {}
        self._version = 0
        self._digest: str | None = None

    def links(self) -> set[Link]:
        return {link for end in self._claims if (link := self.link_at(end))}

    def link_at(self, end: Port) -> Link | None:
        near = self._claims.get(end)
        far = self._claims.get(near.far_end) if near else None
        return Link.between(end, near.far_end) if near and far and far.far_end == end else None

    def add(self, link: Link) -> None:
        if self.link_at(link.src) != link:
            version = self._version + 1
            self.merge([(*arc.src, *arc.dst, version) for arc in link.arcs])

    def remove(self, link: Link) -> None:
        self.merge(self.erasure([link]))

    def clear(self) -> None:
        self.merge(self.erasure())

    def erasure(self, links: Iterable[Link] | None = None) -> list[list[int]]:
        """Rows that remove these links, or all, in a way that no merge of older rows undoes."""
        known = (end for link in links or () if self.link_at(link.src) == link for end in link)
        ends = self._claims if links is None else known
        return [[*end, *_NOTHING, self._version + 1] for end in ends]

    def merge(self, rows: Iterable[Sequence[int]]) -> None:
        for row in rows:
            dpid, port, far_dpid, far_port, version = map(int, row)
            end, claim = Port(dpid, port), _Claim(version, Port(far_dpid, far_port))
            if end not in self._claims or claim > self._claims[end]:
                self._claims[end] = claim
                self._version = max(self._version, version)
                self._digest = None

    def rows(self) -> list[list[int]]:
        """Each port, its far end and the claim's version, as `merge` takes them."""
        return [[*end, *far, version] for end, (version, far) in sorted(self._claims.items())]

    def digest(self) -> str:
        if self._digest is None:
            self._digest = hashlib.sha256(repr(self.rows()).encode()).hexdigest()
        return self._digest
