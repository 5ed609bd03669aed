"""Finds where a run all but repeats itself. A cycle lies close by, which may be stable only at other values.

The method of close returns: Auerbach, Cvitanović, Eckmann, Gunaratne and Procaccia 1987, Phys. Rev. Lett. 58, 2387.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vivaxdyn.arrays import Booleans, Floats
from vivaxdyn.continuation.audit.motion import Motion
from vivaxdyn.simulation.native.free_run import Course

# A return is close if it misses by less than this share of the nearest miss on the way, or of the states' swings.
_CLOSE = 0.3
# A run that comes within this share of the states' swings on the way is on a shorter cycle.
_SAME_PLACE = 1e-2
# A state's swing counts as at least this share of its magnitude.
_LEAST_SWING = 1e-2


@dataclass(frozen=True, eq=False)
class CloseReturn:
    """The `course` covers the `span` of so many `returns`. `miss` is relative to the nearest miss on the way."""

    returns: int
    miss: float
    span: tuple[float, float]
    course: Course
    box: Floats
    absent: Booleans


def close_returns(motion: Motion, longest: int) -> Iterator[CloseReturn]:
    """The closest for each number of returns."""
    times, states = motion.section
    places = _places(states, motion)
    nearest = np.ones(len(places))
    for count in range(1, min(longest + 1, len(places))):
        misses, nearest = np.abs(places[count:] - places[:-count]).max(axis=1, initial=0.0), nearest[:-1]
        shares = np.where(nearest > _SAME_PLACE, misses / nearest, np.inf)
        if shares[best := shares.argmin()] < _CLOSE:
            span = times.item(best), times.item(best + count)
            course = motion.course.between(*span)
            box = np.where(motion.is_fading, 0.0, [course.values.min(axis=1), course.values.max(axis=1)])
            yield CloseReturn(count, float(shares[best]), span, course, box, motion.is_fading)
        nearest = np.minimum(nearest, misses)


def _places(states: Floats, motion: Motion) -> Floats:
    """A population is read by its logarithm, as the depth of its trough sets the time to the next outbreak."""
    rows, is_positive = np.vstack([motion.box, states])[:, ~motion.is_fading], motion.box[0, ~motion.is_fading] > 0
    rows = np.where(is_positive, np.log(np.abs(rows)), rows / np.abs(rows[:2]).max(axis=0))
    return np.asarray(rows[2:] / (rows[1] - rows[0] + _LEAST_SWING))
