"""Fold, Hopf and branch-point curves in two parameters, as minimally augmented systems.

The equilibrium equations gain the condition that the characteristic matrix is singular, measured by a bordered solve
(Govaerts 2000, Numerical Methods for Bifurcations of Dynamical Equilibria). The same code serves ODEs and delays.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from vivaxdyn.arrays import Complexes, Floats, Numbers
from vivaxdyn.continuation.native.arclength.problem import Iteration, Point, Spectrum
from vivaxdyn.continuation.native.equilibria.problem import SteadyProblem
from vivaxdyn.stability.accuracy import root_errors
from vivaxdyn.stability.continuum import Continuum
from vivaxdyn.stability.normal_form import first_lyapunov, invasion_vectors, null_vectors
from vivaxdyn.stability.roots import characteristic_roots
from vivaxdyn.stability.sizes import jitters, uneven_shares

# In units of the unknowns' scales: the step of a difference, and how far from its place a gradient is used again.
_DIFFERENCE, _REUSED_WITHIN = 3e-8, 1e-6
#: On a curve, the other roots suffer from the critical one beside them, as if the slopes were this much less accurate.
_SLACK = 1e3
#: A test function is noise if moving the point by the first share changes it by the second.
_FEW_ROUNDINGS, _NOISY = 1e-14, 0.01
#: A crossing persists if the equations hold to this share of their terms without the slack unknown.
_PERSISTS = 1e-8
#: Those terms are also sized this far off the crossing, in units of the unknowns' scales.
_ASIDE = 1e-6
#: At the first distance from a threshold, in the same units, two roots are equal if they agree to the second share.
_A_LITTLE_WAY, _EQUAL_ROOTS = 1e-5, 1e-4


@dataclass(frozen=True)
class Borders:
    """Near-null vectors, in units of the floors.

    `across` is the direction, in the two parameters, that leads off a branch-point curve.
    """

    left: Complexes
    right: Complexes
    across: tuple[float, float] = (1.0, 0.0)


class Curve(SteadyProblem):
    HAS_FOLDS = False
    # Where the frequency is small, the least error in a point can change the sign of l1.
    LOOSE = 1e-14
    #: How many roots lie on the axis all along the curve.
    CRITICAL_ROOTS = 1

    _gradient: Floats | None = None
    _gradient_place: Floats

    @abstractmethod
    def conditions(self, u: Floats, frame: Borders) -> Floats:
        """What vanishes on the curve, besides the equilibrium equations."""

    def root(self, u: Floats) -> complex:
        return 0j

    def first_frame(self, u: Floats) -> Borders:
        return Borders(*null_vectors(self.characteristic(u)[0]))

    def characteristic(self, u: Floats) -> tuple[Complexes, Complexes]:
        """The characteristic matrix and its derivative in units of the floors, as states may lie many decades apart."""
        matrix, slope = self.system.linearised(self.place(u)).characteristic(self.root(u))
        ratios = self.floors / self.floors[:, None]
        return matrix * ratios, slope * ratios

    def next_frame(self, point: Point) -> Borders:
        _, left, right, _ = self.bordered(point.u, point.frame)
        return Borders(left / np.linalg.norm(left), right / np.linalg.norm(right))

    def bordered(self, u: Floats, frame: Borders) -> tuple[complex, Numbers, Numbers, Complexes]:
        """The measure of singularity, the left and right null vectors, and the characteristic matrix's derivative."""
        size = self.size
        matrix = np.zeros((size + 1, size + 1), dtype=complex)
        matrix[:size, :size], slope = self.characteristic(u)
        matrix[:size, size], matrix[size, :size] = frame.left.conj(), frame.right.conj()
        inverse: Numbers
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:
            inverse = np.full_like(matrix, np.nan)
        return inverse[size, size], inverse[size, :size], inverse[:size, size], slope

    def iteration(self, guess: Floats, frame: Borders, normal: Floats, *, probe: bool = False) -> Iteration:
        self._gradient = None
        return super().iteration(guess, frame, normal, probe=probe)

    def equations(self, u: Floats, frame: Borders) -> tuple[Floats, Floats]:
        """The conditions' gradient only steers the iteration, so differences suffice, and it is reused close by."""
        residual, slopes = self.system.evaluate(self.place(u))
        values, scales = self.conditions(u, frame), self.scales(u)
        if self._gradient is None or np.abs((u - self._gradient_place) / scales).max() > _REUSED_WITHIN:
            steps = _DIFFERENCE * scales
            self._gradient = (np.array([self.conditions(u + row, frame) for row in np.diag(steps)]) - values).T / steps
            self._gradient_place = u
        matrix = np.zeros((self.size + len(values), len(u)))
        matrix[: self.size, : self.size], matrix[: self.size, -2:] = slopes[:, : self.size], slopes[:, -2:]
        matrix[self.size :] = self._gradient
        return np.concatenate([residual, values]), matrix

    def tests(self, point: Point) -> list[float]:
        return []

    def is_noise(self, point: Point, k: int) -> bool:
        """Judged by moving the point a few roundings, as no formula sees cancellation within the model's own rates."""
        value = self.spectrum(point).tests[k]
        moved = (replace(point, u=point.u * (1 + _FEW_ROUNDINGS * jitter)) for jitter in jitters(len(point.u)))
        return not all(abs(self.tests(other)[k] - value) < _NOISY * abs(value) for other in moved)

    def analyse(self, point: Point) -> Spectrum:
        linear, critical = self.system.linearised(self.place(point.u)), self.root(point.u)
        roots, stable = self.watched_roots(point.u, linear)
        for root in [critical, critical.conjugate()][: min(self.CRITICAL_ROOTS, len(roots))]:
            roots = np.delete(roots, np.abs(roots - root).argmin())
        clock, noise = self.clock(linear), root_errors(self.system, self.place(point.u), linear, roots, _SLACK)
        stable = stable and bool((roots.real <= noise).all())
        # A second real root beside the curve's own is ill-conditioned, so a test function watches for it instead.
        watched = (roots.imag != 0) | bool(critical)
        return Spectrum(roots[watched] * complex(clock), noise[watched] * clock, stable, tuple(self.tests(point)))


