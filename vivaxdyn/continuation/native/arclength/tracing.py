"""Pseudo-arclength continuation.

See Keller 1977, Applications of Bifurcation Theory, 359; and Allgower and Georg 1990, Numerical Continuation Methods.
Steps follow the angle between tangents and the corrector's effort, in a metric of relative changes. They take no
notice of stability: the survey adds points afterwards wherever the spectrum needs them.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.problem import (
    ON_THE_EDGE,
    SAME_ON_ANOTHER_MESH,
    SAME_SOLUTION,
    Point,
    Problem,
)
from vivaxdyn.continuation.native.arclength.segment import Segment, Zero, is_upright, meeting
from vivaxdyn.continuation.progress import tick

MOST_STEPS = 5000
#: A branch may stop this far short of the end of a range, on the parameter's own scale, if it is singular there.
LAST_BIT = 1e-6

# Lengths are arclengths, and so relative changes.
_FIRST_STEP, _SHORTEST_STEP = 0.02, 1e-8
# Below this, a step is cut hard, a turn is not measured by it, and an end that lies as near counts as reached.
_SHORT_STEP = 1e-4
# A branch that needs steps below this is at a kink. It fails after creeping on so for the second number of steps.
_CORNER, _MOST_CREEPING = 1e-6, 60
# A step may turn by the first multiple of `Problem.TURN`, and miss its guess by the second, for each unit of length.
_MOST_TURN, _MOST_MISS = 3.0, 1.5
# A step grows or shrinks by at most this factor, and stays as it is if the corrector took so many iterations.
_MOST_GROWTH, _USUAL_ITERATIONS = 2.0, 6
# A step is stretched by up to this factor to land on the end of a range.
_STRETCH = 1.2
# The end of a range is only jumped to from within this distance, and if the solution there is this near to its guess.
_LONGEST_JUMP, _JUMP_MISS = 10.0, 1e-3
# A parameter whose share of the tangent is below the first number stands still; below the second, it grazes an end.
_STANDING, _GRAZING = 1e-10, 0.05
# A parameter this far outside its range, on its own scale, is on the end.
_ROUNDING = 1e-12
# Where to look for the far side of a touch.
_PAST_A_TOUCH = 3e-4, 3e-3, 3e-2
# How far from a branch point the crossing branch is taken up, and from an edge the survey ends.
_SWITCH_DISTANCE = 0.01
_BESIDE_THE_EDGE = 2e-4
# The cosine of the angle that marks a kink, and of the angle within which the far side is the one that was foreseen.
_KINKED, _FORESEEN = 0.99, 0.999
# Within this cosine, a branch that leaves a kink is the one that came.
_RETRACED = 0.99999
# A kink is read this many steps on, and left by the second number of them; the next step is the third times as long.
_PAST_THE_KINK, _CLEAR_OF_THE_KINK, _AFTER_THE_KINK = 4.0, 40.0, 100.0

#: How far the tangent runs before a parameter leaves its range, which parameter, and at what value.
_Exit = tuple[float, int, float]

RANGE_END = End("parameter-range", "It reaches the end of the parameter's range.")
EDGE = End("state-range", "It reaches the edge of a state's range.")
MEETS_BRANCH = End("branch-point", "It meets another branch at the edge of a state's range.")
LOOP = End("closed-loop", "It closes on itself.")
_FAILED = End("failed", "Newton's method no longer converges, even with the shortest step.")


class Unfinished(KeyboardInterrupt):
    """Ctrl-C, with the points that were being followed."""

    def __init__(self, problem: Problem, points: list[Point]) -> None:
        self.problem, self.points = problem, points


@dataclass(frozen=True)
class Stop:
    """`tip` is the exact end where that is singular, and so is kept out of the survey."""

    end: End
    tip: Zero | None = None


@dataclass(frozen=True)
class Path:
    points: list[Point]
    start: Stop
    stop: Stop


def trace(problem: Problem, seed: Point) -> Path:
    """The whole branch through `seed`."""
    ahead, stop = follow(problem, seed)
    if stop.end is LOOP:
        return Path(ahead, stop, stop)
    try:
        behind, start = follow(problem, seed.reversed())
    except Unfinished as interrupt:
        raise Unfinished(problem, _joined(interrupt.points, ahead)) from interrupt
    if start.tip is not None:
        start = Stop(start.end, Zero(start.tip.point.reversed(), 0.0, start.tip.error))
    return Path(_joined(behind, ahead), start, stop)


def _joined(behind: list[Point], ahead: list[Point]) -> list[Point]:
    return [point.reversed() for point in behind[:0:-1]] + ahead


def follow(problem: Problem, first: Point, step: float = _FIRST_STEP) -> tuple[list[Point], Stop]:
    """From `first` along its tangent, until there is a reason to stop."""
    points = [first]
    try:
        return points, _extend(problem, points, step)
    except KeyboardInterrupt as interrupt:
        raise Unfinished(problem, points) from interrupt


def _extend(problem: Problem, points: list[Point], step: float) -> Stop:
    creeping, approach = 0, MOST_STEPS
    while len(points) < MOST_STEPS:
        tick()
        base = problem.in_frame(points[-1], problem.next_frame(points[-1]))
        way_out = distance, index, limit = _range_exit(problem, base)
        if distance < _LONGEST_JUMP and abs(limit - base.u[index]) * math.sqrt(base.weights[index]) < LAST_BIT:
            if (beyond := _past_a_touch(problem, base, way_out)) is None:
                points += _last_bit(problem, base, way_out)
                return Stop(RANGE_END)
            points.append(beyond)
            step = base.length(problem.offset(beyond, base.u, base.frame))
            continue
        step = min(step, problem.longest_step(base))
        while (taken := _step(problem, base, step, way_out)) is None:
            step /= 2 if step > _SHORT_STEP else 8
            if step < _SHORTEST_STEP:
                return _stuck(problem, points)
        point, growth = taken
        if problem.is_outside(point):
            return _at_edge(problem, points, point)
        if len(points) > 3 and (closing := _closing(problem, points[-1], point, points[0])):
            points.append(closing)
            return Stop(LOOP)
        points.append(point)
        if (end := problem.ending(points)) and _range_exit(problem, point)[0] > 0:
            return Stop(end)
        step *= growth
        if step < _SHORT_STEP:
            approach = min(approach, len(points) - 2)
        elif approach < len(points) and _has_turned_back(problem, points[approach], point):
            del points[approach + 1 :]
            return _stuck(problem, points)
        else:
            approach = MOST_STEPS
        creeping = (creeping + 1) * (step < 10 * _CORNER)
        if creeping > _MOST_CREEPING:
            return _stuck(problem, points)
    return Stop(End("step-limit", f"It was stopped after {MOST_STEPS} steps."))


def _has_turned_back(problem: Problem, before: Point, point: Point) -> bool:
    """Whether short steps at a kink have led back along the way that they came. A mesh has pins for its kinks."""
    return not problem.IS_DISCRETISED and float(before.weights * before.tangent @ point.tangent) < -_RETRACED


def crossing_seeds(problem: Problem, point: Point) -> list[Point]:
    """A point on each side of a branch point on the crossing branch, where that side is within the states' ranges."""
    direction = problem.crossing_direction(point)
    if direction is None:
        return []
    # Exact zeros keep the states that take no part on their invariant face.
    direction[(point.u == 0) & problem.is_negligible(direction, point)] = 0.0
    seeds = (problem.leave(point, sign * direction, _SWITCH_DISTANCE) for sign in (1, -1))
    return [seed for seed in seeds if seed is not None and not problem.is_outside(seed)]


