"""Tells which points and events of a branch of cycles are to be believed, and which are known already."""

import math

import numpy as np

from vivaxdyn.continuation.native.arclength.events import Event
from vivaxdyn.continuation.native.arclength.problem import Point
from vivaxdyn.continuation.native.arclength.segment import ROUGH_ERROR
from vivaxdyn.continuation.native.arclength.tracing import (
    LAST_BIT,
    MEETS_BRANCH,
    Path,
    Stop,
)
from vivaxdyn.continuation.native.collocation.floquet import HUGE
from vivaxdyn.continuation.native.cycles.limits import HALTED
from vivaxdyn.continuation.native.cycles.problem import CRITICAL, CycleProblem
from vivaxdyn.continuation.native.findings import Findings, Located

# Distances between signatures: from a fold to its own multiplier's crossing, from a pitchfork to the fold that a mesh
# makes of it, and from the last cycle of a branch to the point at which it ends.
_OWN_CROSSING, _BROKEN_PITCHFORK, _OWN_ORIGIN = 0.01, 3e-3, 0.02
# At one value of the parameter, that fold may lie this far up the pitchfork's side, where the parameter hardly moves.
_ALONG_A_PITCHFORK = 0.03
# Two folds with one value of the parameter are the same within this distance.
_SAME_TURN = 1e-4
# Two points differ if their parameters are so many times their errors apart.
_ERRORS_APART = 3.0
_AT_ONE = "cycle-fold", "branch-point"
# Within this share of the parameter's scale, a fading state's multiplier is too close to one to tell its side.
_TOO_FAINT = 1e-6
# Within the first share of that scale from its birth, a cycle may be so faint that a multiplier is off by the second.
_UNMOVED, _FAINT_NOISE = 1e-8, 1e-3


def is_idle(findings: Findings, problem: CycleProblem, kind: str, event: Event) -> bool:
    """Whether a located point of this kind is known already, is only noise, or can only lead out of the ranges."""
    point = event.point
    if _is_a_known_pitchfork(findings, problem, event) or findings.known(kind, problem.signature(point)):
        return True
    if kind not in _AT_ONE:
        return problem.leads_outside(point)
    if _is_at_a_hopf_point(findings, problem, event) and not problem.is_invaded(point):
        return True
    return _is_a_known_fold(findings, problem, event) if kind == "cycle-fold" else problem.is_doubled(point)


def nearest_origin(findings: Findings, problem: CycleProblem, last: Point, kind: str) -> Located | None:
    here = problem.signature(last)

    def distance(origin: Located) -> float:
        means = np.abs(origin.signature[: problem.size] - here[: problem.size]).max()
        return float(means + abs(origin.signature[-1] - here[-1]) + abs(math.log(born_period(origin)) - here[-2]))

    nearest = min((item for item in findings.located if item.record.kind == kind), key=distance, default=None)
    return nearest if nearest is not None and distance(nearest) < _OWN_ORIGIN else None


def is_explained(findings: Findings, problem: CycleProblem, event: Event) -> bool:
    """Whether an event that could not be located leaves the cycle's stability in no doubt."""
    levels = problem.spectrum(event.point).roots.real
    # Beside a huge multiplier the others are rough.
    if levels.max(initial=0.0) >= math.log(HUGE):
        return True
    value = event.point.u[-1]
    if any(abs(value - end) < LAST_BIT * problem.axes[0].scale(end) for end in problem.ranges[0]):
        return True
    # A multiplier may cross 1 a hair's breadth from the Hopf point, the fold or the branch point that it means.
    is_at_one = event.kind == "real" or np.abs(levels).min(initial=1.0) < _OWN_CROSSING
    if is_at_one and nearest_origin(findings, problem, event.point, "hopf"):
        return True
    signature = problem.signature(event.point)
    return any(
        item.is_near(signature, problem.RESOLUTION)
        or (is_at_one and item.record.kind in _AT_ONE and item.is_near(signature, _OWN_CROSSING))
        for item in findings.located
    )


