"""A steady state, and how it moves with the parameters."""

from dataclasses import dataclass

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.codegen.batches import evaluate_rows
from vivaxdyn.model.conservation import conservation_laws
from vivaxdyn.result import Notice
from vivaxdyn.stability.roots import characteristic_roots, rounding_level
from vivaxdyn.stability.steady import SteadySystem

_NEWTON_STEPS = 12


@dataclass(frozen=True)
class Rest:
    """A root of `system`, whose free parameters are all of the model's or none."""

    system: SteadySystem
    state: Floats
    warnings: tuple[Notice, ...] = ()

    def moved(self, parameters: Floats) -> Floats:
        """The same root for each row of nearby parameters; NaN where it is lost."""
        return _newton(self.system, np.tile(self.state, (len(parameters), 1)), parameters)

    def fragile(self) -> set[str]:
        """The parameters whose least change breaks a conserved total, as a birth rate does that equals a death rate."""
        system = self.system
        count = len(system.laws) - len(system.counters)
        if system.free or not count:
            return set()
        return {name for name in system.field.parameters if len(conservation_laws(system.model, [name])) < count}


def is_stable(system: SteadySystem, point: Floats) -> bool:
    """Roots on the imaginary axis count as stable."""
    linear = system.linearised(point)
    if system.size == len(system.laws) and not linear.lags.any():
        return True
    if not np.isfinite(linear.slopes).all():
        return False
    if not system.laws and not linear.lags.size and np.linalg.eigvals(linear.slopes).real.max() < 0:
        return True
    return bool((characteristic_roots(linear).real <= rounding_level(linear)).all())


def _newton(system: SteadySystem, states: Floats, parameters: Floats) -> Floats:
    size = system.size
    for _ in range(_NEWTON_STEPS):
        points = np.hstack([states, parameters]) if system.free else states
        out = evaluate_rows(system.function, 0.0, points, parameters)
        slopes = out[:, size:].reshape(len(out), size, -1)[:, :, :size]
        try:
            steps = np.linalg.solve(slopes, out[:, :size, None])[:, :, 0]
        except np.linalg.LinAlgError:
            break
        states = states - steps
        if not (np.abs(steps) > 1e-9 * np.abs(states) + 1e-14 * np.abs(states).max()).any():
            return states
    return np.full_like(states, np.nan)
