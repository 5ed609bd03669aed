"""The measurements of one cycle that steer its continuation, all taken in a single compiled pass."""

from typing import Any, NamedTuple

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.continuation.native.mesh import Mesh, combine, locate

_PHASES = 24


class Outline(NamedTuple):
    """Of u = [profile, period, parameter]. The vectors of u's length are zero at the last two places.

    - `low` and `high`: each state's extremes at the nodes.
    - `sizes`: each state's magnitude in each interval. One that keeps its sign is followed into its trough.
    - `errors`: each interval's error, relative to each state's size there, or to its swing if that is smaller.
    - `weights`: the metric, a mean square relative to each state's own.
    - `phase`: the normal of the plane that fixes the phase.
    - `odd`: the size of the part of the profile that changes sign in half a period, and then that of the whole swing.
      The odd part vanishes both at a Hopf point and where a doubled cycle joins the one that it came from.
    - `odd_gradient`: the gradient of the odd part's size, times that size.
    """

    low: Floats
    high: Floats
    sizes: Floats
    errors: Floats
    weights: Floats
    phase: Floats
    odd: Floats
    odd_gradient: Floats


def outline(mesh: Mesh, u: Floats, floors: Floats) -> Outline:
    size, rule, length = len(floors), mesh.rule, len(u)
    shapes: tuple[Any, ...] = (size, size, (mesh.intervals, size), mesh.intervals, length, length, 2, length)
    found = Outline(*map(np.zeros, shapes))
    profile, is_logged = u[:-2].reshape(-1, size), np.zeros(size)
    if mesh.logged:
        is_logged[list(mesh.logged)] = 1.0
    _measure(mesh.breaks, rule.derivative, rule.quadrature, profile, floors, is_logged, *found[:6])
    _measure_odd(
        mesh.breaks,
        rule.nodes,
        rule.barycentric,
        profile,
        found.weights,
        np.empty((2, len(rule.nodes))),
        *found[6:],
        rule.quadrature[-1],
    )
    for index in np.searchsorted(mesh.breaks, mesh.pins) if mesh.pins else ():
        # At a pin the jump in slope is real, so the next interval speaks for this one.
        found.errors[index] = found.errors[index + 1] * (mesh.widths[index] / mesh.widths[index + 1]) ** (
            mesh.degree + 1
        )
    return found


@kernel
def _measure(
    breaks: Floats,
    derivative: Floats,
    quadrature: Floats,
    profile: Floats,
    floors: Floats,
    is_logged: Floats,
    low: Floats,
    high: Floats,
    sizes: Floats,
    errors: Floats,
    weights: Floats,
    phase: Floats,
) -> None:
    """The slope is exact at an interval's right end, a collocation point, so its jump is the defect at the left end."""
    (count, size), degree = sizes.shape, quadrature.size
    for state in range(size):
        lowest, highest, squares = np.inf, -np.inf, 0.0
        for i in range(count):
            for j in range(degree):
                value = profile[i * degree + j, state]
                lowest, highest, sizes[i, state] = (
                    min(lowest, value),
                    max(highest, value),
                    max(sizes[i, state], abs(value)),
                )
                squares += (breaks[i + 1] - breaks[i]) * quadrature[j] * value * value
        low[state], high[state], largest = lowest, highest, max(highest, -lowest)
        least = (1e-9 if lowest > 0.0 or highest < 0.0 else 0.01) * largest
        if largest < 1e-12 * floors[state]:
            least = floors[state]
        weight = 1.0 / ((np.sqrt(squares) + floors[state]) ** 2 * np.sqrt(size))
        if is_logged[state]:
            # A change in a logarithm is relative already.
            low[state], high[state], weight = (
                np.exp(lowest),
                np.exp(highest),
                1.0 / ((1.0 + (highest - lowest) / 4) ** 2 * np.sqrt(size)),
            )
        slope = 0.0
        # The last interval comes first as well, to supply the slope at the first break.
        for turn in range(-1, count):
            i = turn % count
            width, sizes[i, state] = breaks[i + 1] - breaks[i], 1.0 if is_logged[state] else max(sizes[i, state], least)
            for j in range(degree + 1):
                before, slope = slope, 0.0
                for b in range(degree):
                    slope += (
                        derivative[j, b + 1] * (profile[i * degree + b, state] - profile[i * degree - 1, state]) / width
                    )
                if j:
                    index = (i * degree + j - 1) * size + state
                    weights[index] = weight * width * quadrature[j - 1]
                    phase[index] = slope * weights[index]
                elif turn >= 0:
                    unit = min(sizes[i, state], highest - lowest + 1e-3 * sizes[i, state])
                    errors[i] = max(errors[i], abs(slope - before) * width / (degree * degree * unit))


@kernel
def _measure_odd(
    breaks: Floats,
    nodes: Floats,
    barycentric: Floats,
    profile: Floats,
    weights: Floats,
    bases: Floats,
    odd: Floats,
    gradient: Floats,
    last_share: float,
) -> None:
    size, degree = profile.shape[1], nodes.size - 1
    for state in range(size):
        weight = weights[(degree - 1) * size + state] / (breaks[1] * last_share * _PHASES)
        mean = squares = 0.0
        for k in range(_PHASES):
            early = locate(breaks, nodes, barycentric, (k + 0.5) / (2 * _PHASES), bases[0])
            late = locate(breaks, nodes, barycentric, (k + 0.5) / (2 * _PHASES) + 0.5, bases[1])
            first, second = combine(profile, early, bases[0], state), combine(profile, late, bases[1], state)
            half, even = (first - second) / 2, (first + second) / 2 - profile[0, state]
            odd[0] += weight * half * half
            mean, squares = mean + even, squares + even * even
            for b in range(degree + 1):
                gradient[((early * degree + b - 1) * size + state) % profile.size] += weight * half * bases[0, b] / 2
                gradient[(late * degree + b - 1) * size + state] -= weight * half * bases[1, b] / 2
        odd[1] += weight * (squares - mean * mean / _PHASES)
    odd[0], odd[1] = np.sqrt(odd[0]), np.sqrt(odd[0] + max(odd[1], 0.0))
