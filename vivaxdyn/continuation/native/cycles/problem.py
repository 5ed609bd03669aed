"""The defining system of a branch of periodic solutions, free-running or forced."""

import cmath
import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from vivaxdyn.arrays import Booleans, Floats
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.continuation.axis import Axis
from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.problem import WATCHED_FROM, Iteration, Point, Spectrum, length
from vivaxdyn.continuation.native.arclength.segment import is_upright
from vivaxdyn.continuation.native.arclength.tracing import MEETS_BRANCH
from vivaxdyn.continuation.native.collocation.adaptation import is_adequate, moved, next_mesh
from vivaxdyn.continuation.native.collocation.condensation import Condenser
from vivaxdyn.continuation.native.collocation.crossings import Crossings
from vivaxdyn.continuation.native.collocation.equations import RESIDUAL, Collocation, Linearised
from vivaxdyn.continuation.native.collocation.faces import driving_states, held_states, state_groups
from vivaxdyn.continuation.native.collocation.floquet import Demand, Floquet, periods_in_a_lag, without_laws
from vivaxdyn.continuation.native.collocation.mesh import Mesh
from vivaxdyn.continuation.native.collocation.outline import VANISHED, Outline, Swing, outline, swing
from vivaxdyn.continuation.native.cycles.limits import ASTRAY, excess_over, is_astray, neared_limit, reached_limit
from vivaxdyn.continuation.native.cycles.meshed import MeshedProblem
from vivaxdyn.continuation.native.equilibria.scaling import room_within
from vivaxdyn.errors import ComputationError
from vivaxdyn.stability.steady import SteadySystem

#: The arclength from a Hopf point or a period doubling at which its branch is taken up.
ONSET = 4e-3

SHRINKS = End("hopf", "The cycle shrinks onto an equilibrium.")
HALVES = End("period-doubling", "The cycle merges with one of half its period.")

# A shrinking branch ends at this swing. Nearer to zero, a mesh's error can turn it back.
_LAST_SWING = 3 * ONSET
# A branch is stopped after so many points in a row outside the ranges, with a multiplier above this.
_ASTRAY_POINTS, _VIOLENT = 20, 2e4
# Along a branch, every multiplier down to the first modulus is found. Any down to the second is watched.
FOUND_FROM, _WATCHED_MODULUS = 0.5, 0.1
# The error of one that is only watched, as a share of its distance from the unit circle.
_SLACK = 1e-4
#: A multiplier's modulus cannot be told from one within this.
NOISE = 1e-7
# At a located point, the critical multiplier is this close to the unit circle; an invader's within the second.
CRITICAL, _INVADING = 1e-4, 1e-3
# A state takes no part in a direction if its share, in units of the floors, is below this.
_UNMOVED = 1e-4
# A step covers at most the first share of the way to a swing of zero. A swing that falls to the second share in one
# step belongs to another branch. A step may be the third times as long as a growing swing, or else the fourth.
_TOWARDS_THE_END, _CAPTURED, _FROM_THE_START, _LEAST_LONGEST_STEP = 0.35, 0.1, 2.0, 0.02
# So does a state that falls to this share in one step.
_ONTO_A_FACE = 1e-3
# A cycle whose whole swing is below this many times its odd part is shrinking, not halving.
_MOSTLY_ODD = 1.5
# A logarithm whose peak has sunk to this share of its floor is on its way to a branch point.
_FADED = 1e-9
# The arclength of a swing from which a cycle is well clear of its birth.
_LARGE_SWING = 0.1
# The pace above which a wild cycle is wandering, and not running into a limit.
_WANDERING = 1e-2