def _step(problem: Problem, base: Point, step: float, way_out: _Exit) -> tuple[Point, float] | None:
    """The next point and the factor for the step after it; None if this step is too long."""
    distance, index, limit = way_out
    lands = distance < _STRETCH * step
    guess, normal, bend = np.empty(len(base.u)), np.empty(len(base.u)), np.zeros(len(base.u))
    known_bend = bend if base.bend is None else base.bend
    _predict(base.u, base.tangent, known_bend, base.weights, distance if lands else step, guess, normal)
    if lands:
        point = problem.fixing(guess, base.frame, index, limit, base.tangent[index])
    else:
        point = problem.advance(base, guess, normal)
    if point is None:
        return _round_corner(problem, base, step) if step < _CORNER else None
    seen = problem.in_frame(point, base.frame)
    turn, miss = _compare(base.u, base.tangent, base.weights, guess, seen.u, seen.tangent, bend)
    turns_gently = turn < _MOST_TURN * problem.TURN
    point.bend = bend if turns_gently and len(bend) == len(point.u) else None
    is_smooth = turns_gently and miss < _MOST_MISS * problem.TURN * step + SAME_SOLUTION
    if not is_smooth and step < _CORNER and (rounded := _round_corner(problem, base, step)):
        return rounded
    if not ((is_smooth or (step < _CORNER and miss < _SHORT_STEP)) and problem.continues(base, point)):
        return None
    by_turn = max(problem.TURN / max(turn, problem.TURN / _MOST_GROWTH), 1 / _MOST_GROWTH)
    growth = min(by_turn, _MOST_GROWTH ** ((_USUAL_ITERATIONS - point.iterations) / 2))
    inside = _inside_range(problem, base, point)
    settled = inside and problem.settled(inside)
    return (settled, growth) if settled else None