def _is_at_a_hopf_point(findings: Findings, problem: CycleProblem, event: Event) -> bool:
    """Within its error. The parameter stands almost still there, so what a tiny cycle does is noise."""
    origin = nearest_origin(findings, problem, event.point, "hopf")
    return origin is not None and bool(abs(origin.point.u[-1] - event.point.u[-1]) < _ERRORS_APART * event.error)


def _is_a_known_fold(findings: Findings, problem: CycleProblem, event: Event) -> bool:
    """A multiplier that sweeps through vast sizes may seem to cross one a little before the turn."""
    signature, branch = problem.signature(event.point), len(findings.branches)
    return any(
        (item.record.kind, item.record.branch) == ("cycle-fold", branch)
        and item.is_near(signature, _SAME_TURN)
        and abs(item.point.u[-1] - event.point.u[-1]) < event.error + item.record.error
        for item in findings.located
    )


def _is_a_known_pitchfork(findings: Findings, problem: CycleProblem, event: Event) -> bool:
    """A mesh breaks a symmetry slightly, which can show the side of a pitchfork as a fold within its error."""
    signature = problem.signature(event.point)
    known = findings.known("branch-point", signature, _ALONG_A_PITCHFORK)
    if known is None or event.kind not in ("fold", "branch-point"):
        return False
    if event.kind == "branch-point" and known.is_near(signature, _BROKEN_PITCHFORK):
        return True
    doubt = event.error + known.record.error + ROUGH_ERROR * problem.parameter_scales(event.point.u)[0]
    return bool(abs(event.point.u[-1] - known.point.u[-1]) < _ERRORS_APART * doubt)


def without_faint_ends(problem: CycleProblem, path: Path) -> list[Point]:
    """Where a logarithm runs off towards a branch point, a multiplier is too close to one to tell its side."""
    points = path.points
    for stop, end in ((path.start, points[0]), (path.stop, points[-1])):
        if stop.end is MEETS_BRANCH and stop.tip is None:
            reach = _TOO_FAINT * problem.parameter_scales(end.u)[0]
            is_clear = np.array([abs(point.u[-1] - end.u[-1]) > reach for point in points])
            if is_clear.any():
                points = (
                    points[is_clear.argmax() :]
                    if stop is path.start
                    else points[: len(points) - is_clear[::-1].argmax()]
                )
    return points


def is_a_family(problem: CycleProblem, points: list[Point]) -> bool:
    """Whether these are neutral cycles at one value of the parameter, as round a centre. Their turns are noise."""
    values = [point.u[-1] for point in points]
    if np.ptp(values) > _TOO_FAINT * problem.parameter_scales(points[0].u)[0]:
        return False
    return bool(np.median([np.abs(problem.spectrum(point).roots).min(initial=1.0) for point in points]) < CRITICAL)


def is_in_a_tail(problem: CycleProblem, path: Path, event: Event) -> bool:
    """Whether the parameter has all but reached an infinite period, where endlessly many bifurcations may gather."""
    value, reach = event.point.u[-1], HALTED[0] * problem.parameter_scales(event.point.u)[0]
    ends = (path.start, path.points[0]), (path.stop, path.points[-1])
    return any(stop.end.reason == "infinite-period" and abs(last.u[-1] - value) < reach for stop, last in ends)


def undecided(problem: CycleProblem, points: list[Point], stop: Stop) -> int:
    """How many points lie so close to a birth or a merger that a multiplier has not yet left the unit circle."""
    if stop.end.reason not in ("hopf", "period-doubling"):
        return 0
    value = points[0].u[-1]

    def is_decided(point: Point) -> bool:
        spectrum = problem.spectrum(point)
        has_moved = abs(point.u[-1] - value) > _UNMOVED * problem.axes[0].scale(value)
        return bool((np.abs(spectrum.roots.real) > (spectrum.noise if has_moved else _FAINT_NOISE)).all())

    return next((k for k, point in enumerate(points[: len(points) // 2]) if is_decided(point)), 0)


def born_period(origin: Located) -> float:
    return 2 * math.pi / origin.record.omega if origin.record.omega else 2 * float(origin.point.u[-2])
