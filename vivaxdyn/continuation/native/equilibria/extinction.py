"""The defining systems of an extinct state at which the rates are 0/0: its branch, and the curves that bound it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.continuation.axis import Axis
from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.problem import Point, Spectrum
from vivaxdyn.continuation.native.equilibria.curves import Borders, Curve, ThresholdCurve
from vivaxdyn.continuation.native.equilibria.problem import SteadyProblem
from vivaxdyn.continuation.native.equilibria.scaling import Scaling
from vivaxdyn.stability.extinction import Extinction, FeltExtinction
from vivaxdyn.stability.linearisation import Linearisation
from vivaxdyn.stability.roots import characteristic_roots

# A branch ends this arclength before its ray stops drawing in its neighbours.
_AT_A_TAKEOVER = 1e-3
_TAKEN_OVER = End("state-range", "Beyond it, the states that die out do so in other proportions.")


class ExtinctProblem(SteadyProblem):
    """The branch of an extinct state. One real root, its fate's margin, stands for all those of the dying states."""

    def __init__(self, extinction: Extinction, axes: Sequence[Axis], scaling: Scaling) -> None:
        super().__init__(extinction.survivors, axes, replace(scaling, feeds=None, extinctions=()))
        self.extinction = extinction

    def equations(self, u: Floats, frame: Any) -> tuple[Floats, Floats]:
        return self.extinction.equations(u)

    def analyse(self, point: Point) -> Spectrum:
        own, fate = super().analyse(point), self.extinction.fate(point.u)
        if fate is None:
            return own._replace(stable=False)
        clock = self.clock(fate.linear)
        roots, noise = np.append(own.roots, fate.margin * clock), np.append(own.noise, fate.error * clock)
        return Spectrum(roots, noise, own.stable and fate.margin <= fate.error)

    def ending(self, points: Sequence[Point]) -> End | None:
        """Where another ray takes over, survivors that feel the proportions have a kink or a jump."""
        if isinstance(self.extinction, FeltExtinction):
            before, now = (self.extinction.followed(point.u[self.size :]) for point in points[-2:])
            step = points[-1].length(points[-1].u - points[-2].u)
            if before and now and 0 <= -now.lead * step < _AT_A_TAKEOVER * (now.lead - before.lead):
                return _TAKEN_OVER
        return super().ending(points)

    def linearised(self, u: Floats) -> Linearisation:
        fate = self.extinction.fate(u)
        return fate.linear if fate else super().linearised(u)


class RayCurve(Curve):
    """u = [a ray's states, its growth rate, the two parameters]."""

    KIND = "branch-point"

    def __init__(self, extinction: Extinction, axes: Sequence[Axis], ray: Floats) -> None:
        system, gone = extinction.rays, np.append(extinction.gone, False)
        states = np.abs(ray[: system.size])
        sizes = np.where(gone, np.where(states > 0, states, system.typical), states + system.typical)
        super().__init__(system, axes, Scaling(Scaling.FLOOR * sizes, sizes))
        self.extinction = extinction

    def linearised(self, u: Floats) -> Linearisation:
        return self.extinction.ray(u).linear

    def described(self, u: Floats) -> tuple[dict[str, float], dict[str, float]]:
        system, place = self.extinction.system, np.delete(u, self.size - 1)
        place[: system.size][self.extinction.gone] = 0.0
        return dict(zip(system.field.states, place.tolist(), strict=False)), system.outputs(place)

    def analyse(self, point: Point) -> Spectrum:
        ray, place = self.extinction.ray(point.u), np.delete(point.u, self.size - 1)
        is_calm = (characteristic_roots(self.extinction.survivors.linearised(place)).real < 0).all()
        is_followed = not ray.is_circled and (ray.lead < 0 or isinstance(self, TakeoverCurve))
        return Spectrum(np.empty(0, dtype=complex), np.empty(0), bool(is_calm and is_followed))


class EdgeCurve(RayCurve):
    """Where a ray neither grows nor decays, so that a branch of equilibria leaves the extinct state along it."""

    def first_frame(self, u: Floats) -> Any:
        return None

    def next_frame(self, point: Point) -> Any:
        return None

    def conditions(self, u: Floats, frame: Borders) -> Floats:
        return u[self.size - 1 : self.size]


class TakeoverCurve(RayCurve, ThresholdCurve):
    """Where a decaying ray begins to draw in its neighbours, so that the extinct state gains a basin."""

    def room(self, point: Point) -> Floats:
        return np.append(super().room(point), -point.u[self.size - 1] / self.floors[-1])
