"""First cycles of a branch: from one period of a simulation, or from a period doubling."""

from collections.abc import Callable

import numpy as np

from vivaxdyn.arrays import Booleans, Floats
from vivaxdyn.continuation.native.arclength.problem import Point, length
from vivaxdyn.continuation.native.collocation.mesh import FEWEST_INTERVALS, Mesh
from vivaxdyn.continuation.native.cycles.problem import ONSET, CycleProblem, swing_of

# A solution that has moved further than this arclength from its guess is another one.
_ANOTHER_SOLUTION = 0.2
# A cycle repeats within its period if it does so to this arclength, which is well above a mesh's error.
_REPEATS = 1e-3
# A step that ends within this share of the period from a pin belongs to it.
_AT_A_PIN = 1e-7
# A cycle has collapsed onto an equilibrium if each swing is below this share of the simulated one, or of any
# that a branch starts with. Beside a Hopf point, Newton's method cannot tell a faint spiral from a cycle.
_COLLAPSED = 0.1


def cycle_from(
    problem: CycleProblem,
    states: Callable[[Floats], Floats],
    steps: Floats,
    span: tuple[float, float],
    value: float,
    absent: Booleans,
    pins: tuple[float, ...],
) -> Point | None:
    """`states` gives times by states within the `span` of one period. The ends of the `steps` suggest the mesh."""
    (start, end), seasons = span, problem.seasons
    shares = (steps[(start < steps) & (steps < end)] - start) / (end - start)
    if len(shares) > problem.most_intervals:
        return None
    # The pins must be among the breaks that are divided. The simulation stepped to each of them, but for rounding.
    ends = np.array([0.0, *pins, 1.0])
    breaks = np.union1d(shares[np.abs(shares[:, None] - ends).min(axis=1) > _AT_A_PIN], ends)
    mesh = Mesh(breaks, pins=pins).divided(np.arange(len(breaks)) + FEWEST_INTERVALS * breaks)
    profile = np.where(absent, 0.0, states(start + (end - start) * mesh.times))
    u = np.append(profile, [end - start, value])
    guess = problem.point(u, np.append(np.zeros(len(u) - 1), 1.0), mesh)
    guess = problem.in_frame(guess, problem.next_frame(guess))
    found = problem.fixing(guess.u, guess.frame, -1, value)
    if found is None or guess.length(problem.offset(found, guess.u, guess.frame)) > _ANOTHER_SOLUTION:
        return None
    has_collapsed = (found.outline.high - found.outline.low <= _COLLAPSED * np.ptp(profile, axis=0)).all()
    if not seasons and (has_collapsed or swing_of(found).whole < _COLLAPSED * ONSET):
        return None
    found = problem.settled(found)
    return found if found is None or found.u[-1] == value else problem.fixing(found.u, found.frame, -1, value)


def departure(problem: CycleProblem, point: Point, parts: int) -> float:
    """The arclength by which a cycle differs from one that repeats so many times within its period."""
    profile, mesh = problem.profile(point.u), point.frame
    gaps = (mesh.values(profile, mesh.times + 1 / parts) - profile).ravel() / 2
    return length(gaps, point.weights[:-2])


def repeats_within(problem: CycleProblem, point: Point, returns: int) -> int:
    """How often a cycle repeats within its period. The `returns` of its guess may be shared out unevenly."""
    divisors = (parts for parts in range(returns, 1, -1) if problem.seasons % parts == 0)
    return next((parts for parts in divisors if departure(problem, point, parts) < _REPEATS), 1)


def doubled(problem: CycleProblem, single: Point) -> Point | None:
    """A cycle at a period doubling, taken twice as a solution of `problem`, with the direction of the new branch."""
    double = problem.point(_twice(single.u), _twice(single.tangent), single.frame.twice())
    direction = problem.crossing_direction(double)
    if direction is None:
        return None
    # The new mode changes sign after one of the old periods.
    odd = np.subtract(*direction[:-2].reshape(2, -1))
    return problem.point(double.u, np.concatenate([odd, -odd, [0.0, 0.0]]), double.frame)


def _twice(u: Floats) -> Floats:
    return np.concatenate([u[:-2], u[:-2], [2 * u[-2], u[-1]]])
