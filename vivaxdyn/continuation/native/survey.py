"""Finds and locates what happens along a traced branch.

Each root is followed from point to point. So two crossings in opposite directions do not cancel, and a neutral saddle,
where no root crosses, is no event. Wherever the curvature of a root's real part would let it touch zero between two
points, a point is added: this is what keeps close pairs from being stepped over.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vivaxdyn.arrays import Complexes, Floats, Integers
from vivaxdyn.continuation.native.problem import Point, Problem
from vivaxdyn.continuation.native.segment import Segment, Zero
from vivaxdyn.errors import ComputationError

_SAFETY = 3.0
_PITCHFORK_WIDTH = 5e-3


@dataclass(frozen=True)
class Event:
    """`kind` is `fold`, `branch-point`, `real`, `complex`, `flip`, one of the problem's TESTS, or `unresolved`."""

    kind: str
    point: Point
    error: float
    root: complex = 0j


def survey(problem: Problem, points: list[Point]) -> tuple[list[Point], list[Event]]:
    """The points, with the events and whatever else had to be added, and the events."""
    # The equations may be singular at the very end of a range, as when a duration falls to zero.
    points = (
        points[not _is_analysable(problem, points[0]) : len(points) - (not _is_analysable(problem, points[-1]))]
        or points
    )
    spans = [_Span(problem, *pair) for pair in pairwise(points)]
    spare, index = 2 * len(points) + 300, 0
    while index < len(spans):
        span = spans[index]
        neighbours = (spans[index - 1] if index else None, spans[index + 1] if index + 1 < len(spans) else None)
        if span.events is None and spare > 0 and span.may_split and span.is_doubtful(*neighbours):
            halves = span.halves()
        elif span.events is None:
            halves = [] if span.locate_events() or spare <= 0 or not span.may_split else span.halves()
        else:
            halves = []
        spans[index : index + 1] = halves or [span]
        spare, index = spare - bool(halves), index + (not halves and span.events is not None)
    events = [event for span in spans for event in span.events or ()]
    inner = (
        point
        for span in spans
        for point in (*(e.point for e in span.events or () if e.point is not span.last), span.last)
    )
    return [points[0], *inner], events


def _is_analysable(problem: Problem, point: Point) -> bool:
    try:
        problem.spectrum(point)
    except ComputationError:
        return False
    return True


def matched(before: Complexes, after: Complexes) -> Integers:
    """For each root before, its position after, or -1. The closest pairs are settled first."""
    partners = np.full(len(before), -1)
    distances = np.abs(before[:, None] - after)
    rows = np.arange(len(before))
    for _ in range(min(distances.shape)):
        nearest = distances.argmin(axis=1)
        is_mutual = (distances.argmin(axis=0)[nearest] == rows) & (distances[rows, nearest] < np.inf)
        partners[is_mutual] = nearest[is_mutual]
        if np.count_nonzero(partners >= 0) == min(distances.shape):
            break
        distances[is_mutual], distances[:, nearest[is_mutual]] = np.inf, np.inf
    return partners


