"""The plane of two parameters: curves, their special points, and the regions between them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import shapely

from vivaxdyn.arrays import TINY, Floats
from vivaxdyn.continuation.diagram import CYCLE_CURVES, Branch, Diagram
from vivaxdyn.continuation.pieces import cut
from vivaxdyn.continuation.regions import CURVES
from vivaxdyn.errors import VivaxdynError
from vivaxdyn.output.diagram_axes import Abscissa, map_axes
from vivaxdyn.output.looks import Look, Namer, middle_of
from vivaxdyn.output.map_shades import UNKNOWN, Shade, Shader
from vivaxdyn.output.sketch import Area, Mark, Sketch, Stroke, labelled_once, strokes_of
from vivaxdyn.output.smoothing import PARTS, smoothed
from vivaxdyn.output.style import BLACK, BLUE, GREEN, GREY, PURPLE, VERMILION, WINE
from vivaxdyn.stability.equilibria import EXTINCTION

#: A curve's point is a special point if it lies within this share of the curve's extent from it.
_SAME_PLACE = 1e-9
#: A reproduction number is 1 on a curve to within this, which allows for either engine.
_AT_THRESHOLD = 1e-4
#: Against another quantity, straight edges are bent in steps of this share of the window.
_EDGE_STEP = 0.005
#: A piece below this share of the window is too small to need explaining.
_SLIVER = 1e-3
#: With more curves than the first number, their widths are multiplied by the second.
_MANY_CURVES, _THINNER = 10, 0.6

# The sign of the first Lyapunov coefficient -> the look of a Hopf curve.
_HOPF = {
    -1: Look(10, "supercritical Hopf", VERMILION),
    1: Look(11, "subcritical Hopf", VERMILION, "dashed"),
    0: Look(12, "Hopf", VERMILION, "dotted"),
}
# No two share both their dashes and their width, so that they differ in grey.
_LOOKS = {
    "fold": Look(13, "fold", BLUE, width=2.3),
    "cycle-fold": Look(14, "fold of cycles", GREEN, "dash-dot"),
    "period-doubling": Look(15, "period doubling", WINE, "long"),
    "torus": Look(16, "torus", BLUE, "short"),
    "homoclinic": Look(17, "homoclinic", BLACK, "dotted", 1.8),
    "kink": Look(18, "kink of a rate", GREY, "dash-dot", 2.0),
}
_INVADERS = ((BLUE, "long"), (VERMILION, "short"), (GREEN, "dash-dot"), (PURPLE, "dotted"))


def sketch_map(diagram: Diagram, y: str | None, x: str | None) -> Sketch:
    vary, namer = diagram.settings["vary"], Namer(diagram)
    with_events = diagram.settings.get("with_events", False)
    across, up = map_axes(diagram.model, vary, y, x, with_events)
    curves = {k: branch for k, branch in enumerate(diagram.branches) if branch.kind in (*CURVES, *CYCLE_CURVES)}
    marks = [Mark(p, p.parameters[across], (p.parameters[up],)) for p in diagram.points if p.branch in curves]
    thinning = _THINNER if len(curves) > _MANY_CURVES else 1
    strokes, walls = list[Stroke](), list[Floats]()
    for number, branch in curves.items():
        path = smoothed(np.column_stack([branch.parameters[across], branch.parameters[up]]))
        looks = [replace(look, width=look.width * thinning) for look in _looks(namer, branch, marks)]
        strokes += strokes_of(path, looks, number)
        walls += [path] if branch.kind in CURVES else _stable_arcs(branch, path)
    limits = {across: vary[across], up: vary[up]}
    areas, spots = _regions(namer, walls, limits)
    sketch = Sketch(across, up, strokes, labelled_once(diagram, marks, strokes), areas, spots, limits)
    if x is None or x in vary:
        return sketch
    return _against(sketch, x, Abscissa(diagram.model, [across, up], x, with_events))


def _stable_arcs(branch: Branch, path: Floats) -> list[Floats]:
    """Only these part two regions."""
    edges = np.flatnonzero(np.diff(np.r_[0, branch.stable, 0])).reshape(-1, 2)
    return [path[start * PARTS : (stop - 1) * PARTS + 1] for start, stop in edges]


def _regions(namer: Namer, walls: Sequence[Floats], limits: dict[str, Sequence[float]]) -> tuple[list[Area], ...]:
    """The pieces whose probes agree, and the probes of the others. Those that count cycles say the most."""
    probes, shader, (low, high) = namer.diagram.regions, Shader(namer), np.transpose(list(limits.values()))
    places = np.array([[probe.parameters[name] for name in limits] for probe in probes]).reshape(-1, 2)
    shades = [shader.shades(probe) for probe in probes]
    areas, spots = list[tuple[Shade, list[Floats]]](), dict[Shade, list[Floats]]()
    for piece in cut([(wall - low) / (high - low) for wall in walls]):
        inside = np.flatnonzero(shapely.contains_xy(piece, *((places - low) / (high - low)).T))
        counted, plain = ([k for k in inside if (probes[k].cycles is None) == flag] for flag in (False, True))
        found = [{shades[k] for k in group} for group in (counted, plain)]
        shared: tuple[Shade, ...]
        if len(found[1]) > 1:
            shared, lone = (), plain
        elif len(found[0]) > 1:
            # What all its probes have in common still holds.
            shared = next(iter(found[1])) if plain else tuple(set.intersection(*map(set, found[0])))
            lone = [k for k in counted if set(shades[k]) != set(shared)]
        else:
            shared, lone = next(iter(found[0] or found[1]), ()), []
        rings = [low + (high - low) * shapely.get_coordinates(ring) for ring in _rings(piece)]
        areas += [(shade, rings) for shade in shared]
        if not (shared or lone) and piece.area > _SLIVER:
            areas.append((UNKNOWN, rings))
        for k in lone:
            for shade in set(shades[k]) - set(shared):
                spots.setdefault(shade, []).append(places[k])
    return _shaded(areas), _shaded([(shade, [np.array(own)]) for shade, own in spots.items()])


def _rings(piece: shapely.Polygon) -> Sequence[shapely.LinearRing]:
    return list(shapely.get_rings(shapely.orient_polygons(piece)))


def _shaded(shapes: Sequence[tuple[Shade, list[Floats]]]) -> list[Area]:
    ordered = sorted(shapes, key=lambda shape: shape[0])
    return [Area(rings, shade.colour, shade.opacity, shade.label, shade.hatch) for shade, rings in ordered]


def _against(sketch: Sketch, name: str, abscissa: Abscissa) -> Sketch:
    """The same map with another quantity across. It is computed along the lines, and the regions follow those."""
    low, high = np.transpose(list(sketch.limits.values()))
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    sides = [low + (high - low) * np.linspace(corners[k], corners[k + 1], round(1 / _EDGE_STEP)) for k in range(4)]
    paths = [*(np.column_stack([stroke.x, stroke.y]) for stroke in sketch.strokes), *sides]
    values = [abscissa.along(path) for path in paths]
    shares = [(path - low) / (high - low) for path in paths]
    lines = [shapely.LineString(share) for share in shares]
    tree = shapely.STRtree(lines)

    def bent(ring: Floats) -> Floats:
        places = shapely.get_coordinates(
            shapely.segmentize(shapely.LineString((ring - low) / (high - low)), _EDGE_STEP)
        )
        points, moved = shapely.points(places), low + (high - low) * places
        nearest = tree.nearest(points)
        for k in np.unique(nearest):
            lengths = np.r_[0, np.hypot(*np.diff(shares[k], axis=0).T).cumsum()]
            moved[nearest == k, 0] = np.interp(lines[k].project(points[nearest == k]), lengths, values[k])
        return np.asarray(moved)

    def each(places: Floats) -> Floats:
        return np.array([(abscissa.along(place[None])[0], place[1]) for place in places])

    strokes = [replace(stroke, x=own) for stroke, own in zip(sketch.strokes, values, strict=False)]
    edges = np.concatenate(values[-4:])
    ends = float(np.nanmin(edges)), float(np.nanmax(edges))
    strokes += [
        Stroke(Look(97, f"end of the range of `{sketch.x}`", GREY, width=0.6), values[k], paths[k][:, 1], 0, 0)
        for k in (-3, -1)
        if np.fmax.reduce(values[k]) - np.fmin.reduce(values[k]) > _AT_THRESHOLD * (ends[1] - ends[0])
    ]
    return Sketch(
        name,
        sketch.y,
        strokes,
        [replace(mark, x=float(each(np.array([[mark.x, *mark.ys]]))[0, 0])) for mark in sketch.marks],
        [replace(area, rings=list(map(bent, area.rings))) for area in sketch.areas],
        [replace(spots, rings=list(map(each, spots.rings))) for spots in sketch.spots],
        {name: ends, sketch.y: sketch.limits[sketch.y]},
    )


def _looks(namer: Namer, branch: Branch, marks: Sequence[Mark]) -> list[Look]:
    """An arc is pale where its solution is unstable on both sides of it."""
    if branch.kind == "hopf":
        looks = [_HOPF[sign] for sign in _criticalities(branch, marks)]
    else:
        looks = [_LOOKS.get(branch.kind) or _branch_point_look(namer, branch)] * (len(branch) - 1)
    matters = branch.stable[:-1] & branch.stable[1:]
    return [look if own else look.paled("already unstable") for look, own in zip(looks, matters, strict=True)]


def _criticalities(branch: Branch, marks: Sequence[Mark]) -> list[int]:
    """For each step. At a special point the coefficient is zero or infinite, so the step's other end decides."""
    signs = np.sign(np.nan_to_num(branch.l1 if branch.l1 is not None else np.zeros(len(branch))))
    places = np.column_stack(list(branch.parameters.values()))
    for mark in marks:
        if mark.point.kind in ("bautin", "zero-hopf"):
            distances = np.abs(places - list(mark.point.parameters.values())) / (np.ptp(places, axis=0) + TINY)
            signs[distances.max(axis=1) < _SAME_PLACE] = 0
    return [int(sign) for sign in np.sign(signs[:-1] + signs[1:])]


