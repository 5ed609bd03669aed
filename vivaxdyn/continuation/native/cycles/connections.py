"""Tells what a cycle turns into as its period diverges, and locates that point.

A homoclinic orbit is taken as a cycle of a fixed, long period. The parameter's error falls exponentially with that
period (Beyn 1990, IMA J. Numer. Anal. 10, 379), which is lengthened until the parameter stops moving.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.events import Event
from vivaxdyn.continuation.native.arclength.problem import Point
from vivaxdyn.continuation.native.arclength.segment import ROUGH_ERROR
from vivaxdyn.continuation.native.collocation.adaptation import MOST_STEPS
from vivaxdyn.continuation.native.collocation.mesh import FEWEST_INTERVALS, Mesh
from vivaxdyn.continuation.native.cycles.limits import HALTED, shorter
from vivaxdyn.continuation.native.cycles.problem import CycleProblem
from vivaxdyn.continuation.native.findings import Located

# As shares of the orbit's swing: it visits an equilibrium within the first distance, and Newton's method has found one
# at a step below the second. A period is long enough once the orbit's two ends are within the third.
_VISITS, _CONVERGED, _LONG_ENOUGH = 0.05, 1e-10, 1e-6
# The orbit lingers where its speed is below the first share of the greatest, and the second in swings a period.
_SLOW, _LINGERING = 1e-2, 1.0
_NEWTON_STEPS, _MOST_LENGTHENINGS, _TRIAL_LENGTHENINGS, _LONGER = 30, 12, 2, 1.3
# An orbit closes in on an equilibrium if its distance falls to this share as the period grows by a third.
_CLOSING_IN = 0.8
# If the parameter falls as slowly as 1/period, the rest of its way is three times its change since a `shorter` cycle.
# Logarithms in that law can stretch it to the second number.
_REST_OF_THE_WAY, _LONGEST_WAY = 4.0, 20.0


class FreeCycles(CycleProblem):
    """Of a smooth model without forcing. Their period's divergence is put to the test."""

    def ending(self, points: Sequence[Point]) -> End | None:
        end = super().ending(points)
        if end is None or end.reason != "infinite-period":
            return end
        # A parameter that has stopped to the last digits needs no test.
        moved = abs(points[-1].u[-1] - (shorter(reversed(points), points[-1].u[-2]) or points[0]).u[-1])
        is_sure = moved < self.PRECISION * self.parameter_scales(points[-1].u)[0]
        return end if is_sure or _has_halted_for_good(self, points[-1]) else None


class LongCycles(CycleProblem):
    """Cycles that stand for connecting orbits. Time is added where they rest, which pins and logarithms do not."""

    @classmethod
    def of(cls, problem: CycleProblem) -> "LongCycles":
        return cls(problem.system, problem.equations, problem.axes[0], problem.floors)

    def next_frame(self, point: Point) -> Mesh:
        mesh = super().next_frame(point)
        if not mesh.logged:
            return mesh
        plain = Mesh(mesh.breaks, mesh.degree)
        plain.period = mesh.period
        return plain

    def solved_again(self, guess: Point, held: int | None = None) -> Point | None:
        """Always at the same period."""
        return self.fixing(guess.u, guess.frame, -2, guess.u[-2])


def connection(
    problem: CycleProblem, points: Sequence[Point], located: Sequence[Located]
) -> tuple[Event, Floats | None] | None:
    """The end of these points, and the equilibrium there as [states, parameter] if it is just one.

    `located` are the special points of the equilibria.
    None if the orbit lingers at no equilibrium, as when a rate falls to zero.
    """
    last, units = points[-1], swing_units(problem, points[-1])
    earlier = shorter(reversed(points), last.u[-2]) or points[0]
    slow, change = _slow_states(problem, last), abs(last.u[-1] - earlier.u[-1])
    rests: list[Floats] = []
    for state in slow:
        rest = equilibrium_near(problem, state, last.u[-1], units)
        rest = _corner_near(problem, state, last.u[-1], units) if rest is None else rest
        if rest is not None and all(_distance(rest, other, units) > _VISITS for other in rests):
            rests.append(rest)
    if len(rests) > 1:
        rests = [rest for rest in rests if _closes_in(problem, earlier, last, rest, units)] or rests
    scale = problem.parameter_scales(last.u)[0]
    event = Event("heteroclinic", last, _REST_OF_THE_WAY * change + ROUGH_ERROR * scale)
    if len(rests) == 1:
        event = _located(LongCycles.of(problem), Event("homoclinic", centred(problem, last), event.error))
    # An orbit is as slow at a threshold as at a fold: outbreaks come ever more seldom as R0 falls to one.
    is_possible = {"fold": len(rests) < len(slow), "branch-point": len(slow) == 1}
    reach = max(_LONGEST_WAY * min(change, event.error), HALTED[0] * scale)
    gaps = {
        item: abs(item.point.u[-1] - event.point.u[-1])
        for item in located
        if is_possible.get(item.record.kind) and any(_distance(x, item.point.u[:-1], units) < _VISITS for x in slow)
    }
    if min(gaps.values(), default=np.inf) < reach:
        return _through(problem, last, min(gaps, key=gaps.__getitem__), event)
    if len(rests) != 1:
        return (event, None) if rests else None
    rest = equilibrium_near(problem, rests[0], event.point.u[-1], units)
    return event, np.append(rests[0] if rest is None else rest, event.point.u[-1])


