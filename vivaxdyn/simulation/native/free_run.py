"""A run with no end in view, taken so many steps at a time. It needs no time scale, and keeps every step whole."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.codegen.lanes import Lanes, everywhere
from vivaxdyn.codegen.vector import LANES
from vivaxdyn.model.expression import ZERO
from vivaxdyn.model.field import VectorField
from vivaxdyn.simulation.native import run
from vivaxdyn.simulation.native.integrator import ATOL, Integrator
from vivaxdyn.simulation.native.past import PACE, ROUGHNESS, SMOOTH, SPEED, START, segment_parts
from vivaxdyn.simulation.native.program import compiled
from vivaxdyn.simulation.problem import Equations

# One call may carry the run this many times as far as it has come. Only a solution at rest gets there.
_HORIZON = 1e6
# The past is laid a little beyond the longest lag.
_PAST_MARGIN = 1.01
# A lag that moves gets this many times as much. Before that, all is zero.
_ROOM_TO_GROW = 3
_SAMPLES = 6
_SAMPLED, _SAMPLED_LANES = np.arange(_SAMPLES) / _SAMPLES, Lanes(np.arange(LANES) / _SAMPLES)
_LAID = (1 - np.cos(np.pi * np.arange(LANES + 1) / LANES)) / 2


def _powers(fractions: Floats) -> Floats:
    """Fractions by coefficients: a step's increment is f*(a polynomial in 2f - 1)."""
    return np.asarray(fractions[:, None] * np.vander(2 * fractions - 1, LANES, increasing=True))


_FITTING = np.linalg.inv(_powers(_LAID[1:]))


@dataclass(frozen=True)
class Course:
    """Consecutive steps. `breaks` are their ends, `origins` steps by states, and `shapes` adds their coefficients.

    A step that was cut short at a switch has a `speed` below one over its length.
    """

    breaks: Floats
    speeds: Floats
    origins: Floats
    shapes: Floats

    def at(self, times: Floats) -> Floats:
        """Times by states."""
        steps = (np.searchsorted(self.breaks, times, side="right") - 1).clip(0, len(self.speeds) - 1)
        powers = _powers((times - self.breaks[steps]) * self.speeds[steps])
        return np.asarray(self.origins[steps] + (self.shapes[steps] @ powers[:, :, None])[:, :, 0])

    def between(self, start: float, end: float) -> "Course":
        """A copy of the steps that cover this time."""
        first, last = np.searchsorted(self.breaks, start, side="right") - 1, np.searchsorted(self.breaks, end)
        parts = (part[first:last].copy() for part in (self.speeds, self.origins, self.shapes))
        return Course(self.breaks[first : last + 1].copy(), *parts)

    @cached_property
    def times(self) -> Floats:
        """A few in each step, which show every turn of the solution."""
        return np.asarray(self.breaks[:-1, None] + np.diff(self.breaks)[:, None] * _SAMPLED).ravel()

    @cached_property
    def values(self) -> Floats:
        """States by `times`."""
        values = np.empty((self.origins.shape[1], len(self.speeds) * _SAMPLES))
        _sample(self.breaks, self.speeds, self.origins, self.shapes, values)
        return values


@kernel
def _sample(breaks: Floats, speeds: Floats, origins: Floats, shapes: Floats, values: Floats) -> None:
    """Fill the `values` of a `Course` from its other arrays."""
    for step in range(speeds.size):
        fractions = _SAMPLED_LANES * ((breaks[step + 1] - breaks[step]) * speeds[step])
        for state in range(len(values)):
            rise = everywhere(0.0)
            for power in range(LANES - 1, -1, -1):
                rise = rise * (2.0 * fractions - 1.0) + shapes[step, state, power]
            samples = origins[step, state] + fractions * rise
            for k in range(_SAMPLES):
                values[state, step * _SAMPLES + k] = samples[k]


@dataclass(frozen=True)
class Start:
    """The states at t = 0. `past` gives times by states before that, and is smooth on each of so many `pieces`.

    Without one, they have always been the same.
    """

    initial: Floats
    past: Callable[[Floats], Floats] | None = None
    pieces: int = 1


class FreeRun:
    """One run after another of a field without events."""

    def __init__(self, field: VectorField, rtol: float) -> None:
        self._size = len(field.states)
        program = compiled(Equations(field, (ZERO,) * self._size), (), ())
        self._integrator = Integrator(program, rtol, ATOL, None)
        self._memory, self._report = self._integrator.memory, np.zeros((1, run.report_length(self._size)))
        self._ranges = np.repeat([-np.inf, np.inf], self._size)
        self._no_samples = np.full((1, 1), np.inf), np.empty((1, self._size, 1))

    def begin(self, parameters: Floats, start: Start, first_step: float) -> None:
        inputs = np.concatenate([parameters, start.initial, self._ranges])[None]
        self._arrays = inputs, *self._no_samples, self._report
        self._first_step = first_step
        self._integrator.integrate(range(1), 0.0, self._arrays)
        self._memory.set(pace=first_step)
        if (lags := self._memory["lag_count"]) and (longest := max(self._memory["constants"][-lags:].tolist())):
            room = _ROOM_TO_GROW if self._memory["moving"] else 1
            self._lay(start, room * longest, room * start.pieces)

    @property
    def has_failed(self) -> bool:
        return bool(self._report[0, run.STATUS])

    @property
    def has_blown_up(self) -> bool:
        return bool(self._report[0, run.STATUS] == run.BLOWN_UP)

    def take(self, steps: int) -> Course | None:
        """The next steps, of which some may be rejected. None if not one could be taken."""
        first = int(self._memory["newest"])
        until = _HORIZON * (float(self._memory["t"]) + self._first_step)
        self._integrator.take(steps, until, self._arrays)
        ring = self._integrator.ring
        segments = ring.take(np.arange(first, self._memory["newest"] + 1), axis=0, mode="wrap")
        shapes, origins = segment_parts(segments[:-1], self._size)
        return Course(segments[:, START], segments[:-1, SPEED], origins, shapes) if len(segments) > 1 else None

    def _lay(self, start: Start, lag: float, pieces: int) -> None:
        """Store the past as steps that were taken before the present one."""
        self._integrator.make_room(pieces + 2)
        ring, width = self._integrator.ring, _PAST_MARGIN * lag / pieces
        ring[pieces] = ring[0]
        starts = width * np.arange(-pieces, 0)
        shapes, origins = segment_parts(ring[:pieces], self._size)
        origins[:], shapes[:] = start.initial, 0.0
        if start.past:
            values = start.past((starts[:, None] + width * _LAID).ravel()).reshape(pieces, -1, self._size)
            origins[:], shapes[:] = values[:, 0], (_FITTING @ (values[:, 1:] - values[:, :1])).transpose(0, 2, 1)
        for column, entry in ((START, starts), (SPEED, 1 / width), (ROUGHNESS, SMOOTH), (PACE, width)):
            ring[:pieces, column] = entry
        self._memory["cursors"][:] = self._memory["stretch_starts"][:] = 0
        self._memory["stretch_ends"][:] = 1
        # With an event due, the stepper takes stock of the state afresh.
        self._memory.set(newest=pieces, next_event=0.0)