class _Span:
    """Two neighbouring points. Each column of `values` follows a root's real part, or a test, from one to the other."""

    def __init__(self, problem: Problem, first: Point, last: Point) -> None:
        self.problem, self.first, self.last = problem, first, last
        self.events: list[Event] | None = None
        self.length = last.length(last.u - problem.in_frame(first, last.frame).u)
        before, after = problem.spectrum(first), problem.spectrum(last)
        partners = matched(before.roots, after.roots)
        self.rows = np.flatnonzero(partners >= 0)
        self.columns = partners[self.rows]
        self.roots = np.array([before.roots[self.rows], after.roots[self.columns]])
        self.values = np.hstack([self.roots.real, [before.tests, after.tests]])
        self.noise = max(before.noise, after.noise)
        is_unstable = self.roots.real > [[before.noise], [after.noise]]
        self.crossing = np.flatnonzero((is_unstable[0] != is_unstable[1]) & (self.roots.imag >= 0).all(axis=0))
        kinds = [
            ({problem.root_kind(early), problem.root_kind(late)}, early.imag * late.imag < 0, crosses)
            for early, late, crosses in zip(
                *self.roots[:, is_unstable.any(axis=0)].tolist(),
                ~is_unstable.all(axis=0)[is_unstable.any(axis=0)],
                strict=True,
            )
        ]
        # A multiplier that is large at both ends but changes sign has swept through the unit circle in between.
        self.changes_type = any(
            pair == {"real", "flip"} or (crosses and (len(pair) > 1 or mirrors)) for pair, mirrors, crosses in kinds
        )
        unstable = np.count_nonzero(before.roots.real > before.noise) + np.count_nonzero(after.roots.real > after.noise)
        self.loses_track = unstable != np.count_nonzero(is_unstable)
        self.changes_stability = before.stable != after.stable
        self.paces = (_signed_pace(first), _signed_pace(last)) if problem.HAS_FOLDS else (1.0, 1.0)
        self.is_vertical = max(map(abs, self.paces)) < problem.NO_TURN
        self.turns = (self.paces[0] > 0) != (self.paces[1] > 0) and not self.is_vertical
        self.real = [k for k in self.crossing.tolist() if self.roots[0, k].imag == 0] if problem.HAS_FOLDS else []
        # At a pitchfork a root touches zero without crossing, and closer points would only add rounding error.
        is_pitchfork = self.turns and not (self.crossing.size or self.changes_type)
        self.may_split = self.length > (_PITCHFORK_WIDTH if is_pitchfork else problem.RESOLUTION)

    def halves(self) -> list["_Span"]:
        segment = Segment(self.problem, self.first, self.last)
        middle = segment.at(0.5, tight=False) or segment.at(0.37, tight=False)
        if middle is None:
            self.may_split = False
            return []
        return [_Span(self.problem, self.first, middle), _Span(self.problem, middle, self.last)]

    def is_doubtful(self, before: "_Span | None", after: "_Span | None") -> bool:
        if self.is_vertical:
            return self.changes_type and self.problem.IS_DISCRETISED
        if (
            self.changes_type
            or self.loses_track
            or (self.turns and len(self.real) != 1)
            or len(self._distinct(self.real)) > 1
        ):
            return True
        if before is None and after is None:
            return self.length > 1e-3
        slopes = (self.values[1] - self.values[0]) / self.length
        bend = np.zeros(len(slopes))
        for other, mine in ((before, self.rows), (after, self.columns)):
            if other is not None:
                shared = self.first if other is before else self.last
                change = np.abs(other.slopes_at(shared, mine) - slopes) / (self.length + other.length)
                bend = np.fmax(bend, change)
        sag, sizes = _SAFETY * bend * self.length**2, np.abs(self.values)
        may_touch = np.sqrt(sag) > np.sqrt(sizes).sum(axis=0)
        may_wiggle = sag > 2 * sizes.sum(axis=0)
        is_signal = np.ones(len(slopes), dtype=bool)
        is_signal[: len(self.rows)] = sizes[:, : len(self.rows)].max(axis=0) > 10 * self.noise
        changes_sign = self.values[0] * self.values[1] < 0
        # A test that changes sign may do so through a pole, where no number of points would be enough.
        may_wiggle[len(self.rows) :] = False
        return bool((is_signal & np.where(changes_sign, may_wiggle, may_touch)).any())

    def slopes_at(self, point: Point, wanted: Integers) -> Floats:
        """The slopes of the `wanted` roots of one of the two points, then of the tests; NaN if unmatched."""
        slopes = (self.values[1] - self.values[0]) / self.length
        by_root = np.full(len(self.problem.spectrum(point).roots), np.nan)
        by_root[self.rows if point is self.first else self.columns] = slopes[: len(self.rows)]
        return np.concatenate([by_root[wanted], slopes[len(self.rows) :]])

    def locate_events(self) -> bool:
        """Whether every crossing could be located."""
        tests = self.values[:, len(self.rows) :]
        flagged = np.flatnonzero(tests[0] * tests[1] < 0)
        self.events = []
        if not (self.crossing.size or self.turns or flagged.size or self.changes_type or self.loses_track):
            return True
        if self.is_vertical and not self.problem.IS_DISCRETISED:
            return True  # A continuum of equilibria at one value of the parameter: its zero root is all noise.
        segment = Segment(self.problem, self.first, self.last)
        found = list(self._crossings(segment))
        located = [item for item in found if item is not None]
        is_complete = len(located) == len(found) and (bool(found or flagged.size) or not self.changes_stability)
        for k in flagged:
            zero = segment.zero(lambda point, k=k: self.problem.spectrum(point).tests[k], *tests[:, k])  # type: ignore[misc]
            if zero is not None and abs(self.problem.spectrum(zero.point).tests[k]) < np.abs(tests[:, k]).min():
                located.append((zero.share, Event(self.problem.TESTS[k], zero.point, zero.error)))
        self.events = [event for _, event in sorted(located, key=lambda item: item[0])]
        if not is_complete:
            spread = abs(self.last.u[-len(self.problem.ranges)] - self.first.u[-len(self.problem.ranges)])
            self.events.append(Event("fold" if self.turns and not self.may_split else "unresolved", self.last, spread))
        return is_complete

    def _crossings(self, segment: Segment) -> Iterator[tuple[float, Event] | None]:
        if self.turns:
            found = self._turning_point(segment)
            if self.real or not self._is_false_turn(found[1].point if found else self.last):
                yield found
        for k in self._distinct(self.crossing.tolist()):
            if not (self.turns and k in self.real):
                yield self._root_crossing(segment, k)

    def _distinct(self, chosen: list[int]) -> list[int]:
        """A symmetry repeats a root, and the copies cross together."""
        early = self.roots[0]
        return [
            k
            for place, k in enumerate(chosen)
            if (np.abs(early[chosen[:place]] - early[k]) > 1e-7 * abs(early[k])).all()
        ]

    def _turning_point(self, segment: Segment) -> tuple[float, Event] | None:
        """A fold, unless no root crosses and the branch is the side of a pitchfork."""
        early, late = self.paces
        zero = None if self.real else segment.singular_zero(_signed_pace, early / (early - late))
        is_singular = zero is not None and self.problem.is_singular(zero.point)
        zero = zero if is_singular else segment.zero(_signed_pace, early, late)
        if zero is None:
            return None
        zero = segment.sharpened(zero, _signed_pace, late - early, is_singular=is_singular)
        return zero.share, Event("branch-point" if is_singular else "fold", zero.point, zero.error)

    def _is_false_turn(self, turn: Point) -> bool:
        """Whether the roots contradict a turn, as when the parameter has all but stopped changing."""
        if not self.problem.IS_DISCRETISED:
            return not (self.crossing.size or self.problem.is_singular(turn))
        roots = self.problem.spectrum(turn).roots
        has_unit_multiplier = (np.abs(roots) < 0.1).any()
        is_blurred = roots.real.max(initial=0.0) > 15 and max(map(abs, self.paces)) > 1e-3
        return not (has_unit_multiplier or is_blurred)

    def _root_crossing(self, segment: Segment, k: int) -> tuple[float, Event] | None:
        early, late = self.roots[:, k].real.tolist()
        root, problem = self._follower(k), self.problem
        is_singular = k in self.real and not self.is_vertical

        def measure(point: Point) -> float:
            return root(point).real

        zero = segment.zero(measure, early, late, 1e-6 if is_singular else 0.0)
        if zero is not None and is_singular:
            if root(zero.point).imag and self.may_split:
                return None  # Two real roots have crossed as a complex pair, and parted again.
            if problem.IS_DISCRETISED and not problem.is_singular(zero.point):
                return zero.share, Event("real", zero.point, zero.error)
            rough = Zero(zero.point, zero.share, zero.error + 1e-8 * problem.parameter_scales(zero.point.u)[0])
            zero = segment.singular_zero(measure, zero.share) or rough
        if zero is None:
            return None
        zero = segment.sharpened(zero, measure, late - early, is_singular=is_singular)
        crossing = 0j if k in self.real else root(zero.point)
        kind = "branch-point" if is_singular else "fold" if k in self.real else problem.root_kind(crossing)
        return zero.share, Event(kind, zero.point, zero.error, crossing)

    def _follower(self, k: int) -> Callable[[Point], complex]:
        """A function that finds root k again at a point between the two."""
        shift = self.roots[1] - self.roots[0]
        origin = self.problem.signature(self.first)
        chord = self.problem.signature(self.last) - origin

        def root(point: Point) -> complex:
            share = (self.problem.signature(point) - origin) @ chord / (chord @ chord or 1.0)
            roots = self.problem.spectrum(point).roots
            partner = matched(self.roots[0] + share * shift, roots)[k]
            return complex(roots[partner]) if partner >= 0 else complex(math.nan)

        return root


def _signed_pace(point: Point) -> float:
    """The parameter's share of the tangent, which vanishes at a fold."""
    return float(point.tangent[-1] * math.sqrt(point.weights[-1]))
