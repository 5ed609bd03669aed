"""Tells when a run no longer follows the model, as rounding error has taken it to the edge of a range or past it."""

import numpy as np

from vivaxdyn.arrays import Booleans, Floats
from vivaxdyn.continuation.audit.motion import Motion
from vivaxdyn.continuation.audit.starts import Starts
from vivaxdyn.simulation.native.integrator import ATOL
from vivaxdyn.stability.steady import SteadySystem

# Below this, a state is close to the simulator's absolute tolerance, and has no digits left.
_LOST = 1e10 * ATOL


class Rounding:
    """Watches one run from this `initial` state. A state shows from its entry in `visible` on."""

    def __init__(self, system: SteadySystem, value: float, starts: Starts, initial: Floats, visible: Floats) -> None:
        self._system, self._value, self._starts, self._initial, self._visible = system, value, starts, initial, visible
        self._is_lost: Booleans | bool = False

    def spoils(self, motion: Motion) -> bool:
        """Ask of each stretch in turn."""
        return self._is_revived(motion) or self._has_overshot(motion)

    def is_overdue(self, motion: Motion) -> bool:
        """Whether a population that was lost in a trough would be growing by now."""
        slopes = self._system.evaluate(np.append(motion.course.values[:, -1], self._value))[1]
        return bool((self._is_lost & (slopes.diagonal() > 0)).any())

    def _is_revived(self, motion: Motion) -> bool:
        """Whether a population has come back from a trough in which nothing but the simulator's error was left."""
        if self._is_lost is False and min(motion.box[0].tolist()) >= _LOST:
            return False
        is_deep = (motion.box[0] < _LOST) & (self._starts.bounds[0] == 0) & (self._initial > 0)
        if not np.count_nonzero(is_deep | self._is_lost):
            return False
        values = np.abs(motion.course.values.T)
        lost = np.logical_or.accumulate((values < _LOST) & is_deep) | self._is_lost
        self._is_lost = lost[-1]
        return bool((lost & (values > self._visible)).any())

    def _has_overshot(self, motion: Motion) -> bool:
        """Whether a share has passed a ceiling at which its rate vanishes, as x*(1 - x) does at one."""
        ceiling = self._starts.bounds[1]
        is_above = np.count_nonzero(motion.box[1] > ceiling) and not self._starts.is_inside(motion.box)
        if self._system.field.delayed or not is_above:
            return False
        states = motion.course.values.T
        first = states[(states > ceiling).any(axis=1).argmax()]
        return not self._system.evaluate(np.append(np.minimum(first, ceiling), self._value))[0][first > ceiling].any()
