"""Locates and classifies the events within one span."""

import math
from dataclasses import dataclass

import numpy as np

from vivaxdyn.continuation.native.arclength.matching import matched
from vivaxdyn.continuation.native.arclength.problem import Point
from vivaxdyn.continuation.native.arclength.segment import ROUGH_ERROR, Segment, Zero
from vivaxdyn.continuation.native.arclength.span import Span, signed_pace

# The arclength to which a branch point is bracketed before it is interpolated, and how far that may then move it, as a
# share of the parameter's scale.
_BRACKETED, _MOST_MOVE = 1e-6, 1e-5
# A fold needs a multiplier this near to one. Beside one whose logarithm is above the second number, none can be seen,
# and a turn is believed if its pace changes by the third for each unit of arclength.
_NEAR_ONE, _BLINDING, _CLEAR_PACE = 0.1, 15.0, 1e-3
# The parameter's share of the tangent from which a branch is far from turning.
_BRISK = 0.1


@dataclass(frozen=True)
class Event:
    """`kind` is `fold`, `branch-point`, one of the problem's TESTS or root kinds, or `unresolved`."""

    kind: str
    point: Point
    error: float
    root: complex = 0j


def locate_events(span: Span) -> tuple[list[Event], bool]:
    """The events in their order along the branch, and whether everything that changes could be located."""
    flagged = [k for k, (early, late) in enumerate(span.tests) if early * late < 0]
    if not (span.crossings or span.turns or flagged or span.is_tangled):
        return [], True
    locator = _Locator(span)
    if span.is_vertical and not span.problem.IS_DISCRETISED:
        # On a continuum of equilibria at one value of the parameter, the zero root is all noise.
        pairs = (locator.crossing(k) for k in span.crossings if k not in span.real_crossings)
        return [pair[1] for pair in pairs if pair], True
    found = [locator.crossing(k) for k in span.crossings if not (span.turns and k in span.real_crossings)]
    if span.turns:
        turn = locator.turning_point()
        if span.real_crossings or not locator.is_false_turn(turn[1] if turn else None):
            found.append(turn)
    is_complete = None not in found and bool(found or flagged or not span.changes_stability)
    events = [
        event for _, event in sorted(filter(None, [*found, *map(locator.test_zero, flagged)]), key=lambda item: item[0])
    ]
    if not is_complete:
        index = -len(span.problem.ranges)
        # A turn that no number of points resolves is the fold at a kink.
        kind = "fold" if span.turns and not span.may_split else "unresolved"
        events.append(Event(kind, span.last, 3 * abs(span.last.u[index] - span.first.u[index])))
    return events, is_complete


class _Locator:
    """Each search gives the share of the span at which its event lies, with the event; or None."""

    def __init__(self, span: Span) -> None:
        self.span, self.problem = span, span.problem
        self.segment = Segment(span.problem, span.first, span.last)
        self._roots = span.roots()
        self._origin = self.problem.signature(span.first)
        self._chord = self.problem.signature(span.last) - self._origin

    def turning_point(self) -> tuple[float, Event] | None:
        """A fold, unless no root crosses and the branch is the side of a pitchfork."""
        (early, late), segment = self.span.paces, self.segment
        zero = None if self.span.real_crossings else segment.singular_zero(signed_pace, early / (early - late))
        is_singular = zero is not None and self.problem.is_singular(zero.point)
        zero = zero if is_singular else segment.zero(signed_pace, early, late)
        if zero is None:
            return None
        zero = segment.sharpened(zero, signed_pace, late - early, is_singular=is_singular)
        return zero.share, Event("branch-point" if is_singular else "fold", zero.point, zero.error)

    def is_false_turn(self, turn: Event | None) -> bool:
        """Whether the roots contradict a turn, located or not, as when the parameter has all but stopped changing."""
        if not self.problem.IS_DISCRETISED:
            return not (self.span.crossings or (turn and self.problem.is_singular(turn.point)))
        roots = self.problem.spectrum(turn.point if turn else self.span.last).roots
        has_unit_multiplier = (np.abs(roots) < _NEAR_ONE).any()
        largest = np.nanmax(np.append(roots.real, self._roots.real), initial=0.0)
        is_blurred = largest > _BLINDING and sum(map(abs, self.span.paces)) > _CLEAR_PACE * min(self.span.length, 1.0)
        return not (has_unit_multiplier or is_blurred)

    def crossing(self, k: int) -> tuple[float, Event] | None:
        span, problem, segment = self.span, self.problem, self.segment
        early, late = self._roots[:, k].real.tolist()
        is_real = k in span.real_crossings
        is_singular = is_real and not span.is_vertical

        def measure(point: Point) -> float:
            return self._root(k, point).real

        zero = segment.zero(measure, early, late, _BRACKETED if is_singular else 0.0)
        if zero is not None and is_singular:
            if self._root(k, zero.point).imag and span.may_split:
                return None  # Two real roots have crossed as a complex pair, and parted again.
            # A mesh breaks a symmetry slightly, and makes a fold of a pitchfork. The span's own pace tells.
            is_brisk = min(map(abs, span.paces)) > _BRISK
            if problem.IS_DISCRETISED and not (is_brisk or problem.is_singular(zero.point)):
                return zero.share, Event("real", zero.point, zero.error)
            rough = Zero(zero.point, zero.share, zero.error + ROUGH_ERROR * problem.parameter_scales(zero.point.u)[0])
            zero = segment.singular_zero(measure, zero.share)
            # Where the root jumps across the axis, interpolation means nothing.
            reach = 10 * rough.error + _MOST_MOVE * problem.parameter_scales(rough.point.u)[0]
            index = -len(problem.ranges)
            zero = zero if zero is not None and abs(zero.point.u[index] - rough.point.u[index]) < reach else rough
            # Within its error of zero, a root may seem to cross one span before or after the turn of its fold.
            is_singular = abs(signed_pace(zero.point)) > _CLEAR_PACE or problem.is_singular(zero.point)
        if zero is None:
            return None
        zero = segment.sharpened(zero, measure, late - early, is_singular=is_singular)
        root = 0j if is_real else self._root(k, zero.point)
        kind = "branch-point" if is_singular else "fold" if is_real else problem.root_kind(root)
        return zero.share, Event(kind, zero.point, zero.error, root)

    def test_zero(self, k: int) -> tuple[float, Event] | None:
        """None if the test changes sign through a pole, or by rounding error."""
        if self.problem.is_noise(self.span.first, k) and self.problem.is_noise(self.span.last, k):
            return None

        def measure(point: Point) -> float:
            return self.problem.spectrum(point).tests[k]

        early, late = self.span.tests[k]
        zero = self.segment.zero(measure, early, late)
        if zero is None or not abs(measure(zero.point)) < min(abs(early), abs(late)):
            return None
        zero = self.segment.sharpened(zero, measure, late - early)
        return zero.share, Event(self.problem.TESTS[k], zero.point, zero.error)

    def _root(self, k: int, point: Point) -> complex:
        """Root k of the span, found again at a point between its ends."""
        share = (self.problem.signature(point) - self._origin) @ self._chord / (self._chord @ self._chord or 1.0)
        early, late = self._roots
        roots = self.problem.spectrum(point).roots
        partner = matched(early + share * (late - early), roots)[k]
        return complex(roots[partner]) if partner >= 0 else complex(math.nan)
