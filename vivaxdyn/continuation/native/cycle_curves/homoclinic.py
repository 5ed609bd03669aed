"""The curve of homoclinic orbits, as cycles whose long period is part of their discretisation."""

import math
from collections.abc import Sequence

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.problem import Point, Problem, Spectrum
from vivaxdyn.continuation.native.collocation.mesh import Mesh
from vivaxdyn.continuation.native.cycle_curves.problem import Condition, CycleCurve
from vivaxdyn.continuation.native.cycles.connections import equilibrium_near, gaps, lengthened, stretched, swing_units
from vivaxdyn.continuation.native.cycles.problem import NOISE
from vivaxdyn.errors import ComputationError
from vivaxdyn.stability.roots import characteristic_roots, invasion_roots

# The distance of the orbit's ends from the saddle, as a share of its swing: the least and the most that are kept, and
# the aim. The parameters' error is about its square.
_CLOSEST, _FURTHEST, _AIM = 1e-8, 1e-4, 1e-6
# An orbit is cut to length once it needs only the first share of its period. That grows by at most the second factor
# at once, as it does for a finer frame.
_SHORTEST, _LONGEST = 0.8, 1.3
# A step takes at most this share off the orbit's swing, and the curve ends at the second share of the states' sizes.
_SHRINKING, _SMALLEST = 0.3, 1e-3
# The parameters have halted if they stand still for so many points.
_STANDING_POINTS = 30
# A state is absent from the saddle below this share of its trough on the orbit.
_ABSENT = 1e-6

_AT_A_THRESHOLD = End("saddle-node-on-cycle", "It meets a threshold. Beyond, the cycles end on that curve.")


class HomoclinicCurve(CycleCurve):
    """Each mesh has its `period`, and its ends lie beside the saddle. It is `stable` if the cycles beside it are."""

    KIND = "homoclinic"
    # Beside a threshold the saddle is so weak that the least error in the parameters changes its rate.
    # So a point is solved to this share of the unknowns' scales, and no gradient is used twice.
    LOOSE, REUSED_WITHIN = 1e-9, 0.0

    def condition(self, guess: Point) -> Condition:
        return lambda u: float(u[-3] / guess.u[-3] - 1)

    def along_first(self, point: Point) -> Floats:
        along = np.zeros(len(point.u))
        along[-3] = point.u[-3]
        return along

    def point(self, u: Floats, direction: Floats, frame: Mesh, iterations: int = 0) -> Point:
        frame.period = frame.period or float(u[-3])
        return super().point(u, direction, frame, iterations)

    def signature(self, point: Point) -> Floats:
        return np.array(self.parameter_signature(point.u))

    def saddle(self, point: Point) -> Floats | None:
        """Its states and the first parameter."""
        own = self.on_line(point)
        start = point.frame.states(self.cycles.profile(own.u)[-1])
        rest = equilibrium_near(self.cycles, start, own.u[-1], swing_units(self.cycles, own))
        return None if rest is None else np.append(rest, own.u[-1])

    def analyse(self, point: Point) -> Spectrum:
        """The cycles attract if the saddle has one way out, which is slower than every way in (Shilnikov 1968)."""
        if (saddle := self.saddle(point)) is None:
            raise ComputationError("The homoclinic orbit has lost its saddle.")
        rates = characteristic_roots(self.cycles.system.linearised(saddle), 2).real[:2]
        level = float(rates.sum() / np.abs(rates).sum())
        return Spectrum(np.array([level], dtype=complex), np.array([NOISE]), level < NOISE)

    def moved(self, old: Mesh, new: Mesh, vectors: Floats) -> Floats:
        if math.isclose(new.period or old.period, vectors[0, -3]):
            return super().moved(old, new, vectors)
        return np.column_stack([stretched(old, new, vectors[:, :-1].copy()), vectors[:, -1]])

    def next_frame(self, point: Point) -> Mesh:
        distances, period = gaps(self.cycles, self.on_line(point)), float(point.u[-3])
        mesh = super().next_frame(point)
        mesh.middle = point.frame.middle
        if distances[-1] >= _FURTHEST:
            factor = math.log(_AIM) / math.log(distances[-1]) if distances[-1] < 1 else _LONGEST
            return lengthened(mesh, period, min(factor, _LONGEST) * period)
        # One end may lie far closer to the orbit's fast part than the other.
        first, last = point.frame.times[distances > _CLOSEST][[0, -1]]
        if last - first > _SHORTEST:
            return mesh
        return lengthened(mesh, period, (last - first) * period, (first + last) / 2)

    def finer_frame(self, point: Point) -> Mesh | None:
        if (mesh := super().finer_frame(point)) is None:
            return None
        mesh.middle, period = point.frame.middle, float(point.u[-3])
        return mesh if self._gap(point) < _AIM else lengthened(mesh, period, _LONGEST * period)

    def is_adequate(self, point: Point) -> bool:
        return super().is_adequate(point) and self._gap(point) < _FURTHEST

    def _gap(self, point: Point) -> float:
        return float(gaps(self.cycles, self.on_line(point))[-1])

    def continues(self, base: Point, point: Point) -> bool:
        return self.size(point) > (1 - 2 * _SHRINKING) * self.size(base) and self.saddle(point) is not None

    def longest_step(self, point: Point) -> float:
        rates = point.frame.states(self.cycles.profile(point.u[:-1] + _SMALLEST * point.tangent[:-1]))
        change = abs(self._relative(np.ptp(rates, axis=0), point) / self.size(point) - 1) / _SMALLEST
        return min(Problem.longest_step(self, point), _SHRINKING / (change or math.ulp(1.0)))

    def ending(self, points: Sequence[Point]) -> End | None:
        return _AT_A_THRESHOLD if self._has_lost_its_way_back(points[-1]) else super().ending(points)

    def _has_lost_its_way_back(self, point: Point) -> bool:
        """Whether its saddle is invaded by absent states. All that reaches such a saddle lacks them too."""
        saddle, cycles = self.saddle(point), self.cycles
        if saddle is None:
            return False
        linear = cycles.system.linearised(saddle)
        is_absent = (np.abs(saddle[:-1]) < _ABSENT * point.outline.low) & (cycles.system.bounds(saddle)[0] == 0)
        return bool(is_absent.any() and (invasion_roots(linear.restricted(is_absent))[0].real > 0).any())

    def has_halted(self, points: Sequence[Point], within: float) -> bool:
        """An orbit that nears a second saddle spends its time there at the cost of the first, at the same period."""
        if len(points) > _STANDING_POINTS:
            ends = (self.parameter_signature(points[k].u) for k in (-_STANDING_POINTS, -1))
            if math.dist(*ends) < within:
                return True
        return super().has_halted(points, within)

    def has_shrunk(self, point: Point) -> bool:
        return self.size(point) < _SMALLEST

    def size(self, point: Point) -> float:
        return self._relative(point.outline.high - point.outline.low, point)

    def _relative(self, swings: Floats, point: Point) -> float:
        return float((swings / (np.abs(point.outline.high) + self.cycles.floors)).max())
