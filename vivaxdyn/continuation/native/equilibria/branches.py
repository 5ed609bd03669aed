"""Traces every branch of equilibria over the first parameter's range."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.events import Event
from vivaxdyn.continuation.native.arclength.problem import Point
from vivaxdyn.continuation.native.arclength.segment import ROUGH_ERROR, Zero
from vivaxdyn.continuation.native.arclength.survey import survey
from vivaxdyn.continuation.native.arclength.tracing import (
    LAST_BIT,
    MEETS_BRANCH,
    RANGE_END,
    Stop,
    crossing_seeds,
    trace,
)
from vivaxdyn.continuation.native.equilibria.extinction import ExtinctProblem
from vivaxdyn.continuation.native.equilibria.problem import DIES_OUT, FADES, SteadyProblem
from vivaxdyn.continuation.native.equilibria.records import SteadyDescriber, hopf_fields
from vivaxdyn.continuation.native.equilibria.scaling import Scaling
from vivaxdyn.continuation.native.findings import Findings, Located
from vivaxdyn.errors import ComputationError, InputError
from vivaxdyn.result import Notice
from vivaxdyn.stability.continuum import Continuum
from vivaxdyn.stability.equilibria import UNSETTLED_FATE, search_notices
from vivaxdyn.stability.extinction import extinctions, living
from vivaxdyn.stability.newton import EXTINCT
from vivaxdyn.stability.normal_form import invasion_direction
from vivaxdyn.stability.roots import characteristic_roots
from vivaxdyn.stability.search import MOST_EQUILIBRIA, can_slide, find_equilibria, find_roaming
from vivaxdyn.stability.steady import SteadySystem

#: The values of the parameter at which equilibria are searched for. A model with many states gets few.
_SEARCHES, _FEW_SEARCHES, _MANY_STATES = 12, 4, 50
#: The roaming search returns each branch many times over, so only a few of its points have a say in the scales.
_STRAYS_FOR_SCALE = 8
#: A point lies on a chord if the square of its distance is below this share of the square of the chord's length.
_ON_A_CHORD = 0.003
#: Two equilibria within this distance, between their signatures, may lie on one chord.
_TWINS = 0.1
#: A branch that fades out ends at a known branch point within this distance, between their signatures.
_FADES_INTO = 0.01
#: A point is at the end of the range within the first share of the parameter's scale. A root that jumps is so within
#: the second, and then only shows that the rates are singular there.
_AT_THE_END, _JUMP_AT_THE_END = 1e-9, 1e-5
#: A frequency has collapsed if it is below the second share of how far the roots move over the first arclength.
_JUST_INSIDE, _COLLAPSED = 0.01, 1e-3

_NOT_DIFFERENTIABLE = Notice(
    "not-differentiable", "Equilibria at which the equations are 0/0 or have no finite derivative are left out."
)
# A pitchfork's tip reaches the first distance in signature, and the second share of the parameter's scale.
_ON_THE_TIP, _STANDS_STILL = 1e-3, 1e-9


@kernel
def _is_on_a_chord(corners: Floats, place: Floats) -> bool:
    """Whether `place` (n,) lies on the line through the `corners` (points, n)."""
    for k in range(len(corners) - 1):
        along = length = miss = 0.0
        for j in range(place.size):
            chord = corners[k + 1, j] - corners[k, j]
            along, length = along + (place[j] - corners[k, j]) * chord, length + chord * chord
        share = min(max(along / length, 0.0), 1.0) if length else 0.0
        for j in range(place.size):
            miss += (place[j] - corners[k, j] - share * (corners[k + 1, j] - corners[k, j])) ** 2
        if miss < _ON_A_CHORD * length:
            return True
    return False


class EquilibriumTracer:
    def __init__(self, findings: Findings, system: SteadySystem) -> None:
        self.findings, self.describer = findings, SteadyDescriber()
        (axis,) = findings.axes(system)
        values = axis.seed_values(_SEARCHES if system.size < _MANY_STATES else _FEW_SEARCHES)
        searches = [find_equilibria(system, (value,), thorough=not k) for k, value in enumerate(values)]
        if any(len(found.points) >= MOST_EQUILIBRIA for found in searches):
            raise InputError(f"The model has over {MOST_EQUILIBRIA} equilibria. Give its states narrower ranges.")
        findings.warnings.extend(notice for found in searches for notice in search_notices(found))
        #: Whether some equilibria form a continuum for which no regular one stands.
        self.is_singular = any(found.is_singular for found in searches)
        self._continua = list(dict.fromkeys(own for found in searches for own in found.continua))
        self._values, dying = values, extinctions(system)
        self._seeds = living(np.vstack([found.points for found in searches]), dying)
        strays = living(find_roaming(system, values[:1], axis.low, axis.high), dying)
        self._strays = strays[[not any(own.holds(stray) for own in self._continua) for stray in strays]]
        scaling = Scaling.of(system, np.vstack([self._seeds, self._strays[:_STRAYS_FOR_SCALE]]), dying)
        self.problem = SteadyProblem(system, [axis], scaling)
        self._on_continua = {own: SteadyProblem(own, [axis], scaling) for own in self._continua}
        self._extinct = [] if self._continua else [ExtinctProblem(item, [axis], scaling) for item in dying]
        self._pending: deque[tuple[SteadyProblem, Point]] = deque()
        self._traced: list[Floats] = []

    def trace_all(self) -> None:
        # The branches on the edges come first: their branch points are where the others end.
        seeds = np.array(sorted(self._seeds, key=np.count_nonzero)).reshape(self._seeds.shape)
        places = np.array([self._place(seed) for seed in seeds])
        for seed, place in zip(seeds, places, strict=True):
            # A chord cannot tell two close branches apart.
            is_twin = np.count_nonzero(np.abs(places[seeds[:, -1] == seed[-1]] - place).max(axis=1) < _TWINS) > 1
            if is_twin or not self._is_beside_a_branch(place):
                self.trace_from(seed)
        for stray in self._strays:
            if not self._is_beside_a_branch(self._place(stray)):
                self.trace_from(stray)
        self._name_faded_ends()
        if not self.findings.branches:
            self.trace_extinct()
        if not self.findings.branches:
            message = "No isolated equilibrium was found within the states' ranges."
            self.findings.warnings.append(Notice("no-equilibrium", message))

    def _name_faded_ends(self) -> None:
        """A branch may have faded into a branch point that was only located later."""
        findings = self.findings
        for number, (problem, points) in enumerate(findings.traced):
            first, last = (
                MEETS_BRANCH
                if end is FADES and findings.known("branch-point", problem.signature(point), _FADES_INTO)
                else end
                for end, point in zip(findings.branches[number].ends, (points[0], points[-1]), strict=True)
            )
            findings.branches[number] = replace(findings.branches[number], ends=(first, last))

    def trace_extinct(self) -> None:
        """Add each extinct state at which the rates are 0/0, if it attracts somewhere or a branch ends on it."""
        waiting, self._extinct = self._extinct, []
        for problem in waiting:
            extinction = problem.extinction
            seeds = [point for value in self._values for point in extinction.states((value,))]
            fates = (extinction.fate(seed) for seed in seeds)
            is_met = any(
                item.problem is self.problem and extinction.holds(item.point.u) for item in self.findings.located
            )
            is_defined = any(np.isfinite(extinction.system.evaluate(seed)[0]).all() for seed in seeds[:1])
            if is_met or is_defined or any(fate and fate.attracts for fate in fates):
                for seed in seeds:
                    self._trace(problem, seed)
                if any((fate := extinction.fate(seed)) and fate.is_rough for seed in seeds):
                    self.findings.warnings.append(
                        Notice("stability-undecided", f"In part of the range, {UNSETTLED_FATE}")
                    )

    def problem_at(self, point: Floats) -> SteadyProblem:
        """The problem whose branch stands for this equilibrium: `problem`, unless it lies on a continuum."""
        return next((self._on_continua[own] for own in self._continua[::-1] if own.holds(point)), self.problem)

    def is_isolated(self, point: Floats) -> bool:
        """Whether this equilibrium is neither on a continuum nor extinct."""
        is_extinct = any(extinction.holds(point) for extinction in self.problem.scaling.extinctions)
        return self.problem_at(point) is self.problem and not (is_extinct or self.is_singular)

    def _place(self, seed: Floats) -> Floats:
        return self.problem.signature(Point(seed, seed, seed))

    def _is_beside_a_branch(self, place: Floats) -> bool:
        """A quick test, against the chords between the computed points."""
        return any(_is_on_a_chord(signatures, place) for signatures in self._traced)

    def trace_from(self, guess: Floats) -> None:
        """The branch through this equilibrium, if it is new. An extinct one is left to `trace_extinct`."""
        if not any(extinction.holds(guess) for extinction in self.problem.scaling.extinctions):
            self._trace(self.problem_at(guess), guess)

    def _trace(self, problem: SteadyProblem, guess: Floats) -> None:
        if isinstance(problem.system, Continuum):
            guess = np.append(np.where(problem.system.absent, 0.0, guess[:-1]), guess[-1])
        if (seed := problem.fixing(guess, None, -1, guess[-1])) is not None:
            if problem.is_runaway(seed):
                message = "Equilibria that lie far out and have very many roots near the axis are left out."
                self.findings.warnings.append(Notice("branch-incomplete", message))
            else:
                self._pending.append((problem, seed))
        elif not np.isfinite(problem.system.evaluate(guess)[1]).all():
            self.findings.warnings.append(_NOT_DIFFERENTIABLE)
        while self._pending:
            problem, seed = self._pending.popleft()
            if (
                problem.is_in_range(seed)
                and not self._is_at_range_end(seed, LAST_BIT)
                and not (self.is_singular and self.findings.branches and can_slide(problem.system, seed.u))
                and self.findings.is_new(problem, [seed])
            ):
                try:
                    self._add_branch(problem, seed)
                except ComputationError as failure:
                    raise ComputationError(
                        f"On the branch through {self.findings.place(problem, seed)}: {failure}"
                    ) from failure

    def _add_branch(self, problem: SteadyProblem, seed: Point) -> None:
        path = trace(problem, seed)
        if len(path.points) == 1 and path.stop.end.reason == "failed":
            self.findings.warnings.append(self._why_stuck(seed))
            return
        if not self.findings.is_new(problem, path.points):
            return
        points, events = survey(problem, path.points)
        for event in events:
            self._add_event(problem, event)
        stops = self._with_tip(path.start, points[0].reversed(), -1), self._with_tip(path.stop, points[-1], 1)
        ends = self._ending(problem, stops[0]), self._ending(problem, stops[1])
        head, tail = ([stop.tip.point] if stop.tip else [] for stop in stops)
        points = head + points + tail
        special = {*head, *tail, *(event.point for event in events)}
        self.findings.add_branch(problem, self.describer, points, special, ends)
        self._traced.append(np.array([problem.signature(point) for point in points]))

    def _why_stuck(self, seed: Point) -> Notice:
        """Extinction is often a point where the rates are 0/0, as with beta*S*I/N."""
        u, size = seed.u.copy(), self.problem.size
        u[:size][np.abs(u[:size]) < EXTINCT * self.problem.floors] = 0.0
        if not np.isfinite(self.problem.system.evaluate(u)[1]).all():
            return _NOT_DIFFERENTIABLE
        place = self.findings.place(self.problem, seed)
        return Notice("branch-incomplete", f"An equilibrium at {place} is too singular to follow.")

    def _with_tip(self, stop: Stop, last: Point, sense: int) -> Stop:
        """A branch fades into its branch point without crossing, if it dies out or states vanish to different orders.

        The tangent at `last` leads outwards, and `sense` turns that into the branch's own direction.
        """
        if stop.end is DIES_OUT and (edge := self.problem.edge_of_extinction(last)):
            edge.point.tangent = sense * edge.point.tangent
            return Stop(DIES_OUT, edge)
        known = self.findings.known("branch-point", self.problem.signature(last), _FADES_INTO)
        if stop.tip is not None or stop.end.reason != "state-range" or known is None:
            return stop
        return Stop(stop.end, Zero(Point(known.point.u.copy(), sense * last.tangent, known.point.weights), 1.0, 0.0))

    def _ending(self, problem: SteadyProblem, stop: Stop) -> End:
        if stop.tip is None:
            return stop.end
        tip = problem.on_its_edge(stop.tip.point)
        if stop.end is DIES_OUT and self._is_at_range_end(tip):
            return RANGE_END
        is_known = stop.end is DIES_OUT or self.findings.known("branch-point", problem.signature(tip))
        if not (is_known or problem.is_singular(tip)):
            return stop.end
        self._add_event(problem, Event("branch-point", tip, stop.tip.error))
        return stop.end if stop.end is DIES_OUT else MEETS_BRANCH

    def _add_event(self, problem: SteadyProblem, event: Event) -> Located | None:
        point, findings = event.point, self.findings
        signature, fields = problem.signature(point), dict[str, Any]()
        is_rough = event.error > ROUGH_ERROR * problem.parameter_scales(point.u)[0] or problem.system.is_steep(point.u)
        if is_rough and self._is_at_range_end(point, _JUMP_AT_THE_END):
            return None
        if event.kind in ("unresolved", "real"):
            if not self._is_at_range_end(point):
                findings.add_unresolved(problem, event)
            return None
        if event.kind in ("fold", "branch-point") and self._is_at_a_known_tip(problem, point):
            return None
        if event.kind == "branch-point":
            if findings.known("branch-point", signature):
                return None
            seeds = self._crossing_seeds(problem, problem.on_its_edge(point))
            if self._is_at_range_end(point) and all(map(self._is_at_range_end, seeds)):
                return None
            if not seeds and problem is self.problem and problem.leads_outside(point):
                return None
            self._pending.extend((problem, seed) for seed in seeds if self.problem_at(seed.u) is problem)
            # From a continuum no branch of endemic states leaves, forward or backward.
            fields = {"direction": invasion_direction(problem.system, point.u) if problem is self.problem else None}
        elif event.kind != "fold":
            linear = problem.system.linearised(point.u)
            omega = abs(event.root.imag) / problem.clock(linear)
            if self._is_at_range_end(point) and self._has_collapsed(problem, point, omega):
                return None
            fields = hopf_fields(problem.system, point.u, omega)
        if fields.get("omega") or fields.get("direction"):
            event = replace(event, error=event.error + problem.crossing_error(point, fields.get("omega", 0.0)))
        kind = event.kind if event.kind in ("fold", "branch-point") else "hopf"
        return findings.add_point(
            kind, problem, event, signature, **fields, **self.describer.point_fields(problem, point)
        )

    def _is_at_a_known_tip(self, problem: SteadyProblem, point: Point) -> bool:
        """At the tip of a pitchfork the parameter stands so still that rounding error makes it turn again and again."""
        known = self.findings.known("branch-point", problem.signature(point), _ON_THE_TIP)
        reach = _STANDS_STILL * problem.parameter_scales(point.u)[0]
        return known is not None and problem.pace(point) < _ON_THE_TIP and abs(known.point.u[-1] - point.u[-1]) < reach

    def _has_collapsed(self, problem: SteadyProblem, point: Point, omega: float) -> bool:
        """Whether the pair of roots at the end of the range is a double zero, as it is far larger just inside."""
        ((low, high),) = problem.ranges
        inwards = np.sign(point.tangent[-1] * (low + high - 2 * point.u[-1])) * _JUST_INSIDE * point.tangent
        roots = characteristic_roots(problem.linearised(point.u + inwards), 2)
        return bool(omega < _COLLAPSED * np.abs(roots - 1j * omega).min(initial=np.inf))

    def _crossing_seeds(self, problem: SteadyProblem, point: Point) -> list[Point]:
        """None from an extinct state, whose other branches the search has found."""
        is_extinct = any(extinction.holds(point.u) for extinction in self.problem.scaling.extinctions)
        return [] if is_extinct else crossing_seeds(problem, point)

    def _is_at_range_end(self, point: Point, within: float = _AT_THE_END) -> bool:
        """A range often ends where a rate is zero and the model degenerates, which is no bifurcation to follow."""
        ((low, high),) = self.problem.ranges
        return bool(min(point.u[-1] - low, high - point.u[-1]) < within * self.problem.parameter_scales(point.u)[0])