def _past_a_touch(problem: Problem, base: Point, way_out: _Exit) -> Point | None:
    """The next point, if the branch only touches the end of a range and then turns back into it."""
    distance, index, limit = way_out
    if abs(base.tangent[index]) * math.sqrt(base.weights[index]) > _GRAZING:
        return None
    for least in _PAST_A_TOUCH:
        # A parabola is back at its present height after four times the distance at which its tangent leaves.
        reach = max(6 * distance, least)
        if reach > problem.longest_step(base):
            break
        guess = base.u + reach * base.tangent
        guess[index] = base.u[index] - 3 * (limit - base.u[index])
        point = problem.correct(guess, base.frame, base.weights * base.tangent, tight=True)
        if point is None or point.tangent[index] * base.tangent[index] >= 0 or not problem.is_in_range(point):
            continue
        miss = base.length(problem.offset(point, guess, base.frame))
        if miss < _MOST_MISS * problem.TURN * reach and not problem.is_outside(point):
            return problem.settled(point)
    return None


def _last_bit(problem: Problem, base: Point, way_out: _Exit) -> list[Point]:
    """A state that vanishes at the end of the range makes relative steps ever shorter, so jump there."""
    distance, index, limit = way_out
    if distance < problem.RESOLUTION / 10:
        return []
    guess = base.u + distance * base.tangent
    point = problem.fixing(guess, base.frame, index, limit, base.tangent[index])
    if point is None:
        return []
    point = problem.in_frame(point, base.frame)
    if min(problem.distance(point, base), 0.1 * base.length(point.u - guess) / distance) > _JUMP_MISS:
        return []
    return [replace(point, tangent=base.tangent, weights=base.weights, swing=None, copy=None)]


@kernel
def _predict(
    u: Floats, tangent: Floats, bend: Floats, weights: Floats, reach: float, guess: Floats, normal: Floats
) -> None:
    """guess = u + reach*tangent + reach^2/2*bend, and normal = weights*tangent. All have the length of u."""
    for k in range(u.size):
        guess[k], normal[k] = u[k] + reach * (tangent[k] + reach / 2 * bend[k]), weights[k] * tangent[k]


@kernel
def _compare(
    u: Floats, tangent: Floats, weights: Floats, guess: Floats, new_u: Floats, new_tangent: Floats, bend: Floats
) -> tuple[float, float]:
    """The angle between the tangents, and |new_u - guess|, in the metric `weights`. All have the length of u.

    Fills bend = (new_tangent - tangent*|new_tangent|)/|new_u - u|, the rate at which the tangent turns.
    """
    overlap = norm = miss = distance = 0.0
    for k in range(u.size):
        overlap += weights[k] * tangent[k] * new_tangent[k]
        norm += weights[k] * new_tangent[k] * new_tangent[k]
        miss += weights[k] * (new_u[k] - guess[k]) * (new_u[k] - guess[k])
        distance += weights[k] * (new_u[k] - u[k]) * (new_u[k] - u[k])
    norm, distance = np.sqrt(norm), max(np.sqrt(distance), _SHORT_STEP)
    for k in range(u.size):
        bend[k] = (new_tangent[k] - tangent[k] * norm) / distance
    return np.arccos(min(1.0, max(-1.0, overlap / norm))), np.sqrt(miss)