def touches_a_rest(problem: CycleProblem, point: Point) -> bool:
    """Whether a cycle comes so near to an equilibrium that its parameters are all but those of a connecting orbit."""
    units = swing_units(problem, point)
    rests = (equilibrium_near(problem, state, point.u[-1], units) for state in _slow_states(problem, point))
    return any(rest is not None and _nearest(problem, point, rest, units) ** 2 < _LONG_ENOUGH for rest in rests)


def _has_halted_for_good(problem: CycleProblem, last: Point) -> bool:
    """Whether the parameter stays put at a far longer period. After a canard it may only have paused."""
    *_, longer = last, *islice(_ever_longer(LongCycles.of(problem), centred(problem, last)), _TRIAL_LENGTHENINGS)
    return bool(abs(longer.u[-1] - last.u[-1]) < _LONGEST_WAY * HALTED[0] * problem.parameter_scales(last.u)[0])


def _closes_in(problem: CycleProblem, earlier: Point, last: Point, rest: Floats, units: Floats) -> bool:
    """A canard may pass an equilibrium closely and slowly, but no more so as its period grows."""
    return _nearest(problem, last, rest, units) < _CLOSING_IN * _nearest(problem, earlier, rest, units) + _LONG_ENOUGH


def _nearest(problem: CycleProblem, point: Point, state: Floats, units: Floats) -> float:
    return float(np.abs((point.frame.states(problem.profile(point.u)) - state) / units).max(axis=1).min())


def _through(problem: CycleProblem, last: Point, ghost: Located, estimate: Event) -> tuple[Event, Floats]:
    """The end at a fold, or beside a threshold. It is off that by about the depth of the orbit's trough."""
    place, error = ghost.point.u, ghost.record.error
    if ghost.record.kind == "branch-point":
        depth = _nearest(problem, last, place[:-1], swing_units(problem, last))
        offset = abs(estimate.point.u[-1] - place[-1]) + estimate.error
        error += min(offset, depth * problem.parameter_scales(last.u)[0])
    tip = problem.point(np.append(last.u[:-1], place[-1]), last.tangent, last.frame)
    return Event("saddle-node-on-cycle", tip, error), place


def _ever_longer(problem: LongCycles, point: Point) -> Iterator[Point]:
    """Until one cannot be solved for."""
    point = problem.in_frame(point, Mesh(point.frame.breaks, point.frame.degree))
    while True:
        mesh = lengthened(point.frame, point.u[-2], _LONGER * point.u[-2])
        u = stretched(point.frame, mesh, point.u[None])[0]
        rough = problem.fixing(u, mesh, -2, u[-2])
        if rough is None or (longer := problem.settled(rough)) is None:
            return
        yield (point := longer)


def _located(problem: LongCycles, event: Event) -> Event:
    point, error = problem.in_frame(event.point, Mesh(event.point.frame.breaks, event.point.frame.degree)), event.error
    for longer in islice(_ever_longer(problem, point), _MOST_LENGTHENINGS):
        point, error = longer, abs(longer.u[-1] - point.u[-1])
        if gaps(problem, point)[-1] < _LONG_ENOUGH:
            break
    guess = problem.in_frame(point, point.frame.halved())
    if finer := problem.fixing(guess.u, guess.frame, -2, point.u[-2]):
        point, error = finer, error + abs(finer.u[-1] - point.u[-1])
    return Event(event.kind, point, error)


def centred(problem: CycleProblem, point: Point) -> Point:
    """The same cycle, starting at the break that is furthest in time from its fast part."""
    mesh: Mesh = point.frame
    first = int(_speeds(problem, point).argmin()) + 1
    breaks = np.concatenate([[0.0], np.cumsum(np.roll(mesh.widths, -first))])
    turned = Mesh(breaks / breaks[-1], mesh.degree, logged=mesh.logged)
    u, tangent = (
        np.append(np.roll(problem.profile(v), -first * mesh.degree, 0), v[-2:]) for v in (point.u, point.tangent)
    )
    return problem.point(u, tangent, turned)


