"""Follows each fold, Hopf point and branch point as a curve in two parameters."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any, cast

import numpy as np

from vivaxdyn.arrays import TINY, Floats
from vivaxdyn.continuation.diagram import End, SpecialPoint
from vivaxdyn.continuation.native.arclength.events import Event
from vivaxdyn.continuation.native.arclength.problem import SAME_SOLUTION, Point
from vivaxdyn.continuation.native.arclength.survey import survey
from vivaxdyn.continuation.native.arclength.tracing import Stop, trace
from vivaxdyn.continuation.native.equilibria.curves import (
    CrossingCurve,
    Curve,
    FoldCurve,
    HopfCurve,
    SharedThreshold,
    ThresholdCurve,
)
from vivaxdyn.continuation.native.equilibria.extinction import EdgeCurve, RayCurve, TakeoverCurve
from vivaxdyn.continuation.native.equilibria.kinks import KinkCurve, kink_curves
from vivaxdyn.continuation.native.equilibria.problem import SteadyProblem
from vivaxdyn.continuation.native.equilibria.records import SteadyDescriber
from vivaxdyn.continuation.native.equilibria.scaling import Scaling
from vivaxdyn.continuation.native.findings import Findings, Located
from vivaxdyn.result import Notice, frozen_array
from vivaxdyn.stability.continuum import Continuum, continuum_without
from vivaxdyn.stability.extinction import Extinction, Ray, extinctions
from vivaxdyn.stability.normal_form import NO_PART, null_vectors
from vivaxdyn.stability.roots import characteristic_roots
from vivaxdyn.stability.steady import SteadySystem

# As shares of the Hopf curve's floor for omega: where it has fallen to zero, and where the curve is taken up.
_NO_FREQUENCY, _FIRST_FREQUENCIES = 1e-6, (0.1, 0.01, 1e-3, 1e-4)
# Arclengths from a Bogdanov-Takens point: where its roots show their size, the furthest that a Hopf curve may start,
# and where a fold curve does.
_ROOTS_APART, _HOPF_REACH, _FOLD_START = 0.1, 0.05, 1e-3
#: Where a fold curve is taken up beside a threshold, as shares of an infected state's floor.
_FIRST_INFECTIONS = 0.03, 1e-3
#: Scaled equations are singular if a singular value is below the first share of a row's largest entry. A whole row may
#: vanish, so that is also read at the second distance, in units of the unknowns' scales.
_SINGULAR, _ASIDE = 1e-6, 0.1
#: Zero is a double root if the test for that is below this share of its size two points away.
_DOUBLE_ROOT = 1e-3

_AT_BOGDANOV_TAKENS = End("bogdanov-takens", "Its frequency falls to zero at a Bogdanov-Takens point.")
_AT_A_KINK = End("kink", "Its equilibrium reaches a kink of a rate, beyond which the slopes are others.")
# (the kind of curve, how the further root crosses) -> the kind of point.
_KINDS = {
    ("hopf", "real"): "zero-hopf",
    ("hopf", "complex"): "double-hopf",
    ("fold", "complex"): "zero-hopf",
    ("branch-point", "complex"): "zero-hopf",
}


class _CurveDescriber(SteadyDescriber):
    def branch_fields(self, problem: SteadyProblem, points: list[Point]) -> dict[str, Any]:
        fields = super().branch_fields(problem, points)
        if isinstance(problem, HopfCurve):
            rows = [_oscillation(problem, point) for point in points]
            fields |= {key: frozen_array([row[key] for row in rows]) for key in ("omega", "l1")}
        return fields

    def sample_fields(self, problem: SteadyProblem, point: Point) -> dict[str, Any]:
        fields = super().sample_fields(problem, point)
        return fields | _oscillation(problem, point) if isinstance(problem, HopfCurve) else fields


def _oscillation(problem: HopfCurve, point: Point) -> dict[str, float]:
    omega = float(point.u[problem.size])
    return {"omega": omega, "l1": problem.spectrum(point).tests[0] / omega**2 if omega else np.nan}


def _is_at_a_double_root(problem: Curve, points: list[Point], point: Point) -> bool:
    """Where a fold meets a threshold, zero is a double root and the cusp test changes sign with no cusp."""
    k = points.index(point)
    sizes = [abs(problem.spectrum(other).tests[1]) for other in points[max(k - 2, 0) : k + 3]]
    return abs(problem.spectrum(point).tests[1]) < _DOUBLE_ROOT * max(sizes)


class CurveTracer:
    def __init__(self, findings: Findings, scaling: Scaling, system: SteadySystem | None = None) -> None:
        """`system` is that of a continuum. The model's own is the default."""
        request = findings.request
        self.findings, self.describer = findings, _CurveDescriber()
        self.system = system or SteadySystem(request.model, list(request.vary))
        self._extinctions = extinctions(self.system)
        self._on_continua: dict[SteadySystem, CurveTracer] = {}
        self._on_rays: dict[tuple[Extinction, type[RayCurve]], RayCurve] = {}
        arguments = (self.system, findings.axes(self.system), replace(scaling, extinctions=self._extinctions))
        self.plain, self.fold, self.hopf = SteadyProblem(*arguments), FoldCurve(*arguments), HopfCurve(*arguments)
        self.threshold, self.crossing = ThresholdCurve(*arguments), CrossingCurve(*arguments)
        self.shared = SharedThreshold(*arguments)
        self._branch_points = self.threshold, self.crossing, self.shared
        self._pending: deque[tuple[Curve, Point]] = deque()
        #: Places on a Hopf curve that no point has led to yet, as its unknowns.
        self._crossing_hopf: list[Floats] = []
        #: The points at which a threshold changes its direction, with their curve.
        self._turning: list[tuple[ThresholdCurve, Point]] = []
        #: The Bogdanov-Takens points from which no Hopf curve started.
        self._barren: list[Point] = []
        #: Places on a kink, which a fold or the end of a curve has shown.
        self._on_kinks: list[tuple[KinkCurve, Floats]] = []
        omegas = [item.record.omega for item in findings.located if item.record.omega]
        self._has_omega_floor = bool(omegas)
        self.hopf.omega_floor = 0.5 * min(omegas, default=1.0)

    @cached_property
    def _kinks(self) -> list[KinkCurve]:
        return kink_curves(self.system, self.plain.axes, self.plain.scaling)

    def _notes_a_kink(self, place: Floats) -> bool:
        """Whether the place is on one, whose curve is then due."""
        found = [(curve, place) for curve in self._kinks if curve.holds(place)]
        self._on_kinks += found
        return bool(found)

    def trace_from(self, origin: Located, held: int) -> bool:
        """The curve through a point found with one parameter `held`, counted from the end. False if it has none."""
        tracer, found_in = self, cast(SteadyProblem, origin.problem).system
        if isinstance(found_in, Continuum):
            if (system := continuum_without(self.system, tuple(found_in.absent.tolist()))) is None:
                return False
            if system not in self._on_continua:
                self._on_continua[system] = CurveTracer(self.findings, self.plain.scaling, system)
            tracer = self._on_continua[system]
        return tracer._trace_from(origin.record, origin.point.u[:-1], held)

    def _trace_from(self, origin: SpecialPoint, states: Floats, held: int) -> bool:
        if origin.omega and not self._has_omega_floor:
            self.hopf.omega_floor, self._has_omega_floor = 0.5 * origin.omega, True
        values = [origin.parameters[name] for name in self.system.free]
        guess = np.concatenate([states, [origin.omega] if origin.omega else [], values])
        problem: Curve
        if extinction := next((item for item in self._extinctions if item.holds(guess)), None):
            if origin.kind != "branch-point" or not (rays := extinction.rays_from(guess)):
                return False
            ray = min(rays, key=lambda ray: min(abs(ray.growth), abs(ray.lead)))
            problem, guess = self._ray_curve(extinction, ray), ray.point
        elif origin.kind == "branch-point":
            problem = self._branch_point_curve(guess)
        elif not origin.omega and self._notes_a_kink(guess):
            return True
        else:
            problem = self.hopf if origin.omega else self.fold
        seed = problem.fixing(guess, problem.first_frame(guess), held, guess[held])
        if seed is None:
            return False
        self._pending.append((problem, seed))
        self._trace_pending()
        return True

    def trace_crossing(self) -> None:
        """The fold curve from each change of direction, the Hopf curve through each further pair, and the kinks."""
        while self._turning or self._crossing_hopf:
            if self._turning:
                self._seed_endemic_fold(*self._turning.pop(0))
                self._trace_pending()
                continue
            guess = self._crossing_hopf.pop(0)
            if not self._has_omega_floor:
                self.hopf.omega_floor, self._has_omega_floor = 0.5 * guess[self.system.size], True
            seeds = (self.hopf.fixing(guess, self.hopf.first_frame(guess), held, guess[held]) for held in (-1, -2))
            self._pending += [(self.hopf, seed) for seed in islice(filter(None, seeds), 1)]
            self._trace_pending()
        for kink, place in self._on_kinks[:]:
            if seed := kink.fixing(place, None, -1, place[-1]) or kink.fixing(place, None, -2, place[-2]):
                self._on_kinks = [item for item in self._on_kinks if item[1] is not place]
                self._pending.append((kink, seed))
                self._trace_pending()

    def omissions(self) -> Iterator[Notice]:
        for kink, u in self._on_kinks[:1]:
            place = self.findings.place(kink, Point(u, u, u))
            yield Notice("branch-incomplete", f"No curve was traced along the kink at {place}.")
        # A Hopf curve from elsewhere may have ended at such a point since.
        curves = (points for problem, points in self.findings.traced if problem is self.hopf)
        ends = [self.hopf.parameter_signature(points[k].u) for points in curves for k in (0, -1)]
        for takens in self._barren:
            if all(math.dist(end, self.fold.parameter_signature(takens.u)) > SAME_SOLUTION for end in ends):
                place = self.findings.place(self.fold, takens)
                message = f"No Hopf curve could be started from the Bogdanov-Takens point at {place}."
                yield Notice("branch-incomplete", message)

    def _trace_pending(self) -> None:
        while self._pending:
            problem, seed = self._pending.popleft()
            # Rounding decides which kind of branch point a threshold is taken for.
            alike = self._branch_points if problem in self._branch_points else (problem,)
            if problem.is_in_range(seed) and all(self.findings.is_new(own, [seed]) for own in alike):
                self._add_branch(problem, seed)

    def _ray_curve(self, extinction: Extinction, ray: Ray) -> RayCurve:
        kind = EdgeCurve if abs(ray.growth) < abs(ray.lead) else TakeoverCurve
        if (extinction, kind) not in self._on_rays:
            self._on_rays[extinction, kind] = kind(extinction, self.plain.axes, ray.point)
        return self._on_rays[extinction, kind]

    def _branch_point_curve(self, u: Floats) -> Curve:
        """A threshold if the singular rows are those of states that stay zero, whatever the parameters."""
        slopes = self.system.evaluate(u)[1]
        floors = self.plain.floors
        left = np.abs(null_vectors(slopes[:, :-2] * floors / floors[:, None])[0])
        is_singular = left > NO_PART * left.max()
        if u[:-2][is_singular].any() or slopes[is_singular, -2:].any():
            return self.crossing
        return self.shared if self.shared.is_double(u) else self.threshold

    def _add_branch(self, problem: Curve, seed: Point) -> None:
        path = trace(problem, seed)
        if problem is self.crossing and all(stop.end.reason == "failed" for stop in (path.start, path.stop)):
            message = f"The branch point at {self.findings.place(problem, seed)} does not persist as a curve."
            self.findings.warnings.append(Notice("isolated-branch-point", message))
            return
        if not self.findings.is_new(problem, path.points):
            return
        points, events = survey(problem, path.points)
        for event in events:
            if event.kind != "cusp" or not _is_at_a_double_root(problem, points, event.point):
                self._add_event(problem, event)
        ends = self._ending(problem, path.start, points[0]), self._ending(problem, path.stop, points[-1])
        head, tail = ([stop.tip.point] if stop.tip else [] for stop in (path.start, path.stop))
        points = head + points + tail
        special = {*head, *tail, *(event.point for event in events)}
        self.findings.add_branch(problem, self.describer, points, special, ends)

    def _ending(self, problem: Curve, stop: Stop, last: Point) -> End:
        if stop.tip is None:
            may_be_kinked = stop.end.reason == "failed" and problem in (self.fold, self.hopf)
            return _AT_A_KINK if may_be_kinked and self._notes_a_kink(problem.place(last.u)) else stop.end
        tip = problem.on_its_edge(stop.tip.point)
        if problem is not self.hopf or abs(tip.u[problem.size]) > _NO_FREQUENCY * self.hopf.omega_floor:
            return stop.end
        tip.u[problem.size] = 0.0
        if self._add_event(problem, Event("bogdanov-takens", tip, stop.tip.error)):
            self._seed_fold(problem.place(tip.u))
        return _AT_BOGDANOV_TAKENS

    def _add_event(self, problem: Curve, event: Event) -> Located | None:
        kind, point = _KINDS.get((problem.KIND, event.kind), event.kind), event.point
        if kind in ("unresolved", "real"):
            self.findings.add_unresolved(problem, event)
            return None
        place, fields = problem.place(point.u), self.describer.point_fields(problem, point)
        if isinstance(problem, HopfCurve) and kind != "bogdanov-takens":
            fields["omega"] = float(point.u[problem.size])
        located = self.findings.add_point(
            kind, problem, event, self.plain.signature(Point(place, place, place)), **fields
        )
        if located and kind == "bogdanov-takens" and problem is self.fold:
            self._seed_hopf(point)
        if located and kind == "direction-change" and problem is self.threshold:
            self._turning.append((self.threshold, point))
        if located and event.kind == "complex" and located.record.feasible:
            omega = abs(event.root.imag) / problem.clock(self.system.linearised(place))
            self._crossing_hopf.append(np.insert(place, self.system.size, omega))
        return located

    def _seed_hopf(self, takens: Point) -> None:
        """A Hopf curve leaves a Bogdanov-Takens point with omega growing and all else still."""
        problem, size = self.hopf, self.system.size
        if not self._has_omega_floor:
            beside = self.system.linearised(takens.u + _ROOTS_APART * takens.tangent)
            problem.omega_floor = float(np.sort(np.abs(characteristic_roots(beside, 2)))[1])
            self._has_omega_floor = True
        for share in _FIRST_FREQUENCIES:
            guess = np.insert(takens.u, size, share * problem.omega_floor)
            seed = problem.fixing(guess, takens.frame, size, guess[size])
            if seed and takens.length(problem.place(seed.u) - takens.u) < _HOPF_REACH and problem.is_in_range(seed):
                self._pending.append((problem, seed))
                return
        self._barren.append(takens)

    def _seed_endemic_fold(self, threshold: ThresholdCurve, turn: Point) -> None:
        """The fold of a backward branch leaves the threshold along the invading mode."""
        size, mode = self.system.size, threshold.bordered(turn.u, turn.frame)[2].real
        index = int(np.argmax(np.abs(mode) * (turn.u[:size] == 0)))
        for share in _FIRST_INFECTIONS:
            guess = turn.u + np.append(share * mode / mode[index] * threshold.floors, [0.0, 0.0])
            seed = self.fold.fixing(guess, self.fold.first_frame(guess), index, guess[index])
            if seed and self.fold.is_in_range(seed) and not self.fold.is_outside(seed):
                self._pending.append((self.fold, seed))
                return

    def _seed_fold(self, place: Floats) -> None:
        problem, frame = self.fold, self.fold.first_frame(place)
        scales = problem.scales(place)
        aside, slopes = (problem.equations(u, frame)[1] * scales for u in (place + _ASIDE * scales, place))
        sizes = np.fmax(np.abs(slopes), np.abs(aside)).max(axis=1, keepdims=True)
        singular_values, directions = np.linalg.svd(slopes / sizes.clip(TINY))[1:]
        # A Bogdanov-Takens point can also lie on a branch point, where the fold's equations are singular.
        if singular_values[-1] > _SINGULAR:
            start = problem.point(place, directions[-1] * scales, frame)
            if seed := problem.leave(start, start.tangent, _FOLD_START):
                self._pending.append((problem, seed))
