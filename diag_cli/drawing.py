"""The ring as an SVG picture: numbered arrows on the network, over a list of the positions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from diag_cli.names import Names
from diag_cli.terminal import counted, width_of
from diag_core.errors import InputError
from diag_core.layout import Layout, lay_out
from diag_core.plan import Plan
from diag_core.topology import Arc, Link, Topology

MAX_LINKS = 1000

_SCALE = 90  # pixels between the nearest switches, besides the widest label
_MARGIN = 30
_TOP = 80
_LEAST_WIDTH = 640
_CHARACTER = 7.3  # the width of one, in 12-pixel monospace
_LINE = 17
_LONGEST_LABEL = 14
_FAN = 34  # between parallel links
_ONCE, _REPEATED = "#1f5fa8", "#b84a00"


@dataclass(frozen=True)
class _Curve:
    start: complex
    control: complex
    end: complex

    def at(self, share: float) -> complex:
        rest = 1 - share
        return rest**2 * self.start + 2 * rest * share * self.control + share**2 * self.end

    def heading(self, share: float) -> complex:
        return _unit((1 - share) * (self.control - self.start) + share * (self.end - self.control))

    def reverse(self) -> _Curve:
        return _Curve(self.end, self.control, self.start)


def draw(plan: Plan) -> str:
    if len(plan.topology.links) > MAX_LINKS:
        raise InputError(f"--svg draws at most {MAX_LINKS} links, not {len(plan.topology.links)}")
    return _Picture(plan).svg()


class _Picture:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._names = Names(plan.topology)
        self._arcs = [arc for ring in plan.rings for arc in ring.forward.arcs]
        self._positions: dict[Arc, list[int]] = {}
        for position, arc in enumerate(self._arcs):
            self._positions.setdefault(arc, []).append(position)
        places, bows, nearest = _compact_layout(plan.topology)
        scale = (_SCALE + max(self._label(dpid)[1] for dpid in places)) / nearest
        self._places = {dpid: scale * place for dpid, place in places.items()}
        self._curves = dict(_curves(plan.topology.links, self._places, bows))
        self._dots = [(k, curve.at(n / 12)) for k, curve in self._curves.items() for n in range(12)]
        # The centre and the width of each label so far, for later ones to keep clear of.
        self._taken = [(place, self._label(dpid)[1]) for dpid, place in self._places.items()]

    def svg(self) -> str:
        font = {"font-family": "DejaVu Sans Mono, Menlo, Consolas, monospace", "font-size": "12"}
        root = Element("svg", font, xmlns="http://www.w3.org/2000/svg")
        title = f"Plan {self._plan.plan_id}: {counted(len(self._arcs), 'position')}"
        SubElement(root, "title").text = title
        _add(root, "rect", width="100%", height="100%", fill="white")
        _add(root, "text", title, x=_MARGIN, y=32, font_size=16, font_weight="bold")
        key = "Follow the arrows by number. A thick link is crossed more than once the same way."
        _add(root, "text", key, x=_MARGIN, y=54, fill="#444")

        points = [*self._places.values(), *(curve.at(0.5) for curve in self._curves.values())]
        xs, ys = [point.real for point in points], [point.imag for point in points]
        width = max(_LEAST_WIDTH, max(xs) - min(xs) + _LONGEST_LABEL * _CHARACTER + 2 * _MARGIN)
        shift = complex((width - min(xs) - max(xs)) / 2, _TOP + _MARGIN - min(ys))
        self._network(_add(root, "g", transform=f"translate({_xy(shift)})", text_anchor="middle"))
        corner = self._list(root, max(ys) + shift.imag + 2 * _MARGIN, width)
        size = {"width": f"{corner.real:.0f}", "height": f"{corner.imag:.0f}"}
        root.attrib.update(size, viewBox=f"0 0 {size['width']} {size['height']}")
        indent(root)
        return tostring(root, encoding="unicode") + "\n"

    def _network(self, parent: Element) -> None:
        for link, curve in self._curves.items():
            repeated = any(len(self._positions.get(arc, [])) > 1 for arc in link.arcs)
            route = f"M{_xy(curve.start)} Q{_xy(curve.control)} {_xy(curve.end)}"
            colour, thickness = (_REPEATED, 4) if repeated else (_ONCE, 1.5)
            path = _add(parent, "path", d=route, fill="none", stroke=colour, stroke_width=thickness)
            _add(path, "title", self._names.link(link.to_json()))
        by_length = sorted(self._curves.items(), key=lambda item: abs(item[1].end - item[1].start))
        for link, curve in by_length:  # short links have the least choice, so they go first
            for arc, way in zip(link.arcs, (curve, curve.reverse()), strict=True):
                if arc in self._positions:
                    self._arrow(parent, arc, way)
        for dpid, place in self._places.items():
            label, width = self._label(dpid)
            group = _add(parent, "g")
            _add(group, "title", f"{self._names.switch(dpid)}, dpid {dpid}")
            box = {"x": place.real - width / 2, "y": place.imag - 12, "width": width, "height": 24}
            _add(group, "rect", rx=6, fill="#222", **box)
            _add(group, "text", label, x=place.real, y=place.imag + 4, fill="white")

    def _arrow(self, parent: Element, arc: Arc, curve: _Curve) -> None:
        positions = self._positions[arc]
        label = ",".join(map(str, positions[:3])) + ("…" if len(positions) > 3 else "")
        width = max(18, len(label) * _CHARACTER + 6)
        share = self._best_share(arc, curve, width)
        centre, heading = curve.at(share), curve.heading(share)
        self._taken.append((centre, width))

        colour, size = (_REPEATED, 1.5) if len(positions) > 1 else (_ONCE, 1)
        edge = min(width / 2 / (abs(heading.real) or 1e-9), 9 / (abs(heading.imag) or 1e-9))
        corners = (centre + heading * (edge + size * point) for point in (-1 - 6j, 10, -1 + 6j))
        group = _add(parent, "g")
        _add(group, "title", self._names.arc(arc))
        _add(group, "polygon", points=" ".join(map(_xy, corners)), fill=colour)
        box = {"x": centre.real - width / 2, "y": centre.imag - 9, "width": width, "height": 18}
        _add(group, "rect", rx=9, fill="white", stroke=colour, **box)
        _add(group, "text", label, x=centre.real, y=centre.imag + 4, fill=colour)

    def _best_share(self, arc: Arc, curve: _Curve, width: float) -> float:
        """How far along its link an arrow is clearest of labels, and then of other links."""
        middle, reach = curve.at(0.5), abs(curve.end - curve.start) / 2 + _SCALE / 2
        labels = [each for each in self._taken if abs(each[0] - middle) < reach]
        own = arc.link
        dots = [dot for link, dot in self._dots if abs(dot - middle) < reach and link != own]

        def clearance(share: float) -> tuple[float, float]:
            centre = curve.at(share)
            gaps = (
                max(abs((centre - at).real) - (width + other) / 2, abs((centre - at).imag) - 21)
                for at, other in labels
            )
            return min([12, *gaps]), min([24, *(abs(centre - dot) for dot in dots)])

        # Where a link is crossed both ways, each arrow keeps to the half that it points into.
        offsets = range(3, 10) if arc.reverse in self._positions else range(-9, 10)
        return max((0.5 + offset / 30 for offset in sorted(offsets, key=abs)), key=clearance)

    def _label(self, dpid: int) -> tuple[str, float]:
        name = self._names.switch(dpid)
        if len(name) > _LONGEST_LABEL:  # names and dpids often differ only at the end
            name = f"{name[: _LONGEST_LABEL - 6]}…{name[-5:]}"
        return name, max(28, width_of(name) * _CHARACTER + 10)

    def _list(self, parent: Element, top: float, width: float) -> complex:
        """List the positions, with their ports, and return the picture's far corner."""
        lines = [f"{position}: {self._names.arc(arc)}" for position, arc in enumerate(self._arcs)]
        column = max(map(width_of, lines)) * _CHARACTER + _MARGIN
        rows = -(-len(lines) // max(1, int((width - _MARGIN) // column)))
        for number, line in enumerate(lines):
            across, down = divmod(number, rows)
            _add(parent, "text", line, x=_MARGIN + across * column, y=top + down * _LINE)
        return complex(max(width, _MARGIN + column), top + rows * _LINE + _MARGIN / 2)


def _compact_layout(topology: Topology) -> Layout:
    """A picture cannot be zoomed, so coordinates that would make it huge are left out."""
    linked = [switch for switch in topology.switches if switch.dpid in topology.arcs_from]
    for switches in (linked, []):
        layout = lay_out(Topology.build(topology.links, switches))
        distances = [abs(one - other) for one, other in combinations(layout.places.values(), 2)]
        nearest = max(layout.gap, min(distances))
        if max(distances) <= 2.5 * len(linked) ** 0.5 * nearest:
            break
    return layout._replace(gap=nearest)


def _curves(
    links: tuple[Link, ...], places: dict[int, complex], bows: dict[tuple[int, int], float]
) -> Iterator[tuple[Link, _Curve]]:
    bundles: dict[tuple[int, int], list[Link]] = {}
    for link in links:
        bundles.setdefault((link.src.dpid, link.dst.dpid), []).append(link)
    for (one, other), bundle in bundles.items():
        start, end = places[one], places[other]
        for number, link in enumerate(bundle):
            bulge = (2 * number + 1 - len(bundle)) * _FAN * 1j * _unit(end - start)
            bulge += 2j * bows[one, other] * (end - start)
            yield link, _Curve(start, (start + end) / 2 + bulge, end)


def _add(parent: Element, tag: str, text: str | None = None, /, **attributes: object) -> Element:
    child = SubElement(parent, tag)
    child.text = text
    for name, value in attributes.items():
        child.set(name.replace("_", "-"), f"{value:.1f}" if type(value) is float else str(value))
    return child


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1