def lengthened(mesh: Mesh, period: float, new_period: float, middle: float = 0.5) -> Mesh:
    """With the same breaks in time from this share of the old period, and time added or removed at both ends."""
    inner = 0.5 + (mesh.breaks - middle) * period / new_period
    width = min(max(mesh.widths[0], mesh.widths[-1]) * period / new_period, 1 / FEWEST_INTERVALS)
    margins = np.gradient(inner) / 4
    inner = inner[(inner > margins) & (inner < 1 - margins)]
    head, tail = (np.linspace(a, b, 1 + int(np.ceil((b - a) / width))) for a, b in ((0, inner[0]), (inner[-1], 1)))
    longer = Mesh(np.concatenate([head[:-1], inner, tail[1:]]), mesh.degree)
    # It is due to be fitted afresh, or it would grow with the period.
    longer.period, longer.steps = new_period, MOST_STEPS
    longer.middle = mesh.middle + (middle - 0.5) * period
    return longer


def stretched(old: Mesh, new: Mesh, vectors: Floats) -> Floats:
    """Rows of [profile, period, parameter] on a `lengthened` mesh. The orbit rests in any time that is added."""
    times = (new.times - 0.5) * new.period + new.middle - old.middle
    found = old.resampled(vectors, (0.5 + times / vectors[0, -2]).clip(0, 1))
    found[0, -2] = new.period
    return found


def gaps(problem: CycleProblem, point: Point) -> Floats:
    """How far each node is from the equilibrium at the orbit's ends, as a share of its swing. Infinite without one."""
    units, states = swing_units(problem, point), point.frame.states(problem.profile(point.u))
    rest = equilibrium_near(problem, states[-1], point.u[-1], units)
    return np.full(len(states), np.inf) if rest is None else np.abs((states - rest) / units).max(axis=1)


def swing_units(problem: CycleProblem, point: Point) -> Floats:
    """Each state's swing. One that hardly moves is measured as if it moved as much as the others, for its size.

    One that only follows has no say, as it may be far too slow to come to rest with them.
    """
    swings, sizes = point.outline.high - point.outline.low, np.abs(point.outline.high) + problem.floors
    return np.where(problem.shaping(point), np.maximum(swings, _VISITS * sizes * (swings / sizes).max()), np.inf)


def equilibrium_near(problem: CycleProblem, state: Floats, value: float, units: Floats) -> Floats | None:
    point = np.append(state, value)
    for _ in range(_NEWTON_STEPS):
        residual, slopes = problem.system.evaluate(point)
        try:
            step = np.linalg.solve(slopes[:, :-1], residual)
        except np.linalg.LinAlgError:
            return None
        point[:-1] -= step
        if not _distance(point[:-1], state, units) < _VISITS:
            return None
        if np.abs(step / units).max() < _CONVERGED:
            return point[:-1]
    return None


def _corner_near(problem: CycleProblem, state: Floats, value: float, units: Floats) -> Floats | None:
    """The equilibrium with the faint states at zero, if that is one. Newton's method may find no slope there."""
    corner = np.where(np.abs(state) < _VISITS * units, 0.0, state)
    return None if problem.system.evaluate(np.append(corner, value))[0].any() else corner


def _speeds(problem: CycleProblem, point: Point) -> Floats:
    """At the end of each interval, from the chord of its last step, which is free of the rates' stiffness."""
    mesh: Mesh = point.frame
    states = mesh.states(problem.profile(point.u)).reshape(mesh.intervals, mesh.degree, -1)
    chords = np.abs((states[:, -1] - states[:, -3]) / swing_units(problem, point)).max(axis=1)
    return np.asarray(chords / (mesh.widths * (1 - mesh.rule.nodes[-3])))


def _slow_states(problem: CycleProblem, point: Point) -> list[Floats]:
    """The slowest state of each stretch in which the orbit lingers."""
    speeds, mesh = _speeds(problem, point), point.frame
    states, units = mesh.states(problem.profile(point.u))[mesh.degree - 1 :: mesh.degree], swing_units(problem, point)
    is_slow = speeds <= np.minimum(np.roll(speeds, 1), np.roll(speeds, -1))
    is_slow &= speeds < min(_SLOW * speeds.max(), _LINGERING)
    found: list[Floats] = []
    for k in sorted(np.flatnonzero(is_slow), key=speeds.__getitem__):
        if all(_distance(states[k], other, units) > _VISITS for other in found):
            found.append(states[k])
    return found


def _distance(state: Floats, other: Floats, units: Floats) -> float:
    return float(np.abs((state - other) / units).max())