class FoldCurve(Curve):
    KIND = "fold"
    TESTS = ("cusp", "bogdanov-takens")

    def conditions(self, u: Floats, frame: Borders) -> Floats:
        return np.array([self.bordered(u, frame)[0].real])

    def tests(self, point: Point) -> list[float]:
        _, left, right, slope = self.bordered(point.u, point.frame)
        row, column = left.real / np.linalg.norm(left), right.real / np.linalg.norm(right)
        curvature = self.system.curvature(point.u, column * self.floors) / self.floors
        return [float(row @ curvature), float(row @ slope.real @ column)]


class HopfCurve(Curve):
    """u = [states, omega, the two parameters]. The curve stops where omega reaches zero."""

    KIND = "hopf"
    TESTS = ("bautin",)
    CRITICAL_ROOTS = 2

    #: The size of omega below which its changes count absolutely.
    omega_floor = 1.0

    def root(self, u: Floats) -> complex:
        return 1j * float(u[self.size])

    def place(self, u: Floats) -> Floats:
        return np.concatenate([u[: self.size], u[-2:]])

    def scales(self, u: Floats) -> Floats:
        omega = abs(u[self.size]) + self.omega_floor
        return np.insert(super().scales(u), self.size, omega)

    def signature(self, point: Point) -> Floats:
        return np.append(super().signature(point), np.arcsinh(point.u[self.size] / self.omega_floor))

    def room(self, point: Point) -> Floats:
        return np.append(super().room(point), point.u[self.size] / self.omega_floor)

    def conditions(self, u: Floats, frame: Borders) -> Floats:
        singularity = self.bordered(u, frame)[0]
        return np.array([singularity.real, singularity.imag])

    def tests(self, point: Point) -> list[float]:
        """omega^2 * l1, which stays finite towards a Bogdanov-Takens point; NaN where it is not defined."""
        omega = float(point.u[self.size])
        l1, noise = first_lyapunov(self.system, self.place(point.u), omega) if omega > 0 else (np.nan, 0.0)
        return [omega**2 * l1 if noise > 0 else np.nan]


class ThresholdCurve(Curve):
    """Where states that are zero begin to invade. They stay exactly zero, which leaves a regular system."""

    KIND = "branch-point"
    TESTS = ("direction-change",)

    def conditions(self, u: Floats, frame: Borders) -> Floats:
        return np.array([self.bordered(u, frame)[0].real])

    def tests(self, point: Point) -> list[float]:
        """Castillo-Chavez and Song's a; NaN unless endemic states branch off a disease-free one."""
        _, left, right, _ = self.bordered(point.u, point.frame)
        null = left / self.floors, right * self.floors
        vectors = None if isinstance(self.system, Continuum) else invasion_vectors(self.system, point.u, null)
        return [float(vectors[0] @ self.system.curvature(point.u, vectors[1])) if vectors else np.nan]


class SharedThreshold(Curve):
    """Where equal strains invade together. A bordered matrix is singular at a multiple root, so that is read."""

    KIND = "branch-point"

    def conditions(self, u: Floats, frame: Borders) -> Floats:
        return self._nearest_roots(u)[:1].real

    def next_frame(self, point: Point) -> Borders:
        frame: Borders = point.frame
        return frame

    def is_double(self, u: Floats) -> bool:
        """Whether the root that is zero here is still double a little way off."""
        off = u + np.append(np.zeros(self.size), _A_LITTLE_WAY * self.scales(u)[-2:] * uneven_shares(2))
        roots = self._nearest_roots(off)
        return len(roots) > 1 and abs(roots[0] - roots[1]) < _EQUAL_ROOTS * abs(roots[0])

    def _nearest_roots(self, u: Floats) -> Complexes:
        roots = characteristic_roots(self.system.linearised(u), 2)
        return roots[np.abs(roots).argsort()]


class CrossingCurve(Curve):
    """Any other branch point, by an unfolding along the left null vector, as in MatCont's branch point locator.

    Its slack unknown stays zero only if a symmetry or an invariant set makes the crossing persist.
    """

    KIND = "branch-point"

    def next_frame(self, point: Point) -> Borders:
        scales = np.array(self.parameter_scales(point.u))
        along = point.tangent[-2:] / scales
        across = np.array([along[1], -along[0]]) / np.hypot(*along) * scales
        return replace(super().next_frame(point), across=tuple(across))

    def conditions(self, u: Floats, frame: Borders) -> Floats:
        singularity, left, _, _ = self.bordered(u, frame)
        return np.array([singularity.real, left.real / self.floors @ self.system.evaluate(u)[1][:, -2:] @ frame.across])

    def equations(self, u: Floats, frame: Borders) -> tuple[Floats, Floats]:
        residual, matrix = super().equations(u, frame)
        return residual, np.column_stack([matrix, np.append(frame.left.real * self.floors, [0.0, 0.0])])

    def settled(self, point: Point) -> Point | None:
        residual, slopes = self.system.evaluate(point.u)
        # At the crossing the slopes vanish, so the terms are sized a little way off it.
        scales = self.scales(point.u)
        aside = self.system.evaluate(point.u + _ASIDE * scales * uneven_shares(len(scales)))[1]
        terms = np.fmax(np.abs(slopes), np.abs(aside)) @ scales
        return point if (np.abs(residual) <= _PERSISTS * terms).all() else None
