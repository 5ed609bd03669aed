"""The equilibria and cycles at one value of the parameter, as the simulations are compared with them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vivaxdyn.arrays import Booleans, Floats
from vivaxdyn.codegen.kernel import inner, kernel
from vivaxdyn.continuation.native.arclength.problem import SAME_SOLUTION, Point, Problem
from vivaxdyn.continuation.native.arclength.segment import Segment, straddling
from vivaxdyn.continuation.native.cycles.guesses import cycle_from, repeats_within
from vivaxdyn.continuation.native.cycles.problem import CycleProblem
from vivaxdyn.continuation.native.engine import Engine
from vivaxdyn.continuation.native.equilibria.extinction import ExtinctProblem
from vivaxdyn.continuation.native.findings import is_neutral
from vivaxdyn.errors import ComputationError
from vivaxdyn.simulation.native.free_run import Course

# Two cycles are the same if their periods agree to the first share, and their extremes to the second of the swing.
_SAME_PERIOD, _SAME_EXTREME = 0.02, 0.04
# For that, a state's swing counts as at least this share of its magnitude, times the largest relative swing.
_LEAST_SWING = 0.25
# What a solution that stands still through the seasons is known to, relative to its magnitude.
_STILL = 1e-2
# Two exact cycles on different meshes are the same if their signatures are this close.
_SAME_CYCLE = 1e-3
# A spiky cycle that is interpolated along its branch may be off by this `cycle_mismatch`.
_INTERPOLATED = 10.0


@dataclass(eq=False)
class Known:
    """A solution, on the diagram's `branch` or on none. `stable` is the diagram's word, where it has one.

    A cycle that is not `exact` is interpolated between two computed ones.
    """

    problem: Problem
    point: Point
    stable: bool
    branch: int | None = None
    exact: bool = True
    #: How often a new cycle passes its section in a period.
    returns: int = 0

    @property
    def period(self) -> float:
        """Zero for an equilibrium."""
        return self.point.u.item(-2) if self.problem.KIND == "cycle" else 0.0

    @property
    def box(self) -> Floats:
        """Two rows: the states' lowest values and their highest."""
        if self.period:
            return np.array([self.point.outline.low, self.point.outline.high])
        return self.point.u[None, :-1].repeat(2, axis=0)

    def states(self, times: Floats) -> Floats:
        """Of a cycle: times by states."""
        assert isinstance(self.problem, CycleProblem)
        mesh = self.point.frame
        return np.asarray(mesh.states(mesh.values(self.problem.profile(self.point.u), times / self.period)))


