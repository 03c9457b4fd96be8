"""Places switches by their coordinates or their distance in hops, and moves crowds apart."""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]
_Numbers = NDArray[np.float64]

WIDTH, HEIGHT = 1000, 700
WIDEST_GAP = 75.0

_MAP_STRETCH = 1.7  # of one axis against the other; degrees of latitude need about this
_FREE_STRETCH = 1.2
_EVENING = 0.55
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
_MAX_STEPS = 3e7  # pairs of switches, over all passes


def spread(graph: nx.Graph, given: Mapping[int, complex]) -> tuple[dict[int, complex], float]:
    """The place of each switch, and the gap between them. `given` has no place, or two or more."""
    points = np.array([given.get(dpid, 0j) for dpid in graph])
    pinned = np.array([dpid in given for dpid in graph])
    if given:
        points[pinned] = _fit(points[pinned], _MAP_STRETCH)
    if not pinned.all():
        points = _place_by_hops(points, pinned, _hop_counts(graph))
    points = _fit(points, _MAP_STRETCH if given else _FREE_STRETCH)
    gap = min(WIDEST_GAP, 0.44 * (WIDTH * HEIGHT / len(points)) ** 0.5)
    if ((np.abs(_offsets(points)) < gap).sum(axis=1) > 1).mean() > 1 / 3:
        points = _even_out(points.real, WIDTH) + 1j * _even_out(points.imag, HEIGHT)
    return dict(zip(graph, _separate(points, gap).tolist(), strict=True)), gap


def _hop_counts(graph: nx.Graph) -> _Numbers:
    """Between all pairs. Switches with no path between them count as fairly far apart."""
    rows = nx.all_pairs_shortest_path_length(graph)
    hops = np.array([[row.get(dpid, -1) for dpid in graph] for _, row in rows], dtype=float)
    return np.where(hops < 0, 0.7 * max(1, hops.max()) + 1, hops)


def _place_by_hops(points: Points, pinned: NDArray[np.bool_], hops: _Numbers) -> Points:
    """Stress majorization: distances on the page come to follow distances in hops."""
    others = np.where(hops > 0, hops, np.inf)
    if pinned.any():
        nearest = np.where(pinned, others, np.inf).argmin(axis=1)
        start = points[nearest]
        lengths = (np.abs(points - start) / others[range(len(points)), nearest])[pinned]
        hop = np.quantile(lengths[lengths > 0], 0.25) if lengths.any() else WIDTH / 10
        # Real distances say little about hops, so among pinned switches only the near ones count.
        weights = others**-4
    else:
        start, hop, weights = _principal_axes(hops), 1, others**-2
    free = ~pinned
    points = np.where(free, start + 0.1 * hop * _turns(len(points)), points)
    weights = weights[free] / np.maximum(weights[free].sum(axis=1, keepdims=True), 1e-12)
    reaches = weights * hop * hops[free]
    for _ in range(int(min(300, _MAX_STEPS / len(points) ** 2))):
        offsets = points[free, None] - points
        pushes = reaches / np.maximum(np.abs(offsets), 1e-9) * offsets
        # All move at once, so going the whole way could make them swing.
        points[free] += 0.8 * (weights @ points + pushes.sum(axis=1) - points[free])
    return points


def _principal_axes(hops: _Numbers) -> Points:
    """Classical scaling: a start from which stress rarely folds the picture."""
    squares = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    points = np.zeros(len(hops), dtype=complex)
    for direction, value, axis in zip((1, 1j), values[::-1], vectors.T[::-1], strict=False):
        first = axis[axis**2 > 0.1 / len(axis)][0]  # low dpids go to the top left
        points -= direction * np.sign(first) * max(value, 0) ** 0.5 * axis
    return points


def _fit(points: Points, stretch: float) -> Points:
    # Halved, because the width between two finite coordinates may itself overflow.
    xs, ys = (axis / 2 - axis.min() / 2 for axis in (points.real, points.imag))
    across, down = xs.max() / WIDTH, ys.max() / HEIGHT
    least = (max(across, down) or 1) / stretch
    fitted: Points = xs / max(across, least) + 1j * (ys / max(down, least))
    return fitted


def _even_out(values: _Numbers, size: float) -> _Numbers:
    """Give crowds some of the room of empty stretches, such as oceans. The order is kept."""
    distinct, ranks = np.unique(values, return_inverse=True)
    evened: _Numbers = values + _EVENING * (size * ranks / len(distinct) - values)
    return evened


def _separate(points: Points, gap: float) -> Points:
    for _ in range(80):
        offsets = _offsets(points)
        ones, others = np.nonzero(np.tril(np.abs(offsets) < 0.98 * gap, -1))
        if not len(ones):
            break
        near = offsets[ones, others]
        ways = np.where(near == 0, _turns(len(points))[ones], near)
        pushes = ways / np.abs(ways) * (gap - np.abs(near)) / 3
        np.add.at(points, ones, pushes)
        np.add.at(points, others, -pushes)
    return points


def _offsets(points: Points) -> Points:
    return points[:, None] - points


def _turns(count: int) -> Points:
    """Directions that differ for each switch, to part those that stand in one place."""
    turns: Points = np.exp(1j * _GOLDEN_ANGLE * np.arange(count))
    return turns
