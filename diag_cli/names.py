"""Switches and links as people read and type them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from diag_core.errors import InputError, TopologyError
from diag_core.topology import Arc, Link, Port, Topology, parse_dpid
from diag_core.topology.values import parse_port, show

_MAX_CHOICES = 8


class _Unknown(InputError):
    """The text names no switch. Another way of splitting it may."""


class Names:
    def __init__(self, topology: Topology | None = None) -> None:
        self._topology = topology or Topology((), ())
        self._names = {switch.dpid: switch.name for switch in self._topology.switches}
        self._bearers: dict[str, set[int]] = {}
        for dpid, name in self._names.items():
            if name:
                self._bearers.setdefault(name, set()).add(dpid)

    # Reading

    def switch(self, dpid: int) -> str:
        """Its name, with the dpid wherever the name alone could mean another switch."""
        name = self._names.get(dpid)
        if not name:
            return _spell(dpid)
        return name if self._meanings(name) == {dpid} else f"{name} ({_spell(dpid)})"

    def switches(self, dpids: Iterable[int]) -> str:
        return ", ".join(map(self.switch, dpids))

    def in_text(self, reason: str) -> str:
        """A reason from the controller, with a name for each dpid that follows "switch"."""
        return re.sub(r"(?<=\bswitch )[0-9]{1,20}\b", lambda at: self.switch(int(at[0])), reason)

    def for_shell(self, dpid: int) -> str:
        """Its name if that can be pasted into a command, and otherwise its dpid."""
        name = self.switch(dpid)
        return name if re.fullmatch(r"\w[\w.-]*", name, re.ASCII) else _spell(dpid)

    def link(self, link: Mapping[str, Any]) -> str:
        """A link as REST gives it. An arrow shows the direction that alone has failed."""
        src, dst = (f"{self.switch(link[e]['dpid'])}:{link[e]['port']}" for e in ("src", "dst"))
        return f"{src} {'->' if link.get('direction') == 'src_to_dst' else '--'} {dst}"

    def arc(self, arc: Arc) -> str:
        return self.link({**Link(*arc).to_json(), "direction": "src_to_dst"})

    # Typing

    def is_switch(self, text: str) -> bool:
        return bool(self._meanings(text))

    def find_switch(self, text: str) -> int:
        meanings = sorted(self._meanings(text) or self._meanings(text.strip()))
        if not meanings:
            raise _Unknown(f"no switch has the name or dpid {show(text)}")
        if len(meanings) > 1:
            choices = ", ".join(map(hex, meanings[:_MAX_CHOICES]))
            raise InputError(f"{show(text)} fits several switches; use a dpid: {choices}")
        return meanings[0]

    def find_switches(self, text: str) -> list[int]:
        words = [text] if self._meanings(text) else text.split(",")
        return [self.find_switch(word) for word in words]

    def find_arc(self, text: str) -> Arc:
        """The one arc that `A:PORT` or `A,B` names. A and B may each have a port.

        A dash, or a link's printed form, does for the comma. Names may hold those too, so every
        way to split the text is tried.
        """
        readings = [*_splits(text, ","), [text], *_splits(text, "-[->]?")]
        arcs: set[Arc] = set()
        errors: list[InputError] = []
        for ends in readings:
            try:
                arcs.update(self._arcs(*ends))
            except InputError as error:
                errors.append(error)
        if len(arcs) == 1:
            return arcs.pop()
        if arcs:
            choices = ", ".join(map(self.arc, sorted(arcs)[:_MAX_CHOICES]))
            raise InputError(f"{show(text)} fits several links; name a port: {choices}")
        raise min(errors, key=lambda error: isinstance(error, _Unknown))

    def _arcs(self, src: str, dst: str | None = None) -> list[Arc]:
        dpid, port = self._end(src)
        arcs = [a for a in self._topology.arcs_from.get(dpid, []) if port in (None, a.src.port)]
        if dst is None and port is None:
            raise InputError(f"{show(src)} is a switch; name a link as A,B or A:PORT")
        if port is not None and Port(dpid, port) not in self._topology.link_at:
            raise InputError(f"switch {self.switch(dpid)} has no link on port {port}")
        if dst is not None:
            dpid, port = self._end(dst)
            arcs = [arc for arc in arcs if arc.dst.dpid == dpid and port in (None, arc.dst.port)]
        if not arcs:
            raise InputError(f"no link joins {show(src)} and {show(dst)}")
        return arcs

    def _end(self, text: str) -> tuple[int, int | None]:
        switch, colon, port = text.rpartition(":")
        if colon and not self._meanings(text):
            with suppress(TopologyError):
                number = parse_port(port)
                return self.find_switch(switch), number
        return self.find_switch(text), None

    def _meanings(self, text: str) -> set[int]:
        named = self._bearers.get(text, set())
        with suppress(TopologyError):
            if (dpid := parse_dpid(text)) in self._names:
                return named | {dpid}
        return named


def port_names(link: Mapping[str, Any]) -> str:
    """What the switches call a link's ports, or "" if neither has said."""
    names = [link.get(f"{side}_port_name") for side in ("src", "dst")]
    return ", ".join(name or "?" for name in names) if any(names) else ""


def _splits(text: str, separator: str) -> list[list[str]]:
    return [[text[: at.start()], text[at.end() :]] for at in re.finditer(separator, text)]


def _spell(dpid: int) -> str:
    """A dpid that holds a MAC address is known by its hex digits."""
    return f"{dpid:d}" if dpid < 2**32 else f"{dpid:#018x}"
