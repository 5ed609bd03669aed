"""Decides which curves of cycles a map gets: from the points on its lines, and from those of codimension two."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import cast

import numpy as np

from vivaxdyn.continuation.cycle_map.lines import BORDERING, FIRST, SECOND, Line
from vivaxdyn.continuation.native.arclength.problem import Point, Problem
from vivaxdyn.continuation.native.arclength.segment import Segment, crossings
from vivaxdyn.continuation.native.cycle_curves.branches import ORIGINS
from vivaxdyn.continuation.native.cycle_curves.problem import CycleCurve
from vivaxdyn.continuation.native.cycles.problem import CycleProblem
from vivaxdyn.continuation.native.engine import Engine
from vivaxdyn.continuation.native.findings import Located
from vivaxdyn.result import Notice

# A curve is sought on short lines at these distances from its birth, in the parameters' coordinates. Each is so many
# times that distance long on either side.
_FROM_THE_BIRTH, _SHORT_LINE = (0.03, 0.1, 0.003), 3.0
# A curve passes through that birth if it comes within this share of the distance.
_THROUGH = 0.1
# Chaos has endlessly many curves. None is started after so many, or once their points have so many intervals in all.
_MOST_CURVES, _MOST_WORK = 24, 30_000
# A point counts with at most so many, and a curve with so many points, as a single curve of canards would use them up.
_USUAL_INTERVALS, _USUAL_POINTS = 150, 60
# The longest cycles, in forcing periods, whose curves are traced.
_LONGEST_CYCLE = 8
# A point starts no curve if it has a multiplier above this.
_TOO_UNSTABLE = 1e3
# A curve passes through a point within this share of a parameter's scale.
_ON_A_CURVE = 1e-5

_TOO_MANY = Notice("branch-limit", "The map has too many curves of cycles. Those of the longest are left out.")
_TOO_LONG = Notice(
    "branch-limit", f"The map leaves out the curves of cycles over {_LONGEST_CYCLE} forcing periods long."
)


class CurveFinder:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._findings = engine, engine.findings
        #: The points that have been tried.
        self.used: set[Located] = set()
        #: Points that border on stable cycles, from which no curve started.
        self._barren: list[tuple[Located, Line]] = []

    @property
    def has_room(self) -> bool:
        curves = [points for problem, points in self._findings.traced if isinstance(problem, CycleCurve)]
        work = sum(
            min(point.frame.intervals, _USUAL_INTERVALS) for points in curves for point in points[:_USUAL_POINTS]
        )
        return len(curves) < _MOST_CURVES and work < _MOST_WORK

    def follow(self, lines: Iterable[Line], sought: str = "") -> None:
        """The curves through the lines' new points. Those that border on stable cycles come first, by period.

        Others count only within the states' ranges, and only on the model's own line, if their kind is `sought`, or if
        they bear a branch that becomes stable.
        """
        found = {item: line for line in lines for item in line.origins() if item not in self.used}
        self.used.update(found)
        growths = {item: max(_growth(item), BORDERING) for item in found}
        for origin in sorted(found, key=lambda item: (growths[item], round(math.log2(item.record.period or 1.0)))):
            kind, line, seasons = origin.record.kind, found[origin], cast(CycleProblem, origin.problem).seasons
            matters = origin.record.feasible and (
                line.engine is self._engine or kind == sought or line.bears_stable(origin)
            )
            if growths[origin] > (_TOO_UNSTABLE if matters else BORDERING):
                continue
            if not self.has_room or seasons > _LONGEST_CYCLE:
                self._findings.warnings += [_TOO_LONG] if self.has_room else []
                continue
            tracer = self._engine.cycle_curves
            # Where a symmetry breaks, no state invades.
            has_curve = kind != "branch-point" or origin.point.outline.faintest == 0
            is_traced = has_curve and tracer.trace_from(kind, seasons, origin.point, line.held, line.value)
            if not is_traced and growths[origin] <= BORDERING:
                self._barren.append((origin, line))

    def omissions(self) -> Iterator[Notice]:
        if not self.has_room:
            yield _TOO_MANY
        # A curve from another point may have passed through one of these since.
        for origin, line in self._barren:
            kind, place, free = origin.record.kind, origin.point.u[-1], FIRST + SECOND - line.held
            curves = (item for item in self._findings.traced if kind == item[0].KIND and len(item[0].axes) == 2)
            met = (point.u[free] for curve in curves for point in crossings(*curve, line.held, line.value))
            if all(abs(value - place) > _ON_A_CURVE * origin.problem.axes[0].scale(place) for value in met):
                names = list(self._engine.request.vary)
                where = f"{names[free]} = {place:.8g}, {names[line.held]} = {line.value:.8g}"
                message = f"No curve could be started from the {kind} point of a cycle at {where}."
                yield Notice("branch-incomplete", message)

    def seek_from(self, origin: Located) -> None:
        """The curve that is born at this point crosses short lines through its neighbours on its own curve."""
        kind = next((curve for curve, kinds in ORIGINS.items() if origin.record.kind in kinds), None)
        if kind is None or origin in self.used or not origin.record.feasible or not self._engine.request.cycles:
            return
        self.used.add(origin)
        for reach, held in product(_FROM_THE_BIRTH, (SECOND, FIRST)):
            for problem, point in self._neighbours(origin, reach):
                if not self.has_room or self._ends_at(kind, origin):
                    return
                axis, middle = problem.axes[FIRST + SECOND - held], point.u[FIRST + SECOND - held]
                low, high = (axis.value(axis.coordinate(middle) + side * _SHORT_LINE * reach) for side in (-1, 1))
                if line := Line.traced(self._engine.request, held, float(point.u[held]), (low, high)):
                    line.add_through(problem, point)
                    self.follow([line], kind)
                    ends = {item.record.kind for item in line.engine.findings.located}
                    if kind == "homoclinic" and reach == min(_FROM_THE_BIRTH) and "saddle-node-on-cycle" in ends:
                        # The curve has already met a threshold or a fold, and is too short to show.
                        return
        if self._must_exist(kind, origin) and not self._ends_at(kind, origin) and _growth(origin) < BORDERING:
            place = self._findings.place(origin.problem, origin.point)
            message = f"No {kind} curve could be started from the {origin.record.kind} point at {place}."
            self._findings.warnings.append(Notice("branch-incomplete", message))

    def _must_exist(self, kind: str, origin: Located) -> bool:
        """A torus curve hangs on the normal form's signs. A double zero on a threshold may give heteroclinic orbits."""
        if kind != "homoclinic":
            return kind != "torus"
        size, place = self._engine.system.size, origin.point.u
        is_on_edge = (self._engine.system.bounds(place[np.r_[:size, -2]]) == place[:size]).any(axis=0)
        beside = self._neighbours(origin, _FROM_THE_BIRTH[0])
        return not any((point.u[:size] != place[:size])[is_on_edge].any() for _, point in beside)

    def _neighbours(self, origin: Located, reach: float) -> Iterator[tuple[Problem, Point]]:
        """On each side, the point at this distance on a curve from which the cycles start, or else its end."""
        here = origin.problem.parameter_signature(origin.point.u)

        def beyond(point: Point) -> float:
            return math.dist(here, origin.problem.parameter_signature(point.u)) - reach

        for problem, points in list(self._findings.traced):
            if ("period-doubling" if origin.record.period else "hopf") != problem.KIND:
                continue
            excess = np.array([beyond(point) for point in points])
            nearest = int(excess.argmin())
            for side in (range(nearest + 1, len(points)), range(nearest - 1, -1, -1)):
                if side and excess[nearest] < (_THROUGH - 1) * reach:
                    k = next((k for k in side if excess[k] > 0), side[-1])
                    first, last = sorted([k - side.step, k])
                    segment = Segment(problem, points[first], points[last])
                    zero = segment.zero(beyond, excess[first], excess[last], reach / 10) if excess[k] > reach else None
                    yield problem, zero.point if zero else points[k]

    def _ends_at(self, kind: str, origin: Located) -> bool:
        return any(
            kind == problem.KIND and (points[k].u[-2:] == origin.point.u[-2:]).all()
            for problem, points in self._findings.traced
            for k in (0, -1)
        )


def _growth(origin: Located) -> float:
    """The factor by which the worst disturbance of a located point grows. A homoclinic orbit always matters."""
    if origin.record.kind == "homoclinic":
        return 1.0
    levels = origin.problem.spectrum(origin.point).roots.real
    return math.exp(min(levels.max(initial=0.0), math.log(2 * _TOO_UNSTABLE)))
