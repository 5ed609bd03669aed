"""Chooses which branches the audit adds. Chaos has endlessly many, so those that would show come first."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import cast

import numpy as np

from vivaxdyn.continuation.audit.census import Census, Known, cycle_mismatch
from vivaxdyn.continuation.audit.inspection import Inspection
from vivaxdyn.continuation.audit.returns import CloseReturn
from vivaxdyn.continuation.native.arclength.problem import WATCHED_FROM, Point, Problem
from vivaxdyn.continuation.native.arclength.segment import meeting
from vivaxdyn.continuation.native.arclength.tracing import Path, trace
from vivaxdyn.continuation.native.cycles.problem import CycleProblem
from vivaxdyn.continuation.native.engine import Engine
from vivaxdyn.continuation.native.findings import Located
from vivaxdyn.result import Notice

# The room for added branches. Those on which no run has settled may fill it up to the third share.
_MOST_BRANCHES, _MOST_POINTS, _UNSEEN = 48, 2000, 0.75
# With those that cross it, an added branch brings at most so many.
_LARGEST_FAMILY = 6
# A cascade of doublings is over about where its first cycle's multiplier has passed this level.
_NEARLY_STABLE = math.log(1.5)
# A cycle is worth adding if it and its cascade take this share of the range.
_VISIBLE = 2e-3
# No cycle over so many forcing periods long is doubled.
_LONGEST_DOUBLED = 16
# A cycle beyond this level is not traced. A window is narrow if its cycle is this unstable at the nearest value tried.
_FAR_FROM_STABLE = math.log(40)
# The search for cycles of one length ends after so many close returns in vain.
_MOST_IN_VAIN = 16

_CUT_SHORT = Notice("branch-limit", "The audit found too many cycles to trace them all. A narrower range shows more.")


class Additions:
    def __init__(self, engine: Engine, inspections: Collection[Inspection], most_returns: float) -> None:
        """`inspections` may grow. A cycle with more than `most_returns` to its section is not traced."""
        self._engine, self._findings, self._inspections = engine, engine.findings, inspections
        self._most_returns, (self._axis,) = most_returns, engine.findings.axes(engine.system)
        self._tried: set[Known] = set()
        #: Branches that were traced and found not worth adding.
        self._passed_over: list[tuple[Problem, list[Point]]] = []

    def trace_attractors(self, longest: float = math.inf) -> None:
        """Those on which runs have settled, the shortest first."""
        found = [
            outcome.solution
            for seen in self._inspections
            for outcome in seen.outcomes
            if outcome.solution and outcome.solution not in self._tried and seen.starts.is_inside(outcome.box)
        ]
        for solution in sorted(found, key=lambda item: item.returns):
            is_wanted = self._engine.request.cycles or not (solution.period and self._engine.equilibria)
            is_short = solution.returns <= min(longest, self._most_returns)
            if solution.branch is None and is_wanted and is_short and self._claims_room():
                self._tried.add(solution)
                self._add(solution.problem, solution.point)

    def trace_windows(self, near: Iterable[tuple[Census, CloseReturn]]) -> None:
        """The cycles beside these close returns, if they are stable anywhere in the range. The shortest come first."""
        in_vain = Counter[int]()
        for census, close in sorted(near, key=lambda pair: (pair[1].returns, pair[1].miss)):
            if in_vain[close.returns] < _MOST_IN_VAIN and not _is_on_a_branch(census, close):
                in_vain[close.returns] += not self._trace_beside(census, close)

    def trace_doublings(self) -> None:
        """From each doubling at which a cycle loses its stability, the widest window first."""
        while self._engine.request.cycles and (widths := dict(self._doublings())) and self._claims_room(_UNSEEN):
            origin = max(widths, key=widths.__getitem__)
            self._add(origin.problem, origin)

    def _claims_room(self, share: float = 1.0) -> bool:
        """For a branch that is wanted, so it warns if there is none."""
        added = self._findings.branches[self._findings.first_addition :]
        has_room = len(added) < share * _MOST_BRANCHES and sum(map(len, added)) < share * _MOST_POINTS
        if not has_room:
            self._findings.warnings.append(_CUT_SHORT)
        return has_room

    def _add(self, problem: Problem, seed: Point | Path | Located) -> None:
        known = len(self._findings.branches)
        self._engine.add(problem, seed, _LARGEST_FAMILY)
        for seen in self._inspections:
            seen.census.place_on_branches(known)

    def _trace_beside(self, census: Census, close: CloseReturn) -> bool:
        """Whether a branch was added."""
        found = census.cycle_through(close.course, close.span, close.returns, close.absent)
        if found is None or _level(problem := found.problem, seed := found.point) > _FAR_FROM_STABLE:
            return False
        passed_over = (points for owner, points in self._passed_over if owner is problem)
        if any(meeting(problem, points, seed) for points in passed_over) or not self._findings.is_new(problem, [seed]):
            return False
        path = trace(problem, seed)
        is_ever_stable = any(problem.spectrum(point).stable for point in path.points)
        if is_ever_stable and self._window(problem, path.points) > _VISIBLE and self._claims_room(_UNSEEN):
            self._add(problem, path)
            return True
        self._passed_over.append((problem, path.points))
        return False

    def _doublings(self) -> Iterator[tuple[Located, float]]:
        """Those that are worth following, each with the width of its window."""
        findings = self._findings
        for item in findings.located:
            record, problem = item.record, cast(CycleProblem, item.problem)
            if (record.kind, problem.KIND) != ("period-doubling", "cycle") or item in self._engine.cycles.used:
                continue
            place = (points := findings.traced[record.branch][1]).index(item.point)
            is_stable = findings.branches[record.branch].stable
            is_short = problem.seasons <= min(_LONGEST_DOUBLED, self._most_returns / 2)
            if is_short and record.feasible and is_stable[place]:
                beyond = points[place::-1] if is_stable[place + 1 : place + 2].all() else points[place:]
                last = next(
                    (k for k, x in enumerate(beyond) if k and not 0 < _level(problem, x) < _NEARLY_STABLE), None
                )
                if (width := self._window(problem, beyond[: last and last + 1])) > _VISIBLE:
                    yield item, width

    def _window(self, problem: Problem, points: Sequence[Point]) -> float:
        """The share of the range over which these cycles are stable or nearly so."""
        gaps = np.array([_NEARLY_STABLE - _level(problem, point) for point in points])
        steps = np.abs(np.diff([self._axis.coordinate(point.u[-1]) for point in points])) / self._axis.length()
        within, whole = np.maximum(gaps, 0.0), np.abs(gaps)
        return float(steps @ ((within[:-1] + within[1:]) / (whole[:-1] + whole[1:])))


def _level(problem: Problem, point: Point) -> float:
    """Of the largest multiplier."""
    return float(problem.spectrum(point).roots.real.max(initial=WATCHED_FROM))


def _is_on_a_branch(census: Census, close: CloseReturn) -> bool:
    period = close.span[1] - close.span[0]
    cycles = (known for known in census.solutions if known.period and known.branch is not None)
    return any(cycle_mismatch(known.period, known.box, period, close.box) < 1 for known in cycles)