class CycleProblem(MeshedProblem):
    """u = [profile, period, parameter], on the mesh that is the point's frame.

    A forced solution spans `seasons` forcing periods. With none, the period is free and an integral fixes the phase,
    as in AUTO (Doedel, Keller and Kernévez 1991, Int. J. Bifurcation and Chaos 1, 745).
    """

    KIND = "cycle"
    RESOLUTION, NO_TURN = 1e-5, 1e-6

    def __init__(
        self,
        system: SteadySystem,
        equations: Collocation,
        axis: Axis,
        floors: Floats,
        seasons: int = 0,
        crossings: Crossings | None = None,
    ) -> None:
        super().__init__([axis])
        self.system, self.equations, self.floors, self.seasons = system, equations, floors, seasons
        self.size, self._condenser, self._floquet = system.size, Condenser(), Floquet(bool(seasons))
        self.crossings, self.most_intervals = crossings, equations.most_intervals
        #: A caller that only wants stable cycles may lower the multiplier at which one is astray.
        self.most_unstable = math.inf
        self._none_held = np.zeros(self.size, dtype=bool)
        self._has_followers = not (seasons or equations.reaches.all())
        self._usual = floors + system.typical
        self._is_non_negative = np.array([name in system.non_negative for name in system.field.states])

    def profile(self, u: Floats) -> Floats:
        return u[:-2].reshape(-1, self.size)

    def weights(self, u: Floats, frame: Mesh) -> Floats:
        return self._outline(u, frame).weights

    def point(self, u: Floats, direction: Floats, frame: Mesh, iterations: int = 0) -> Point:
        shape = self._outline(u, frame)
        if shape.faintest < VANISHED:
            # States that are zero but for rounding error, and stay so, become exactly zero.
            is_zero = (np.maximum(shape.high, -shape.low) < VANISHED * self.floors) & self._is_unmoved(u, direction)
            is_zero[list(frame.logged)] = False
            for values in (self.profile(u), self.profile(direction), shape.low, shape.high):
                values[..., is_zero] = 0.0
        return Point(u, direction / length(direction, shape.weights), shape.weights, frame, iterations, shape)

    def _outline(self, u: Floats, mesh: Mesh) -> Outline:
        shape = outline(mesh, u, self.floors)
        shape.weights[-2], shape.weights[-1] = u.item(-2) ** -2.0, self.parameter_scales(u)[0] ** -2.0
        return shape

    def iteration(self, guess: Floats, frame: Mesh, normal: Floats, *, probe: bool = False) -> Iteration:
        """It moves any pins of the frame in place."""
        return self._iteration(self._outline(guess, frame), frame, normal, probe)

    def iteration_near(self, point: Point, normal: Floats) -> Iteration:
        """With the sizes and the phase of this point, which serve for its neighbours too."""
        return self._iteration(point.outline, point.frame, normal, False)

    def advance(self, base: Point, guess: Floats, normal: Floats) -> Point | None:
        """The base's sizes and phase serve for its neighbour too, if they share their mesh."""
        if self.crossings:
            return super().advance(base, guess, normal)
        return self._converged(self.iteration_near(base, normal), guess, base.frame, False)

    def _iteration(self, shape: Outline, mesh: Mesh, normal: Floats, probe: bool) -> Iteration:
        laws = len(self.system.laws)
        conditions, gaps = np.zeros((laws + 2, len(normal))), np.zeros(laws + 2)
        conditions[0], conditions[-1] = 0.0 if self.seasons else shape.phase, normal
        may_hold = shape.faintest == 0 and not probe
        parameter_scale = shape.weights.item(-1) ** -0.5

        def solve(frame: Mesh, u: Floats) -> tuple[Floats, Floats, float] | None:
            linear = self.equations.linearise(frame, u, shape.sizes)
            if linear is None:
                return None
            if self.seasons:
                period, slope = self.equations.forcing_period(linear)
                conditions[0, -2:], gaps[0] = (1.0, -self.seasons * slope), self.seasons * period - u[-2]
            if laws:
                self._hold_totals(frame, linear, conditions[1:-1], gaps[1:-1])
            if probe:
                linear.forcing[:, RESIDUAL] = np.random.default_rng(0).uniform(0, 1, len(linear.forcing))
            held = held_states(linear, shape, normal) if may_hold else self._none_held
            solved = self._condenser.solve(linear, conditions, gaps, held)
            if solved is None:
                return None
            step, direction, size = solved
            return step, direction, max(size, abs(step.item(-2) / u.item(-2)), abs(step.item(-1)) / parameter_scale)

        if self.crossings and not probe:
            return self.crossings.iteration(solve, mesh, normal, shape.weights)
        return partial(solve, mesh)

    def _is_unmoved(self, u: Floats, direction: Floats) -> Booleans:
        moves = np.abs(self.profile(direction)).max(axis=0) / self.floors
        return np.asarray(moves <= _UNMOVED * (moves.max() + abs(direction[-1]) / self.axes[0].scale(u[-1])))

    def _hold_totals(self, mesh: Mesh, linear: Linearised, conditions: Floats, gaps: Floats) -> None:
        """Each conserved total is imposed on the mean over a period, where a lag's integral is a plain mean too."""
        slopes = linear.slopes()[:, self.size :] * mesh.quadrature[:, None, None]
        conditions[:, :-2] = slopes[:, :, : self.size].transpose(1, 0, 2).reshape(len(gaps), -1)
        conditions[:, -1] = slopes[:, :, -2].sum(axis=0)
        gaps[:] = -mesh.quadrature @ linear.values[:, self.size : self.equations.rows]

    def multipliers(self, point: Point, smallest: float, tolerance: float) -> list[complex]:
        """Largest first, without the trivial one and those of conservation laws."""
        values = self._multipliers(point, self._linearised(point), Demand(smallest, tolerance), None)
        return self._without_laws(point, values)

    def _multipliers(
        self, point: Point, linear: Linearised, demand: Demand, one_sided: Booleans | None
    ) -> list[complex]:
        if (
            self.crossings
            and (across := self.crossings.multipliers(*self._aligned(point)[:2], linear, int(not self.seasons)))
            is not None
        ):
            return across
        groups = state_groups(linear, point.outline)
        return self._floquet.multipliers(linear, demand, groups, one_sided, self.drivers(point))

    def invasion_multipliers(self, point: Point) -> list[complex]:
        """The largest of each group of absent states. A conserved total, which has one all along, is left out."""
        linear = self._linearised(point)
        groups = state_groups(linear, point.outline)[1:]
        return [self._floquet.leading(linear, members) for members in groups if not members[self.system.pivots].any()]

    def drivers(self, point: Point) -> Booleans | None:
        """The states that make the oscillation, which the others only follow. None if that is all of them."""
        return driving_states(self.equations.reaches, point.outline) if self._has_followers else None

    def leads_outside(self, point: Point) -> bool:
        """Whether the oscillation that sets in here belongs to states that sit at zero and cannot go below it."""
        on_edge = (point.outline.high == 0) & self._is_non_negative
        if not on_edge.any():
            return False
        within = self._floquet.multipliers(self._linearised(point), Demand(FOUND_FROM), [~on_edge])
        return all(abs(abs(value) - 1) >= CRITICAL for value in self._without_laws(point, within))

    def is_singular(self, point: Point) -> bool:
        """Absent states that begin to invade make a branch point, even where their swings defeat the usual test."""
        return self.is_invaded(point) or super().is_singular(point)

    def is_invaded(self, point: Point) -> bool:
        return any(abs(value - 1) < _INVADING for value in self.invasion_multipliers(point))

    def analyse(self, point: Point) -> Spectrum:
        return self._watched(point, self._linearised(point))

    def spectrum_in_passing(self, point: Point) -> Spectrum | None:
        return None if self.crossings else self._watched(point, self.equations.latest)

    def _watched(self, point: Point, linear: Linearised) -> Spectrum:
        """A lag of many periods crowds the multipliers towards the unit circle, so their decay is judged over it."""
        periods = periods_in_a_lag(linear)
        demand = Demand(FOUND_FROM ** (1 / periods), slack=_SLACK)
        values = self._multipliers(point, linear, demand, self._is_non_negative)
        return as_spectrum(self._without_laws(point, values), periods)

    def _without_laws(self, point: Point, values: list[complex]) -> list[complex]:
        """Where a large cycle's parameter stands still, as beside a saddle, the mesh's error in a total is blown up."""
        laws = len(self.system.laws)
        return without_laws(values, laws, laws > 1 and is_upright(self, point) and swing_of(point).odd > _LARGE_SWING)

    def _linearised(self, point: Point) -> Linearised:
        linear = self.equations.linearise(*self._aligned(point))
        if linear is None:
            raise ComputationError("The equations have no finite derivative on this cycle.")
        return linear

    def _aligned(self, point: Point) -> tuple[Mesh, Floats, Floats]:
        """The mesh, the cycle and its sizes, for a linearisation."""
        if not self.crossings:
            return point.frame, point.u, point.outline.sizes
        mesh, u = self.crossings.aligned(point.frame, point.u)
        return mesh, u, self._outline(u, mesh).sizes

    def root_kind(self, root: complex) -> str:
        return "flip" if root.imag == 1 else super().root_kind(root)

    def signature(self, point: Point) -> Floats:
        if point.moments is None:
            profile, quadrature = point.frame.states(self.profile(point.u)), point.frame.quadrature
            mean = quadrature @ profile
            point.moments = np.arcsinh(
                np.array([mean, np.sqrt(quadrature @ (profile - mean) ** 2)]) / self.floors
            ).ravel()
        return np.concatenate([point.moments, [math.log(point.u[-2]), *self.parameter_signature(point.u)]])

    def room(self, point: Point) -> Floats:
        """A forced solution stops where its mean leaves the ranges, as an equilibrium does.

        Other cycles go on, until a state that cannot be negative is so throughout.
        """
        if not self.seasons:
            low, high = point.outline.low, point.outline.high
            return np.compress(self._is_non_negative, np.where((low < 0) & (high > 0), high, low + high) / self.floors)
        mean = point.frame.quadrature @ point.frame.states(self.profile(point.u))
        return room_within(self.system.bounds(np.append(mean, point.u[-1])), mean, self.floors)

    def is_outside(self, point: Point) -> bool:
        return (bool(self.seasons) or min(point.outline.high.tolist()) < 0) and super().is_outside(point)

    def moved(self, old: Mesh, new: Mesh, vectors: Floats) -> Floats:
        return (self.crossings.moved if self.crossings else moved)(old, new, vectors)

    def pinned(self, u: Floats, mesh: Mesh, tight: bool) -> Mesh:
        return self.crossings.pinned(mesh, u, tight) if self.crossings else mesh

    def is_adequate(self, point: Point) -> bool:
        return is_adequate(self.equations, point)

    def next_frame(self, point: Point) -> Mesh:
        return next_mesh(self.equations, point)

    def longest_step(self, point: Point) -> float:
        return min(super().longest_step(point), self.longest_for_its_swing(point))

    def longest_for_its_swing(self, point: Point) -> float:
        """Never step through the end, behind which the same cycles would come again, half a period later."""
        if self.seasons % 2:
            return math.inf
        size, _, rate = swing_of(point)
        # Seen from the side the size falls like a square root, and reaches zero in half the linear distance.
        if rate < 0:
            return _TOWARDS_THE_END * (1 + rate**2) * size / -rate
        return max(_FROM_THE_START * size, _LEAST_LONGEST_STEP)

    def continues(self, base: Point, point: Point) -> bool:
        """A cycle on a face, the equilibrium, or the cycle of half the period can capture the corrector."""
        if _has_collapsed(base.outline.low, base.outline.high, point.outline.low, point.outline.high, self.floors):
            return False
        return bool(self.seasons % 2) or swing_of(point).odd > _CAPTURED * swing_of(base).odd

    def is_doubled(self, point: Point) -> bool:
        """Whether it is two rounds of a shorter cycle, as where its branch passes through a period doubling."""
        return not self.seasons % 2 and swing_of(point).odd < ONSET * swing_of(point).whole

    def ending(self, points: Sequence[Point]) -> End | None:
        last = points[-1]
        if not self.seasons % 2:
            size, whole, rate = swing_of(last)
            if size < _LAST_SWING * min(1.0, -2 * rate):
                return SHRINKS if whole < _MOSTLY_ODD * size and not self.seasons else HALVES
        if logged := list(last.frame.logged):
            peaks, earlier = last.outline.high[logged], points[-2].outline.high[logged]
            if ((peaks < _FADED * self.floors[logged]) & (peaks < earlier)).any():
                return MEETS_BRANCH
        recent = points[: -_ASTRAY_POINTS - 1 : -1] if self.equations.sources.size else ()
        if len(recent) == _ASTRAY_POINTS and all(map(self.is_astray, recent)) and self.pace(last) > _WANDERING:
            return ASTRAY
        return reached_limit(self, points, self._usual, self.shaping(last))

    def is_astray(self, point: Point, multiplier: float = _VIOLENT) -> bool:
        """Without a delay, cycles are cheap enough to follow wherever they go."""
        if not self.equations.sources.size:
            return False
        return is_astray(self, point, self._bounds(point), self._usual, min(multiplier, self.most_unstable))

    def is_beyond_the_ranges(self, point: Point) -> bool:
        return bool(excess_over(point, self._bounds(point)).any())

    def _bounds(self, point: Point) -> Floats:
        return self.system.bounds(np.append(point.outline.low, point.u[-1]))

    def last_word(self, points: Sequence[Point]) -> End | None:
        return neared_limit(self, points, self._usual, self.shaping(points[-1]))

    def shaping(self, point: Point) -> Booleans:
        """The states whose orbit must stand still as the period grows without bound."""
        drivers = self.drivers(point)
        return ~self._none_held if drivers is None else drivers


