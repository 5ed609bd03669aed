"""Follows each fold of cycles, period doubling, torus point, threshold and homoclinic orbit as a curve."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.events import Event
from vivaxdyn.continuation.native.arclength.problem import Point
from vivaxdyn.continuation.native.arclength.segment import Segment, Zero, crossings
from vivaxdyn.continuation.native.arclength.survey import survey
from vivaxdyn.continuation.native.arclength.tracing import Stop, trace
from vivaxdyn.continuation.native.cycle_curves.homoclinic import HomoclinicCurve
from vivaxdyn.continuation.native.cycle_curves.multipliers import DoublingCurve, FoldCurve, ThresholdCurve, TorusCurve
from vivaxdyn.continuation.native.cycle_curves.problem import CycleCurve
from vivaxdyn.continuation.native.cycle_curves.records import CurveDescriber
from vivaxdyn.continuation.native.cycles.branches import CycleTracer
from vivaxdyn.continuation.native.cycles.connections import LongCycles, touches_a_rest
from vivaxdyn.continuation.native.cycles.limits import beyond_reach
from vivaxdyn.continuation.native.findings import Findings, Located
from vivaxdyn.stability.steady import effective_field

CURVES: dict[str, type[CycleCurve]] = {
    curve.KIND: curve for curve in (FoldCurve, DoublingCurve, TorusCurve, ThresholdCurve, HomoclinicCurve)
}
#: The kinds of point at which each kind of curve is born.
ORIGINS = {
    "cycle-fold": ("bautin", "generalised-flip"),
    "torus": ("zero-hopf", "double-hopf"),
    "homoclinic": ("bogdanov-takens",),
}
# (the kind of curve, how a further multiplier crosses) -> the kind of point.
_KINDS = {("cycle-fold", "real"): "resonance-1:1", ("period-doubling", "flip"): "resonance-1:2"}
# In the parameters' coordinates: a curve that stops this near to such a point ends there; and two are the same point.
_ENDS_AT, _SAME_POINT = 0.02, 1e-4
# Within this of its origin, a curve's cycles are too degenerate for its special points to be told.
_DEGENERATE = 5e-4
# At a cusp the parameters' share of the tangent is below this.
_STANDING = 1e-3
# Within this distance in the parameters' coordinates, more cusps than a swallowtail has are rounding error.
_CROWDED, _SWALLOWTAIL = 1e-3, 2
# A torus curve has reached a resonance if the cosine of its angle is this near to 1 or -1.
_RESONANT = 1e-2
# The arclength from a resonance at which its torus curve is taken up.
_BESIDE_A_RESONANCE = 1e-3
# A homoclinic curve that stops this near to a curve of folds, in the parameters' coordinates, has reached it. That
# must be the second share of its earlier distance, as the two may run side by side.
_AT_A_FOLD, _NEARER = 3e-3, 0.3
# A tongue's edge has reached its tip within this share of a parameter's range.
_BESIDE_A_TIP = 0.01
_AT_A_TIP = End("parameter-range", "It runs into the tip of its tongue, where the forcing vanishes.")
_MERGES = End("infinite-period", "Its cycles can no longer be told from a homoclinic orbit.")
_ON_A_FOLD = End("saddle-node-on-cycle", "Its saddle meets a node. Beyond, the cycles end on that curve of folds.")


class CycleCurveTracer:
    """`cycles` supplies the problems in the first parameter, on a system of its own."""

    def __init__(self, findings: Findings, cycles: CycleTracer) -> None:
        self.findings, self._cycles = findings, cycles
        self.describer = CurveDescriber(cycles.describer, findings.request)
        self._position = cycles.system.field.parameters.index(list(findings.request.vary)[1])
        self._problems: dict[tuple[str, int], CycleCurve] = {}
        self._pending: deque[tuple[CycleCurve, Point]] = deque()

    def problem(self, kind: str, seasons: int) -> CycleCurve:
        if (kind, seasons) not in self._problems:
            cycles, axes = self._cycles.problem(seasons), self.findings.all_axes()
            self._problems[kind, seasons] = (
                DoublingCurve(cycles, axes, self._position, self._cycles.problem(2 * seasons))
                if kind == "period-doubling"
                else CURVES[kind](LongCycles.of(cycles) if kind == "homoclinic" else cycles, axes, self._position)
            )
        return self._problems[kind, seasons]

    def trace_from(self, kind: str, seasons: int, found: Point, held: int, value: float) -> bool:
        """The curve through a point found with one parameter `held`, counted from the end. False if it has none."""
        problem = self.problem(kind, seasons)
        seed = problem.fixing(np.insert(found.u, len(found.u) + 1 + held, value), found.frame, held, value)
        if seed is None:
            return False
        # A located point has a finer mesh than a curve needs.
        coarse = problem.solved_again(problem.in_frame(seed, problem.next_frame(seed)), held)
        if not problem.has_shrunk(seed):
            seed = (coarse and problem.settled(coarse)) or seed
            if beyond_reach(problem, seed):
                return False
            self._pending.append((problem, seed))
        while self._pending:
            problem, seed = self._pending.popleft()
            if problem.is_in_range(seed) and self.findings.is_new(problem, [seed]):
                self._add_branch(problem, seed)
        return True

    def _add_branch(self, problem: CycleCurve, seed: Point) -> None:
        path = trace(problem, seed)
        if not self.findings.is_new(problem, path.points):
            return
        first, last = self._birth(problem, path.start, path.points[::-1]), self._birth(problem, path.stop, path.points)
        clear = _short_of(problem, _short_of(problem, path.points[::-1], first)[::-1], last)
        points, events = survey(problem, clear)
        if isinstance(problem, FoldCurve):
            points = self._with_cusps(problem, points, events)
        for event in events:
            kind = _KINDS.get((problem.KIND, event.kind), event.kind)
            if kind in (*_KINDS.values(), *problem.TESTS, "cusp-of-cycles"):
                self._add_point(problem, kind, event)
        start, head = _born(problem, first, points[0], -1) if first else self._ending(problem, path.start, points[::-1])
        stop, tail = _born(problem, last, points[-1], 1) if last else self._ending(problem, path.stop, points)
        special = {*head, *tail, *(event.point for event in events)}
        self.findings.add_branch(problem, self.describer, head + points + tail, special, (start, stop))

    def _with_cusps(self, problem: CycleCurve, points: list[Point], events: list[Event]) -> list[Point]:
        """At a cusp the curve's shadow in the plane of the parameters stops and turns back."""

        def heading(point: Point) -> Floats:
            return np.asarray(point.tangent[-2:] * np.sqrt(point.weights[-2:]))

        completed, cusps = points[:1], list[Event]()
        for first, last in pairwise(points):
            early, late = heading(first), heading(last)
            if early @ late < 0:
                segment, back = Segment(problem, first, last), early - late

                def advance(point: Point, back: Floats = back) -> float:
                    return float(heading(point) @ back)

                zero = segment.zero(advance, advance(first), advance(last), problem.LOOSE)
                if zero is not None and problem.pace(zero.point) < _STANDING:
                    zero = segment.sharpened(zero, advance, advance(last) - advance(first))
                    cusps.append(Event("cusp-of-cycles", zero.point, zero.error))
                    completed.append(zero.point)
            completed.append(last)
        places = [problem.parameter_signature(cusp.point.u) for cusp in cusps]
        crowds = (sum(math.dist(place, other) < _CROWDED for other in places) for place in places)
        events += [cusp for cusp, crowd in zip(cusps, crowds, strict=True) if crowd <= _SWALLOWTAIL]
        return completed

    def _add_point(self, problem: CycleCurve, kind: str, event: Event) -> None:
        signature = problem.signature(event.point)
        if self.findings.known(kind, signature, _SAME_POINT):
            return
        fields = self.describer.point_fields(problem, event.point)
        self.findings.add_point(kind, problem, event, signature, **fields)
        if kind.startswith("resonance") and fields["feasible"]:
            self._seed_at_resonance(problem, kind, event.point)

    def _seed_at_resonance(self, found_on: CycleCurve, kind: str, point: Point) -> None:
        """A torus curve ends there, on a curve of folds or of doublings."""
        real = next(curve for (curve, _), name in _KINDS.items() if name == kind)
        problem = self.problem(real if isinstance(found_on, TorusCurve) else "torus", found_on.cycles.seasons)
        start = problem.fixing(point.u, point.frame, -1, point.u[-1]) or problem.fixing(
            point.u, point.frame, -2, point.u[-2]
        )
        for side in (1, -1) if start else ():
            seed = start and problem.leave(start, side * start.tangent, _BESIDE_A_RESONANCE)
            if seed is not None and not problem.is_outside(seed):
                self._pending.append((problem, seed))
                return

    def _ending(self, problem: CycleCurve, stop: Stop, points: list[Point]) -> tuple[End, list[Point]]:
        """Why the curve ends at the last of these points, and its exact end if it has one."""
        last = points[-1]
        if stop.tip is not None:
            cosines = map(problem.cosine, (stop.tip.point, last)) if isinstance(problem, TorusCurve) else ()
            cosine = next(filter(math.isfinite, cosines), 0.0)
            if not abs(abs(cosine) - 1) < _RESONANT:
                return stop.end, [stop.tip.point]
            kind, tip = f"resonance-1:{1 if cosine > 0 else 2}", _sharpened(problem, last, stop.tip)
            self._add_point(problem, kind, Event(kind, tip.point, tip.error))
            return End(kind, "Its pair of multipliers meets on the real axis."), [tip.point]
        return self._natural_end(problem, stop.end, points) or stop.end, []

    def _natural_end(self, problem: CycleCurve, end: End, points: list[Point]) -> End | None:
        """The singular place that the curve had all but reached, if it could not be followed further."""
        last = points[-1]
        if problem.KIND == "homoclinic":
            if end.reason not in ("failed", "infinite-period"):
                return None
            before, now = (self._distance_to_folds(problem, point) for point in (points[len(points) // 4], last))
            return _ON_A_FOLD if now < min(_AT_A_FOLD, _NEARER * before) else None
        if end.reason not in ("failed", "step-limit"):
            return None
        if problem.cycles.seasons:
            return _AT_A_TIP if self._is_all_but_unforced(last) else None
        return _MERGES if touches_a_rest(problem.cycles, problem.on_line(last)) else None

    def _is_all_but_unforced(self, point: Point) -> bool:
        """Whether it is beside an edge of the map on which the seasons vanish. Every phase is a solution there."""
        model, vary = self.findings.request.model, self.findings.request.vary
        return any(
            abs(value - end) < _BESIDE_A_TIP * (ends[1] - ends[0])
            and effective_field(model.with_values({name: end}), set(vary) - {name}).autonomous
            for (name, ends), value in zip(vary.items(), point.u[-2:], strict=True)
            for end in ends
        )

    def _distance_to_folds(self, problem: CycleCurve, point: Point) -> float:
        here = problem.parameter_signature(point.u)
        folds = (item for item in self.findings.traced if item[0].KIND == "fold")
        places = (place for fold in folds for k in (-2, -1) for place in crossings(*fold, k, point.u[k]))
        return min((math.dist(here, problem.parameter_signature(place.u)) for place in places), default=math.inf)

    def _birth(self, problem: CycleCurve, stop: Stop, points: list[Point]) -> Located | None:
        """The point of codimension two that the curve was nearing when it came to this stop, if any."""
        if stop.tip is not None or stop.end.reason not in ("shrinks", "failed", "state-range", "infinite-period"):
            return None
        kinds = *ORIGINS.get(problem.KIND, ()), *(_KINDS.values() if isinstance(problem, TorusCurve) else ())
        distances = {}
        for item in (item for item in self.findings.located if item.record.kind in kinds):
            there = problem.parameter_signature(item.point.u)
            before, now = (math.dist(there, problem.parameter_signature(points[k].u)) for k in (len(points) // 2, -1))
            if now < _ENDS_AT and now <= before:
                distances[item] = now
        return min(distances, key=distances.__getitem__, default=None)


def _short_of(problem: CycleCurve, points: list[Point], origin: Located | None) -> list[Point]:
    """Without the last ones, if they are so near to the curve's origin that they tell nothing."""
    count = len(points)
    while origin and count > 2:
        if (
            math.dist(*(problem.parameter_signature(point.u) for point in (points[count - 1], origin.point)))
            > _DEGENERATE
        ):
            break
        count -= 1
    return points[:count]


def _born(problem: CycleCurve, origin: Located, last: Point, sense: int) -> tuple[End, list[Point]]:
    """The end at this point. `sense` tells which end of the curve it is."""
    u, record = np.append(last.u[:-2], origin.point.u[-2:]), origin.record
    if record.state is not None:
        states = np.array(list(record.state.values()))
        states[list(last.frame.logged)] = np.log(states[list(last.frame.logged)])
        problem.cycles.profile(u[:-1])[:] = states
    return End(record.kind, f"It is born at a {record.kind} point."), [
        problem.point(u, sense * (u - last.u), last.frame)
    ]


def _sharpened(problem: CycleCurve, last: Point, tip: Zero) -> Zero:
    """The end of a torus curve, again on finer meshes."""

    def room(point: Point) -> float:
        return float(problem.room(point)[-1])

    is_ahead = (tip.point.u[-2:] - last.u[-2:]) @ (last.weights * last.tangent)[-2:] > 0
    segment = Segment(problem, *((last, tip.point) if is_ahead else (tip.point, last)))
    return segment.sharpened(Zero(tip.point, float(is_ahead), tip.error), room, room(last) * (-1 if is_ahead else 1))
