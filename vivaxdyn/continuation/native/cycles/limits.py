"""Tells when a branch of cycles has run off to an infinite period or size, or past what can be computed."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile

import numpy as np

from vivaxdyn.arrays import Booleans, Floats
from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.problem import WATCHED_FROM, Point, Problem
from vivaxdyn.continuation.native.cycles.meshed import MeshedProblem

ASTRAY = End("step-limit", "It was stopped outside the states' ranges, where it has become very unstable.")
_UNBOUNDED = End("unbounded", "The cycle grows without bound.")
_TOO_DEEP = End("failed", "A state's trough has become too deep for floating point.")
_TOO_COSTLY = End("step-limit", "It has become too costly to follow, as bursts do that gain one spike after another.")
_CANARD = End(
    "step-limit",
    "Its cycles keep changing at that one value, as in a canard explosion, and are too costly to follow. A fold there "
    "may be missing.",
)

# Each pair is for a branch that could go on, and for one whose corrector has failed, as it does close to a saddle.
# The least value of a state; a swing in units of the state's usual size; and the parameter's movement, on its own
# scale, that counts as none.
_DEEPEST, _SWOLLEN, HALTED = (1e-250, 1e-140), (1e5, 100.0), (1e-5, 1e-3)
# A peak of this many times its size is unbounded even while the parameter moves, as it would soon overflow.
_VAST = 1e50
# Paces at which the parameter has come to a halt: as a cycle swells, and as its period grows.
_SWELLING_PACE, _LINGERING_PACE = 1e-6, 1e-4
# A swing is still growing if it has done so by this factor over so many points.
_GROWING, _RECENT_POINTS = 1.02, 20
# A period is compared with the last one below this share of it. The extremes must stay within the second share of the
# swing, or the third of their own size.
_SHORTER, _SAME_SHAPE, _ROUNDING = 0.75, 0.01, 1e-9
# A cycle is outside the ranges from this share of its swing on, and far outside from so many usual sizes.
_OUTSIDE, _FAR_OUTSIDE = 1e-3, 30.0
_PLAINLY_UNSTABLE = 2.0
# While the parameter stays within the first share of its scale, a branch's points may have so many intervals in all.
_STANDING, _MOST_STANDING = 1e-7, 100_000
# The same for the whole branch. Both are counted once in so many points.
_MOST_WORK, _NOW_AND_THEN = 1_000_000, 16


def reached_limit(problem: MeshedProblem, points: Sequence[Point], usual: Floats, shaping: Booleans) -> End | None:
    """`usual` is each state's size near the equilibria, and `shaping` marks the states that do more than follow."""
    end = _infinite_period(problem, points, shaping, HALTED[0]) or beyond_reach(problem, points[-1])
    # A canard swells a thousandfold at one value of the parameter, and yet comes to an end.
    if _is_swelling(problem, points, usual, _SWOLLEN[end is not None]) or _is_vast(points, usual):
        return _UNBOUNDED
    if end or len(points) % _NOW_AND_THEN:
        return end
    if sum(point.frame.intervals for point in _standing(problem, points, _STANDING)) > _MOST_STANDING:
        return _CANARD
    return _TOO_COSTLY if sum(point.frame.intervals for point in points) > _MOST_WORK else None


def beyond_reach(problem: MeshedProblem, point: Point) -> End | None:
    if _deepest(point) < _DEEPEST[0]:
        return _TOO_DEEP
    if point.frame.intervals >= problem.most_intervals:
        return End("failed", f"The cycle needs more than {problem.most_intervals} intervals.")
    return None


def neared_limit(problem: Problem, points: Sequence[Point], usual: Floats, shaping: Booleans) -> End | None:
    """As `reached_limit`, where the corrector has failed."""
    if _is_swelling(problem, points, usual, _SWOLLEN[1]):
        return _UNBOUNDED
    if _deepest(points[-1]) < _DEEPEST[1]:
        return _TOO_DEEP
    is_lingering = problem.pace(points[-1]) < _LINGERING_PACE
    return _infinite_period(problem, points, shaping, HALTED[1]) if is_lingering else None


def shorter(cycles: Iterable[Point], period: float, index: int = -2) -> Point | None:
    """The first of these whose period, the unknown at this index, is clearly below the given one."""
    return next((point for point in cycles if point.u[index] < _SHORTER * period), None)


def excess_over(point: Point, bounds: Floats) -> Floats:
    """How far each state of a cycle is outside its range; zero if it hardly is."""
    low, high = point.outline.low, point.outline.high
    excess = np.maximum(bounds[0] - low, high - bounds[1])
    return np.where(excess > _OUTSIDE * (high - low), excess, 0.0)


def is_astray(problem: Problem, point: Point, bounds: Floats, usual: Floats, multiplier: float) -> bool:
    """Whether a cycle is outside the states' ranges with a multiplier above this, or far outside and unstable at all.

    No solution follows such cycles. In a delay model they wander and double for thousands of costly points. Growth
    counts over the lag, if that is longer than the period.
    """
    excess = excess_over(point, bounds)
    if not excess.any():
        return False
    least = _PLAINLY_UNSTABLE if (excess > _FAR_OUTSIDE * usual).any() else multiplier
    spectrum = problem.spectrum(point)
    return bool(spectrum.roots.real.max(initial=0.0) * WATCHED_FROM / spectrum.depth > math.log(least))


def _deepest(point: Point) -> float:
    return float(point.outline.low[list(point.frame.logged)].min()) if point.frame.logged else 1.0


def _is_vast(points: Sequence[Point], usual: Floats) -> bool:
    return bool(np.count_nonzero(points[-1].outline.high > _VAST * (usual + np.abs(points[0].outline.high))))


def _is_swelling(problem: Problem, points: Sequence[Point], usual: Floats, factor: float) -> bool:
    """Whether a state's swing is this many times its size and still growing, while the parameter has come to a halt."""
    if problem.pace(points[-1]) > _SWELLING_PACE:
        return False
    then, now = (p.outline.high - p.outline.low for p in (points[max(len(points) - _RECENT_POINTS, 0)], points[-1]))
    is_swollen = now > factor * usual + _SWOLLEN[1] * np.abs(points[0].outline.high)
    return bool((is_swollen & (now > _GROWING * then)).any())


def _standing(problem: Problem, points: Sequence[Point], share: float) -> Iterator[Point]:
    """From the last backwards, while the parameter is within this share of its scale from the last one's."""
    value, reach = points[-1].u.item(-1), share * problem.parameter_scales(points[-1].u)[0]
    return takewhile(lambda point: abs(point.u.item(-1) - value) <= reach, reversed(points))


def _infinite_period(problem: Problem, points: Sequence[Point], shaping: Booleans, halt: float) -> End | None:
    """However long a period is, it has no such end while the parameter still moves."""
    last = points[-1]
    if points[0].u.item(-2) >= _SHORTER * last.u.item(-2):
        return None
    earlier = shorter(_standing(problem, points, halt), last.u[-2])
    if earlier is None:
        return None
    then, now = (np.array([point.outline.low, point.outline.high])[:, shaping] for point in (earlier, last))
    # A canard's period grows at a fixed parameter too, but so does its orbit.
    if (np.abs(now - then) <= _SAME_SHAPE * (now[1] - now[0]) + _ROUNDING * np.abs(now[1])).all():
        message = f"Its period grows without bound (it has reached {last.u[-2]:.6g})."
        return End("infinite-period", message)
    return None
