"""The pieces into which curves cut the unit square, and places well inside each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from vivaxdyn.arrays import Floats

# Lengths are shares of the square's side.
#: Half the thickness of a curve as it cuts, and the least that it is in doubt by.
_HAIR, _LEAST_DOUBT = 1e-7, 1e-5
#: A curve's end is joined to another curve, or to the edge, that is this near.
_WIDEST_GAP = 0.01
#: How far a probe keeps from the curves and from other probes.
_CLEARANCE = 0.01
_GRID = np.stack(np.meshgrid(*[np.linspace(0.01, 0.99, 29)] * 2), axis=-1).reshape(-1, 2)


def cut(curves: Sequence[Floats]) -> list[Any]:
    """Shapely polygons, the largest first. Each curve holds rows of (x, y)."""
    lines = [shapely.LineString(curve) for curve in curves if len(curve) > 1]
    square, walls = shapely.box(0, 0, 1, 1), list(lines)
    for line in lines:
        # A curve that ends on another one misses its chords by a little. One whose states grow without bound towards
        # an edge stops just short of it.
        others = shapely.MultiLineString([other for other in lines if other is not line])
        # Mirror images make a curve that goes out and back the same way, and ends where it turns.
        steps = np.diff(shapely.get_coordinates(line), axis=0)
        turns = np.flatnonzero((steps[:-1] * steps[1:]).sum(axis=1) < 0) + 1
        bridges = shapely.shortest_line(
            shapely.get_point(line, np.r_[0, turns, -1][:, None]), [others, square.boundary]
        )
        walls += list(bridges[shapely.length(bridges) < _WIDEST_GAP])
    rest = square.difference(shapely.union_all(shapely.buffer(walls, _HAIR, cap_style="square")))
    return sorted(shapely.get_parts(rest), key=lambda piece: -piece.area)


def doubtful(curves: Sequence[Floats]) -> Any:
    """The strip in which each true curve lies: an arc that turns by an angle bulges by an eighth of length * angle."""
    strips = []
    for curve in curves:
        curve = curve[np.r_[True, np.diff(curve, axis=0).any(axis=1)]]
        if len(curve) > 1:
            steps = np.diff(curve, axis=0) @ [1, 1j]
            turns = np.r_[0, np.abs(np.angle(steps[1:] / steps[:-1])), 0]
            widths = np.abs(steps) * np.maximum(turns[:-1], turns[1:]) / 3 + _LEAST_DOUBT
            strips += list(
                shapely.buffer(shapely.linestrings(np.stack([curve[:-1], curve[1:]], 1)), widths, quad_segs=1)
            )
    return shapely.union_all(strips)


def is_within(piece: Any, line: Floats) -> bool:
    return bool(piece.covers(shapely.LineString(line)))


def spread(area: Any, count: int) -> Floats:
    """Up to `count` places in the area: one well inside, and then each as far as it can be from those before."""
    if area.is_empty:
        return np.empty((0, 2))
    core = area.buffer(-min(_CLEARANCE, area.area / area.length / 2), quad_segs=1)
    inside = _GRID[shapely.contains_xy(core, *_GRID.T)]
    choices = np.vstack([shapely.get_coordinates([area.point_on_surface(), core]), inside])
    chosen, distances = [0], np.hypot(*(choices - choices[0]).T)
    while len(chosen) < count and distances.max() > _CLEARANCE:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.hypot(*(choices - choices[chosen[-1]]).T))
    return choices[chosen]


def middle_at(area: Any, height: float) -> float | None:
    """The middle of the widest stretch that the area has at this height."""
    stretches = shapely.get_parts(area.intersection(shapely.LineString([(0, height), (1, height)])))
    widest = max(stretches, key=lambda stretch: stretch.length, default=None)
    return None if widest is None or widest.length < _LEAST_DOUBT else float(widest.centroid.x)