class Census:
    """`solutions` starts as the diagram's, and gains those that the runs lead to."""

    def __init__(self, engine: Engine, value: float) -> None:
        self._engine, self.value = engine, value
        self.solutions = list(self._on_branches(0))
        #: Those whose own roots or multipliers contradict their branch.
        self.doubted: list[Known] = []

    def is_regular(self, solution: Known) -> bool:
        """Not so one that stands for a continuum or for extinction, or whose slopes are infinite.

        A run beside it need not be seen to come back or to leave.
        """
        equilibria = self._engine.equilibria
        if solution.period or equilibria is None:
            return bool(solution.period)
        return solution.problem is equilibria.problem and not equilibria.problem.system.is_steep(solution.point.u)

    def extinct_state(self, is_gone: Booleans) -> Known | None:
        """A stable one whose dying states are all among these."""
        for item in self.solutions:
            problem = item.problem
            if item.stable and isinstance(problem, ExtinctProblem) and is_gone[problem.extinction.gone].all():
                return item
        return None

    def examine(self, solution: Known) -> bool:
        """Solve it at exactly this value, and ask it for its own stability. False if that cannot be told."""
        if not solution.exact and (
            point := solution.problem.fixing(solution.point.u, solution.point.frame, -1, self.value)
        ):
            solution.point, solution.exact = point, True
        stable = _own_stability(solution) if solution.exact else None
        if stable is not None and stable != solution.stable:
            solution.stable = stable
            self.doubted += [] if solution.branch is None else [solution]
        return stable is not None

    def equilibrium_near(self, guess: Floats) -> Known | None:
        if (equilibria := self._engine.equilibria) is None:
            return None
        point = equilibria.problem.fixing(np.append(guess, self.value), None, -1, self.value)
        if point is None or equilibria.problem.is_outside(point) or not equilibria.is_isolated(point.u):
            return None
        return self._registered(Known(equilibria.problem, point, stable=False))

    def cycle_near(self, course: Course, span: tuple[float, float], returns: int, absent: Booleans) -> Known | None:
        found = self.cycle_through(course, span, returns, absent)
        return found and self._registered(found)

    def cycle_through(self, course: Course, span: tuple[float, float], returns: int, absent: Booleans) -> Known | None:
        """The cycle that this `span` of a run all but follows. It is not added to the solutions."""
        tracer, (start, end) = self._engine.cycles, span
        problem = tracer.problem(returns if tracer.equations.period else 0)
        point = cycle_from(
            problem, course.at, course.breaks, span, self.value, absent, tracer.jumps.over(problem.seasons)
        )
        if point is not None and (times := repeats_within(problem, point, returns)) > 1:
            # A transient that flips from side to side has passed for a longer cycle.
            return self.cycle_through(course, (end - (end - start) / times, end), returns // times, absent)
        return Known(problem, point, stable=False, returns=returns) if point else None

    def place_on_branches(self, first: int) -> None:
        """Take in the branches from this one on, which are new."""
        for found in self._on_branches(first):
            same = self._same_as(found)
            if same is None:
                self.solutions.append(found)
            elif same.branch is None:
                same.branch = found.branch

    def _on_branches(self, first: int) -> Iterator[Known]:
        findings, value = self._engine.findings, self.value
        for number, (problem, points) in list(enumerate(findings.traced))[first:]:
            flags = findings.branches[number].stable
            if len(problem.axes) > 1:
                continue
            if points[0].u[-1] == value:
                yield Known(problem, points[0], bool(flags[:2].all()), number)
            for k in straddling(points, -1, value):
                segment, stable = Segment(problem, points[k], points[k + 1]), bool(flags[k] & flags[k + 1])
                if not isinstance(problem, CycleProblem):
                    yield from (Known(problem, point, stable, number) for point in segment.crossings(-1, value))
                    continue
                for share, _ in segment.passages(-1, value):
                    guess = problem.point(segment.guess(share), segment.normal, segment.frame)
                    yield Known(problem, guess, stable, number, exact=False)

    def _registered(self, found: Known) -> Known:
        """The known solution that it is, or else itself, added to them."""
        if same := self._same_as(found):
            return same
        self.examine(found)
        self.solutions.append(found)
        return found

    def _same_as(self, found: Known) -> Known | None:
        for other in self.solutions:
            if other.problem is not found.problem:
                continue
            slack = 1.0 if found.exact and other.exact else _INTERPOLATED
            if found.period and cycle_mismatch(other.period, other.box, found.period, found.box) > slack:
                continue
            for solution in (found, other) if found.period else ():
                self.examine(solution)
            if found.problem.distance(found.point, other.point) < (_SAME_CYCLE if found.period else SAME_SOLUTION):
                return other
        return None


def _own_stability(solution: Known) -> bool | None:
    try:
        spectrum = solution.problem.spectrum(solution.point)
    except ComputationError:
        return None
    return None if is_neutral(spectrum) else spectrum.stable


@kernel
def cycle_mismatch(period: float, box: Floats, other_period: float, other_box: Floats) -> float:
    """Below one, two cycles count as the same."""
    widest, mismatch = _STILL, abs(other_period / period - 1) / _SAME_PERIOD
    for k in range(box.shape[1]):
        widest = max(widest, _swing_and_gap(box, other_box, k)[0])
    for k in range(box.shape[1]):
        swing, gap = _swing_and_gap(box, other_box, k)
        mismatch = max(mismatch, gap / (_SAME_EXTREME * (swing + _LEAST_SWING * widest)))
    return mismatch


@inner
def _swing_and_gap(box: Floats, other: Floats, k: int) -> tuple[float, float]:
    """State k's larger swing in two boxes, and how far they differ, relative to its magnitude."""
    magnitude = max(abs(box[0, k]), abs(box[1, k]), abs(other[0, k]), abs(other[1, k])) or 1.0
    swing = max(box[1, k] - box[0, k], other[1, k] - other[0, k])
    return swing / magnitude, max(abs(box[0, k] - other[0, k]), abs(box[1, k] - other[1, k])) / magnitude
