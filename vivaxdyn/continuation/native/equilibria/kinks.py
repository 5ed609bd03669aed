"""Curves on which an equilibrium lies on a kink of a rate, as where treatment reaches its capacity.

The Jacobian jumps there, so a branch can fold or lose its stability with no root on the axis (di Bernardo, Budd,
Champneys and Kowalczyk 2008, Piecewise-smooth Dynamical Systems, chapter 5).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.codegen.machine import compile_function
from vivaxdyn.continuation.axis import Axis
from vivaxdyn.continuation.native.arclength.problem import Point, Spectrum
from vivaxdyn.continuation.native.equilibria.curves import Curve
from vivaxdyn.continuation.native.equilibria.scaling import Scaling
from vivaxdyn.model.calculus import jacobian
from vivaxdyn.model.expression import Expr, names_in
from vivaxdyn.model.field import without_lags
from vivaxdyn.model.switches import Switches, level_of
from vivaxdyn.stability.steady import SteadySystem

# A point is on a kink if the terms of its level cancel to this share. Those of max(I, 0) never do.
_ON_THE_KINK = 1e-3


class KinkCurve(Curve):
    """Where this `level` is zero. On it, Newton's step is the same with the slopes of either side."""

    KIND = "kink"

    def __init__(self, system: SteadySystem, axes: Sequence[Axis], scaling: Scaling, level: Expr) -> None:
        super().__init__(system, axes, scaling)
        parts = [level, *jacobian([level], system.unknowns)]
        self._level = compile_function(parts, system.unknowns, system.field.parameters)

    def holds(self, u: Floats) -> bool:
        level, slopes = np.split(self._level(0.0, u, self.system.parameters), [1])
        return bool(abs(level[0]) < _ON_THE_KINK * np.abs(slopes * u).sum())

    def conditions(self, u: Floats, frame: Any) -> Floats:
        return self._level(0.0, u, self.system.parameters)[:1]

    def first_frame(self, u: Floats) -> Any:
        return None

    def next_frame(self, point: Point) -> Any:
        return None

    def analyse(self, point: Point) -> Spectrum:
        """Each side has roots of its own, so the curve has none."""
        return Spectrum(np.empty(0, dtype=complex), np.empty(0), True)


def kink_curves(system: SteadySystem, axes: Sequence[Axis], scaling: Scaling) -> list[KinkCurve]:
    """One for each min, max and abs of the model's own that reads a state."""
    rates, parameters = without_lags(system.view.field.rates), system.field.parameters
    jumps = Switches.of(rates, parameters, kinks=False).triggered
    kinks = (
        step for step in Switches.of(rates, parameters).triggered if step not in jumps and "t" not in names_in(step)
    )
    return [KinkCurve(system, axes, scaling, level_of(step)) for step in kinks]
