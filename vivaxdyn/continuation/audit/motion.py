"""What one stretch of a simulation does: how far each state swings, and whether it repeats."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vivaxdyn.arrays import Booleans, Floats
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.simulation.native.free_run import Course
from vivaxdyn.stability.angles import Angles

# A state is fading if it is below the first share of its size, and falls to the second share within the stretch.
_FAINT, _FALLEN = 1e-3, 0.5
# A state's changes count against its swing and at most this share of its magnitude.
_LEAST_SWING = 0.1
# In those units: the first and last quarters of a stretch that may repeat agree to the first number. A cycle returns
# to within the second, and has drifted by less than the third over the last half.
_STEADY, _RETURNED, _DRIFT = 0.2, 1e-3, 0.02
# A dying transient passes for a long pattern, unless its return is this much closer than that of any shorter one.
_CLEARLY_CLOSER = 0.03
# A drift is even if the last round foretells it to this share.
_EVENLY = 0.3
_MOST_RETURNS, _LAST_PASSAGES = 64, 3
# Irregular motion is judged by the mean distance between returns, at strides up to the first number. The stretch is
# cut into blocks, which must each hold so many returns.
_STRIDES, _BLOCKS, _SHORTEST_BLOCK = 8, 16, 2
# Its halves scatter alike if they agree to this share, and so many standard errors.
_SAME_SCATTER, _STANDARD_ERRORS = 0.03, 5.0
# Pulses come at round times, where rounding would decide on which side of one a return is read.
_BEFORE_A_SEASON = 0.04142
# An angle goes round and round if it covers so many turns in a stretch.
_ROTATING = 3.0


@dataclass(frozen=True)
class Pattern:
    """The motion repeats after `returns` passages, which take `period` and are over at the time `end`."""

    returns: int
    period: float
    end: float
    drift: float
    #: Whether each round adds about as much to the drift as the last did, as on a torus near a resonance.
    is_creeping: bool


@dataclass(frozen=True)
class Rotation(Course):
    """Each angle that `is_turning` reads as a sine wave over its listed turn, so that the course can repeat."""

    angles: Angles
    is_turning: Booleans

    def at(self, times: Floats) -> Floats:
        states, angles = super().at(times), self.angles
        turns = states @ angles.readings.T
        waves = angles.firsts + (1 + np.sin(2 * np.pi * turns)) / 2
        return np.asarray(states + ((waves - turns) * self.is_turning) @ angles.turns)

    @cached_property
    def values(self) -> Floats:
        return np.ascontiguousarray(self.at(self.times).T)


def wrapped(course: Course, angles: Angles | None) -> Course:
    """Moved by whole turns of any angles."""
    if angles is None:
        return course
    course = replace(course, origins=course.origins + angles.wrapped(course.origins[-1]) - course.origins[-1])
    is_turning = np.ptp(course.origins @ angles.readings.T, axis=0) > _ROTATING
    parts = course.breaks, course.speeds, course.origins, course.shapes
    return Rotation(*parts, angles, is_turning) if is_turning.any() else course


@kernel
def _measure(values: Floats, sizes: Floats, boxes: Floats, last: Floats, is_fading: Booleans) -> bool:
    """Fill the arrays of a `Motion` from states by times, and tell whether it `is_invaded`.

    `boxes` (5, 2, states) has each quarter's box and then that of them all. `last` (2, states) has the last quarter's
    magnitudes and its middle.
    """
    (size, count), is_invaded = values.shape, False
    for k in range(size):
        boxes[4, 0, k], boxes[4, 1, k], low, high = np.inf, -np.inf, 0.0, 0.0
        for quarter in range(4):
            low, high = np.inf, -np.inf
            for time in range(quarter * count // 4, (quarter + 1) * count // 4):
                low, high = min(low, values[k, time]), max(high, values[k, time])
            boxes[quarter, 0, k], boxes[quarter, 1, k] = low, high
            boxes[4, 0, k], boxes[4, 1, k] = min(boxes[4, 0, k], low), max(boxes[4, 1, k], high)
        before, now = max(boxes[0, 1, k], -boxes[0, 0, k]), max(high, -low)
        is_fading[k] = now <= min(_FAINT * sizes[k], _FALLEN * before)
        is_invaded |= before < min(_FAINT * sizes[k], _FALLEN * now)
        last[0, k], last[1, k] = now, 0.0 if is_fading[k] else (low + high) / 2
    return is_invaded


@kernel
def _farthest(box: Floats, state: Floats, units: Floats) -> float:
    """The largest |box - state|/units, for a box (2, states)."""
    distance = 0.0
    for k in range(state.size):
        distance = max(distance, abs(box[0, k] - state[k]) / units[k], abs(box[1, k] - state[k]) / units[k])
    return distance


class Motion:
    """`sizes` are the states' usual magnitudes, and `season` is the forcing period, or zero.

    A return is off by up to `blur` times the time that has passed. A box is two rows, the states'
    lowest values and their highest.
    """

    def __init__(self, course: Course, sizes: Floats, season: float, blur: float = 0.0) -> None:
        self.course, self._season, self._returned = course, season, _RETURNED + blur * course.breaks.item(-1)
        boxes, last = np.empty((5, 2, len(sizes))), np.empty((2, len(sizes)))
        #: The states that are on their way to zero, or there.
        self.is_fading: Booleans = np.empty(len(sizes), dtype=bool)
        #: Whether a state that is too small to show is growing, as an infection does in a trough.
        self.is_invaded = _measure(course.values, sizes, boxes, last, self.is_fading)
        self.early, self.late, self.box, self._boxes = boxes[0], boxes[3], boxes[4], boxes[:4]
        #: Of the last quarter, with zero for a state that is fading.
        self.middle, self._magnitudes = last[1], last[0]

    def distances(self, state: Floats, units: Floats) -> tuple[float, float]:
        """How far it strays from this state in its first quarter, and in its last."""
        return _farthest(self.early, state, units), _farthest(self.late, state, units)

    @cached_property
    def pattern(self) -> Pattern | None:
        if np.count_nonzero(np.abs(self.late - self.early) > _STEADY * self._units):
            return None
        times, places = self._returns
        count = min(_MOST_RETURNS, (len(times) - 1) // 3)
        misses = np.abs(places[-2 : -count - 2 : -1] - places[-1]).max(axis=1) if count > 0 else np.empty(0)
        # The two halves of a doubled cycle may pass the last place together.
        for returns in (np.flatnonzero(misses < self._returned) + 1).tolist():
            miss = misses[returns - 1]
            if any(miss > _CLEARLY_CLOSER * misses[k - 1] for k in range(1, returns) if returns % k == 0):
                continue
            rounds = places[-max(len(places) // 2 // returns, 2) * returns :].reshape(-1, returns, places.shape[1])
            if (drift := float(np.ptp(rounds, axis=0).max())) <= _DRIFT:
                is_creeping = len(rounds) > _STRIDES and abs(drift - (len(rounds) - 1) * miss) < _EVENLY * drift
                return Pattern(
                    returns, float(times[-1] - times[-1 - returns]), float(times[-1]), drift, bool(is_creeping)
                )
        return None

    def returns_after(self, period: float) -> bool:
        """Whether its last passages each take about this long, and end at about the same place."""
        times, places = (values[-_LAST_PASSAGES:] for values in self._returns)
        is_timed = len(times) == _LAST_PASSAGES and (np.abs(np.diff(times) / period - 1) < _DRIFT).all()
        return bool(is_timed and np.ptp(places, axis=0).max() < _STEADY)

    def cycle_box(self, pattern: Pattern) -> Floats:
        first, last = np.searchsorted(self.course.times, [pattern.end - pattern.period, pattern.end])
        values = self.course.values[:, first : last + 1]
        return np.where(self.is_fading, 0.0, [values.min(axis=1), values.max(axis=1)])

    @property
    def passages(self) -> int:
        return len(self._returns[0])

    @cached_property
    def scatter(self) -> float:
        """Of the returns. Zero unless they scatter at every stride, and as widely in both halves."""
        places = self._returns[1]
        length = (len(places) - _STRIDES) // _BLOCKS
        if length < _SHORTEST_BLOCK or self.is_invaded or self._is_shrinking:
            return 0.0
        now = places[: length * _BLOCKS]
        # A cycle that creeps one way, as an invader grows or fades on it, returns as unevenly.
        rises = np.diff(now.reshape(_BLOCKS, length, -1).mean(axis=1), axis=0)
        if (((rises > 0).all(axis=0) | (rises < 0).all(axis=0)) & (np.abs(rises.sum(axis=0)) > _STEADY)).any():
            return 0.0
        gaps = [np.abs(places[k : k + len(now)] - now).max(axis=1) for k in range(1, _STRIDES + 1)]
        scatters = np.reshape(gaps, (_STRIDES, _BLOCKS, length)).mean(axis=2)
        early, late = scatters.reshape(_STRIDES, 2, -1).mean(axis=2).T
        # Differences leave out the trend that is sought.
        error = np.diff(scatters).std(axis=1) * math.sqrt(2 / _BLOCKS)
        is_steady = np.abs(late - early) < _SAME_SCATTER * late + _STANDARD_ERRORS * error
        return float(scatters.mean()) if (is_steady & (scatters[:, -1] > self._returned)).all() else 0.0

    @property
    def keeps_its_swing(self) -> bool:
        """Not so a slow spiral round an equilibrium, whose returns to the section may hardly show its size."""
        early, late = (float(np.ptp(box[:, self._leader])) for box in (self.early, self.late))
        return bool(self._season) or abs(late - early) <= _DRIFT * late

    @property
    def _is_shrinking(self) -> bool:
        """Whether every swing falls from each quarter to the next. Two damped modes can beat for very long."""
        swings = np.ptp(self._boxes, axis=1).T[self._shares > 0]
        return bool((swings[:, 1:] < (1 - _RETURNED) * swings[:, :-1]).all())

    @cached_property
    def _shares(self) -> Floats:
        """Each state's swing, relative to its magnitude."""
        swings = self.box[1] - self.box[0]
        magnitudes = np.maximum(self.box[1], -self.box[0])
        return np.asarray(np.divide(swings, magnitudes, out=np.zeros(len(swings)), where=~self.is_fading))

    @cached_property
    def _leader(self) -> int:
        return int(self._shares.argmax())

    @cached_property
    def _units(self) -> Floats:
        """In a season even a solution that stands still repeats. Any other must do so relative to its own swing."""
        least = _LEAST_SWING if self._season else min(_LEAST_SWING, self._shares.max())
        return np.where(self.is_fading, np.inf, self.box[1] - self.box[0] + least * self._magnitudes + math.ulp(0.0))

    @cached_property
    def _returns(self) -> tuple[Floats, Floats]:
        """The times of the `section`, and a row of numbers of order one for each."""
        times, states = self.section
        if self._season:
            return times, states / self._units
        # With a lag the states are not the whole state, and the time since the last passage speaks for the rest.
        return times[1:], np.column_stack([states[1:] / self._units, np.log(np.diff(times))])

    @cached_property
    def section(self) -> tuple[Floats, Floats]:
        """The times of a Poincaré section, and the states there.

        It is just before each season, or else where the state that swings most rises through its middle.
        """
        course, season = self.course, self._season
        if season:
            last = math.floor(course.breaks[-1] / season)
            times = season * np.arange(max(math.ceil(course.breaks[0] / season), last - len(course.breaks)), last + 1)
            return times[1:], course.at(times[1:] - _BEFORE_A_SEASON * season)
        leader, level = self._leader, self.box[:, self._leader].mean()
        gaps = course.values[leader] - level
        before = np.flatnonzero((gaps[:-1] < 0) & (gaps[1:] >= 0))
        rises = gaps[before + 1] - gaps[before]
        paces = (course.times[before + 1] - course.times[before]) / rises
        times = course.times[before] - gaps[before] * paces
        states = course.at(times)
        # One secant step onto the section.
        left = level - states[:, leader]
        states += ((course.values[:, before + 1] - course.values[:, before]) * (left / rises)).T
        return times + left * paces, states