def _range_exit(problem: Problem, point: Point) -> _Exit:
    exits = [(math.inf, -1, math.nan)]
    for index, (low, high) in enumerate(problem.ranges, -len(problem.ranges)):
        rate = point.tangent.item(index)
        if rate * rate * point.weights.item(index) > _STANDING**2:
            limit = high if rate > 0 else low
            exits.append(((limit - point.u.item(index)) / rate, index, limit))
    return min(exits)


def _inside_range(problem: Problem, base: Point, point: Point) -> Point | None:
    for index, (low, high) in enumerate(problem.ranges, -len(problem.ranges)):
        value = point.u.item(index)
        if not low <= value <= high:
            limit = low if value < low else high
            if abs(value - limit) > _ROUNDING * problem.axes[index].scale(limit):
                return next(Segment(problem, base, point).crossings(index, limit), None)
            point.u[index] = limit
    return point


def _round_corner(problem: Problem, base: Point, step: float) -> tuple[Point, float] | None:
    """At a kink of min, max or a piecewise rate, go on along the tangent of the far side, whichever way stays there."""
    beyond = base.u + _PAST_THE_KINK * step * base.tangent
    outcome = problem.iteration(beyond, base.frame, base.weights * base.tangent)(beyond)
    if outcome is None or not 1 / _KINKED < base.length(outcome[1]) < math.inf:
        return None
    for sense in (-1, 1):
        direction = sense * outcome[1] / base.length(outcome[1])
        normal = base.weights * direction
        point = problem.correct(beyond + _CLEAR_OF_THE_KINK * step * direction, base.frame, normal, tight=True)
        seen = point and problem.in_frame(point, base.frame)
        if point and seen and seen.tangent @ normal > _FORESEEN and base.length(seen.u - base.u) < _JUMP_MISS:
            return point, _AFTER_THE_KINK
    return None


def _closing(problem: Problem, before: Point, point: Point, first: Point) -> Point | None:
    """The first point, if this step passes through it again. One just past a fold is near, but goes the other way."""
    for index in range(-len(problem.ranges), 0):
        if (before.u.item(index) - first.u.item(index)) * (point.u.item(index) - first.u.item(index)) <= 0:
            is_same_way = (point.u.item(index) - before.u.item(index)) * first.tangent.item(index) > 0
            is_rough = problem.IS_DISCRETISED and is_same_way
            return meeting(problem, [before, point], first, SAME_ON_ANOTHER_MESH if is_rough else SAME_SOLUTION)
        if before.tangent.item(index) * point.tangent.item(index) < 0:
            # A step that turns, as round the tip of a pitchfork, may pass the first point's parameter twice.
            return meeting(problem, [before, point], first)
    return meeting(problem, [before, point], first) if is_upright(problem, first) else None


def _at_edge(problem: Problem, points: list[Point], outside: Point) -> Stop:
    """Find the edge, which is often a branch point, and end the surveyed points just short of it."""
    segment = Segment(problem, points[-1], outside)
    shares = np.linspace(0, 1, 17)
    rooms = np.array([problem.room(problem.point(segment.guess(s), outside.tangent, segment.frame)) for s in shares])
    crossed = np.flatnonzero(rooms[-1] < -ON_THE_EDGE)
    share, which = min((np.interp(0, np.maximum.accumulate(-rooms[:, k]), shares), k) for k in crossed)
    tip = segment.singular_zero(lambda point: problem.room(point)[which], share)
    if tip is None:
        tip = segment.zero(lambda point: problem.room(point)[which], rooms[0, which], rooms[-1, which])
    beside = (tip.share if tip else share) - _BESIDE_THE_EDGE / segment.length
    if beside > 0 and (point := segment.at(beside)) is not None:
        points.append(point)
    return Stop(EDGE, tip)


def _stuck(problem: Problem, points: list[Point]) -> Stop:
    """The equations may be undefined at the very end of a range, or beyond the edge of a state's."""
    point = points[-1]
    if _range_exit(problem, point)[0] < _SHORT_STEP:
        return Stop(RANGE_END)
    if problem.is_outside(problem.point(point.u + _SHORT_STEP * point.tangent, point.tangent, point.frame)):
        return Stop(EDGE)
    return Stop(problem.last_word(points) or _FAILED)
