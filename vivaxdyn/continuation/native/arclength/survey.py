"""Finds and locates what happens along a traced branch.

Each root is followed from point to point. So two crossings in opposite directions do not cancel, and a neutral saddle,
where no root crosses, is no event. Wherever the curvature of a root's real part would let it touch zero between two
points, a point is added: this is what keeps close pairs from being stepped over.
"""

from itertools import pairwise

from vivaxdyn.continuation.native.arclength.events import Event, locate_events
from vivaxdyn.continuation.native.arclength.problem import Point, Problem
from vivaxdyn.continuation.native.arclength.segment import Segment
from vivaxdyn.continuation.native.arclength.span import Span
from vivaxdyn.continuation.native.arclength.tracing import Unfinished
from vivaxdyn.continuation.progress import tick
from vivaxdyn.errors import ComputationError

# The survey may split this many spans, and the second number more for each traced point.
_SPARE_POINTS, _SPARE_FOR_EACH = 300, 2
# The share of the last step that is left out where its end is singular.
_SHORT_OF_THE_END = 1e-3


def survey(problem: Problem, traced: list[Point]) -> tuple[list[Point], list[Event]]:
    """The points, with the events and whatever else had to be added, and the events."""
    try:
        return _survey(problem, traced)
    except KeyboardInterrupt as interrupt:
        raise Unfinished(problem, traced) from interrupt


def _survey(problem: Problem, traced: list[Point]) -> tuple[list[Point], list[Event]]:
    # The equations may be singular at the very end of a range, as when a duration falls to zero.
    if len(traced) > 1:
        head, tail = _analysable_end(problem, traced[:2], 0), _analysable_end(problem, traced[-2:], 1)
        traced = [*head, *traced[1:-1], *tail] or traced
    traced = _with_landmarks(problem, traced)
    pending = [Span(problem, *ends) for ends in pairwise(traced)][::-1]
    points, events, spare = traced[:1], list[Event](), _SPARE_POINTS + _SPARE_FOR_EACH * len(traced)
    before: Span | None = None
    while pending:
        span = pending.pop()
        may_split = span.may_split and spare > 0
        halves = span.halves() if may_split and span.is_doubtful(before, pending[-1] if pending else None) else []
        if not halves:
            found, is_complete = locate_events(span)
            halves = span.halves() if may_split and span.may_split and not is_complete else []
        if halves:
            pending += halves[::-1]
            spare -= 1
            tick()
            continue
        events += found
        points += [*(event.point for event in found if event.point is not span.last), span.last]
        before = span
    return points, events


def _with_landmarks(problem: Problem, points: list[Point]) -> list[Point]:
    for value in problem.axes[0].landmarks if len(problem.axes) == 1 else ():
        marked = points[:1]
        for first, last in pairwise(points):
            if (first.u[-1] - value) * (last.u[-1] - value) < 0:
                marked += Segment(problem, first, last).crossings(-1, value)
            marked.append(last)
        points = marked
    return points


def _analysable_end(problem: Problem, step: list[Point], end: int) -> list[Point]:
    """The first point of this step or its last; or else one just short of that, if any."""
    if _is_analysable(problem, step[end]):
        return [step[end]]
    beside = Segment(problem, *step).at(abs(end - _SHORT_OF_THE_END))
    return [beside] if beside and _is_analysable(problem, beside) else []


def _is_analysable(problem: Problem, point: Point) -> bool:
    try:
        problem.spectrum(point)
    except ComputationError:
        return False
    return True
