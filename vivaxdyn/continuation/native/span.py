"""Two neighbouring points of a branch, with their roots matched: what changes between them, and what might."""

from typing import Self

import numpy as np

from vivaxdyn.arrays import Booleans, Complexes, Floats, Integers
from vivaxdyn.continuation.native.problem import Point, Problem
from vivaxdyn.continuation.native.segment import Segment

_SAFETY = 3.0
_PITCHFORK_WIDTH = 5e-3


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


def signed_pace(point: Point) -> float:
    """The parameter's share of the tangent, which vanishes at a fold."""
    return float(point.tangent[-1] * point.weights[-1] ** 0.5)


class Span:
    """Each column of `roots` follows a root from the first point to the last, and each of `tests` a test function.

    `crossings` are the columns of `roots` that cross the axis, with one for each conjugate pair or repeated root.
    `real_crossings` are those among them that mean a fold or a branch point.
    """

    def __init__(self, problem: Problem, first: Point, last: Point) -> None:
        self.problem, self.first, self.last = problem, first, last
        self.length = last.length(last.u - problem.in_frame(first, last.frame).u)
        before, after = problem.spectrum(first), problem.spectrum(last)
        partners = matched(before.roots, after.roots)
        self._rows = np.flatnonzero(partners >= 0)
        self._columns = partners[self._rows]
        self.roots = np.array([before.roots[self._rows], after.roots[self._columns]])
        self.tests = np.array([before.tests, after.tests])
        self._values = np.concatenate([self.roots.real, self.tests], axis=1)
        self._slopes = (self._values[1] - self._values[0]) / self.length
        self._noise = max(before.noise, after.noise)
        self.changes_stability = before.stable != after.stable
        self.crossings: list[int] = []
        self.is_tangled = self._compare_unstable(before.roots.real > before.noise, after.roots.real > after.noise)
        self.real_crossings = [k for k in self.crossings if self.roots[0, k].imag == 0 and problem.HAS_FOLDS]
        self.paces = (signed_pace(first), signed_pace(last)) if problem.HAS_FOLDS else (1.0, 1.0)
        pace, gain = max(map(abs, self.paces)), abs(last.u[-1] - first.u[-1]) * last.weights[-1] ** 0.5
        # A tangent that promises a change in the parameter which never comes is noise too.
        self.is_vertical = pace < problem.NO_TURN or (pace < 1e-5 and gain < 1e-3 * pace * self.length)
        self.turns = (self.paces[0] > 0) != (self.paces[1] > 0) and not self.is_vertical
        # At a pitchfork a root touches zero without crossing, and closer points would only add rounding error.
        is_pitchfork = self.turns and not (self.crossings or self.is_tangled)
        self.may_split = self.length > (_PITCHFORK_WIDTH if is_pitchfork else problem.RESOLUTION)

    def _compare_unstable(self, before: Booleans, after: Booleans) -> bool:
        """Fill `crossings`, and tell whether the unstable roots do more than a plain crossing explains."""
        early_flags, late_flags = before[self._rows], after[self._columns]
        followed = np.count_nonzero(early_flags) + np.count_nonzero(late_flags)
        is_tangled = followed != np.count_nonzero(before) + np.count_nonzero(after)
        for k in np.flatnonzero(early_flags | late_flags).tolist():
            early, late = self.roots[:, k].tolist()
            kinds = {self.problem.root_kind(early), self.problem.root_kind(late)}
            # A multiplier that is large at both ends but changes sign has swept through the unit circle in between.
            is_tangled |= kinds == {"real", "flip"}
            if early_flags[k] != late_flags[k]:
                is_tangled |= len(kinds) > 1 or early.imag * late.imag < 0
                is_copy = any(abs(early - self.roots[0, other]) <= 1e-7 * abs(early) for other in self.crossings)
                if min(early.imag, late.imag) >= 0 and not is_copy:
                    self.crossings.append(k)
        return bool(is_tangled)

    def halves(self) -> list[Self]:
        """Empty if no point between the two can be found."""
        segment = Segment(self.problem, self.first, self.last)
        middle = segment.at(0.5, tight=False) or segment.at(0.37, tight=False)
        if middle is None:
            self.may_split = False
            return []
        return [type(self)(self.problem, *ends) for ends in ((self.first, middle), (middle, self.last))]

    def is_doubtful(self, before: "Span | None", after: "Span | None") -> bool:
        """Whether more could happen here than the two points show, judging by the spans on either side."""
        if self.is_vertical:
            return self.is_tangled and self.problem.IS_DISCRETISED
        if self.is_tangled or len(self.real_crossings) > 1 or (self.turns and not self.real_crossings):
            return True
        if before is None and after is None:
            return self.length > 1e-3
        bend, count = np.zeros(len(self._slopes)), len(self._rows)
        for other, shared, mine in ((before, self.first, self._rows), (after, self.last, self._columns)):
            if other is not None:
                bend = np.fmax(
                    bend, np.abs(other._slopes_at(shared, mine) - self._slopes) / (self.length + other.length)
                )
        sag, (early, late) = _SAFETY * bend * self.length**2, np.abs(self._values)
        may_touch, may_wiggle = np.sqrt(sag) > np.sqrt(early) + np.sqrt(late), sag > 2 * (early + late)
        # A test that changes sign may do so through a pole, where no number of points would be enough.
        may_wiggle[count:] = False
        is_doubtful = np.where(self._values[0] * self._values[1] < 0, may_wiggle, may_touch)
        is_doubtful[:count] &= np.maximum(early, late)[:count] > 10 * self._noise
        return bool(is_doubtful.any())

    def _slopes_at(self, point: Point, wanted: Integers) -> Floats:
        """The slopes of the `wanted` roots of one of the two points, then of the tests; NaN if unmatched."""
        by_root = np.full(len(self.problem.spectrum(point).roots), np.nan)
        by_root[self._rows if point is self.first else self._columns] = self._slopes[: len(self._rows)]
        return np.concatenate([by_root[wanted], self._slopes[len(self._rows) :]])
