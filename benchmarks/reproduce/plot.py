"""Small plots that stay readable without colour."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from typing import Literal

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7")  # Okabe and Ito's, for colour blindness
_MARKERS = ("x", "o", "+", "s")
_DASHES = ("--", ":")
_LEGEND_WIDTH = 60  # characters


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    series: Mapping[str, Sequence[tuple[float, float]]]
    levels: Mapping[str, float] = field(default_factory=dict)  # lines to compare with
    joined: bool = False
    log: Literal["", "x", "xy"] = ""

    def save(self, path: Path) -> None:
        figure = Figure(figsize=(7.2, 4), layout="constrained")
        axes = figure.subplots()
        for index, (label, points) in enumerate(self.series.items()):
            axes.plot(
                *zip(*dict.fromkeys(points), strict=True),
                label=label,
                color=_COLOURS[index],
                marker=_MARKERS[index],
                markersize=4.5,
                fillstyle="none",
                linestyle="-" if self.joined else "",
            )
        for (label, level), dashes in zip(self.levels.items(), cycle(_DASHES)):
            axes.axhline(level, label=label, color="0.3", linestyle=dashes, linewidth=1)
        axes.set(title=self.title, xlabel=self.x_label, ylabel=self.y_label)
        for name in self.log:
            axes.set(**{f"{name}scale": "log"})
            axis = axes.xaxis if name == "x" else axes.yaxis
            axis.set_major_locator(LogLocator(subs=(1, 3)))
            axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
        columns = 4 if len("".join([*self.series, *self.levels])) < _LEGEND_WIDTH else 2
        figure.legend(loc="outside lower center", ncols=columns, frameon=False)
        path.parent.mkdir(exist_ok=True)
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": "ringdiag"}):  # small and stable
            figure.savefig(path, metadata={"Date": None})