def _branch_point_look(namer: Namer, branch: Branch) -> Look:
    diagram, strains = namer.diagram, list(namer.strains)
    is_empty = not namer.has_any(branch, diagram.model.states)
    if is_empty and any(probe.regime.startswith(EXTINCTION) for probe in diagram.regions):
        return Look(8, "edge of extinction", GREEN, width=1.1)
    if namer.infected and not namer.has_any(branch, namer.infected):
        for k, name in enumerate(_at_threshold(namer, branch)):
            if name is not None:
                return Look(k / 10, f"R₀ of `{name}` = 1" if name else "R₀ = 1", BLACK, _own_dash(k), 1.1)
    elif (residents := namer.present(branch)) and (invader := _invader(namer, branch, residents)):
        order = strains.index(invader)
        label = f"`{invader}` invades {' and '.join(f'`{name}`' for name in residents)}"
        look = Look(1 + order / 10, label, *_INVADERS[order % len(_INVADERS)])
        return replace(look, parts=(replace(look, label=f"`{invader}` invades"),)) if len(strains) > 2 else look
    return Look(9, "branch point", GREY if namer.infected else BLACK, width=1.1)


def _own_dash(order: int) -> str:
    return ("solid", "dashed", "dash-dot", "long")[order % 4]


def _at_threshold(namer: Namer, branch: Branch) -> Iterator[str | None]:
    """For each strain its name if its R0 is 1 on this disease-free curve; with no strains, "" if R0 is."""
    from vivaxdyn.epidemic.thresholds import Thresholds

    diagram, place = namer.diagram, middle_of(branch.parameters)
    try:
        thresholds = Thresholds(diagram.model, list(place), diagram.settings.get("with_events", False))
        operator, infected = thresholds.operator(list(place.values())), thresholds.invasion.infected
        numbers = {name: operator.r0_within(np.isin(infected, list(core))) for name, core in namer.strains.items()}
        numbers = numbers or {"": operator.r0}
    except VivaxdynError:
        return
    yield from (name if abs(number - 1) < _AT_THRESHOLD else None for name, number in numbers.items())


def _invader(namer: Namer, branch: Branch, residents: Sequence[str]) -> str | None:
    """The absent strain that the null vector brings in. On a cycle it is known only if no other is absent."""
    absent = [name for name in namer.strains if name not in residents]
    if branch.states is None or not absent:
        return absent[0] if len(absent) == 1 else None
    from vivaxdyn.stability.normal_form import NO_PART, null_vectors
    from vivaxdyn.stability.steady import SteadySystem

    with suppress(VivaxdynError, np.linalg.LinAlgError):
        system = SteadySystem(namer.diagram.model, list(branch.parameters))
        place = np.array([*middle_of(branch.states).values(), *middle_of(branch.parameters).values()])
        shares = np.abs(null_vectors(system.linearised(place).characteristic(0)[0].real)[1]) / system.typical
        parts = {name: shares[np.isin(system.field.states, list(namer.strains[name]))].max() for name in absent}
        if max(parts.values()) > NO_PART * shares.max():
            return max(parts, key=parts.__getitem__)
    return None