@kernel
def _has_collapsed(low: Floats, high: Floats, new_low: Floats, new_high: Floats, floors: Floats) -> bool:
    """Whether a state with these extremes before a step has all but vanished after it."""
    for k in range(floors.size):
        before = max(high[k], -low[k])
        if max(new_high[k], -new_low[k]) < _ONTO_A_FACE * before and before > VANISHED * floors[k]:
            return True
    return False


def as_spectrum(values: list[complex], periods: float = 1.0) -> Spectrum:
    """A multiplier m becomes log|m| + i*(its angle/pi), so that it crosses the axis as a root does."""
    roots = [
        complex(_level(abs(m)), cmath.phase(m) / math.pi if m.imag else m.real < 0)
        for k, m in enumerate(values)
        if not k or abs(m) > _WATCHED_MODULUS
    ]
    is_stable = not values or abs(values[0]) < 1 + NOISE
    return Spectrum(
        np.array(roots, dtype=complex), _noise(len(roots)), is_stable, depth=WATCHED_FROM / periods, turn=2.0
    )


def _level(modulus: float) -> float:
    """For a small multiplier the logarithm goes on as its tangent, so that one can be followed through zero."""
    return math.log(modulus) if modulus > FOUND_FROM else math.log(FOUND_FROM) + modulus / FOUND_FROM - 1


@cache
def _noise(count: int) -> Floats:
    return np.full(count, NOISE)


def swing_of(point: Point) -> Swing:
    if point.swing is None:
        point.swing = swing(point.frame, point.u, point.tangent, point.outline.factors)
    found: Swing = point.swing
    return found
