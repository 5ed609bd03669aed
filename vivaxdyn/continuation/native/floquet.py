"""Floquet multipliers, by Arnoldi's method on the monodromy operator (Saad 2011, Numerical Methods for Large
Eigenvalue Problems, chapter 6).

One product with the operator marches a perturbation of the past through one period, with the factors that collocation
has already made. The direction of the flow is projected out after every interval. That removes the trivial multiplier
exactly, so it cannot blur the one that meets it at a fold, and it keeps stiff and nearly homoclinic cycles accurate.
"""

import numpy as np

from vivaxdyn.arrays import Booleans, Complexes, Floats, Numbers
from vivaxdyn.codegen.dense import lu_solve
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.continuation.native.collocation import Linearised

_FIRST_STEPS = 14
_MOST_STEPS = 400
_LARGEST_EXPONENT = 300.0


def multipliers(
    linear: Linearised, is_forced: bool, smallest: float, tolerance: float, held: Booleans | None
) -> Complexes:
    """Largest first, without the trivial one and those of conservation laws. `held` states are not perturbed.

    An ODE gives all. A delay equation gives all down to the modulus `smallest`, and any further ones that converged.
    """
    size, degree = linear.sizes.shape[1], len(linear.derivative) - 1
    window = 1 - int(linear.intervals.min(initial=0)) * degree
    offset = int(not is_forced)
    most = min(window * size - offset, _MOST_STEPS)
    past = np.empty((window + len(linear.values), size))
    flow, units = np.empty((2, *past.shape))
    _extend(linear, flow, units)
    if held is not None:
        units[:, held] = 0.0
    basis, hessenberg = np.empty((most + offset + 1, window * size)), np.zeros((most + 1, most))
    values: Numbers
    done, steps = 0, most if window == 1 else min(most, _FIRST_STEPS)
    while True:
        _arnoldi(linear, flow, units, past, np.empty(degree * size), basis, hessenberg, offset, done, steps)
        if not np.isfinite(hessenberg).all():
            return np.empty(0, dtype=complex)
        if steps == window * size - offset:
            values = np.linalg.eigvals(hessenberg[:steps, :steps])
            break
        values, vectors = np.linalg.eig(hessenberg[:steps, :steps])
        moduli = np.abs(values)
        is_rough = np.abs(hessenberg[steps, steps - 1] * vectors[-1]) > tolerance * moduli + 1e-14 * moduli.max()
        reached = moduli[is_rough].max(initial=0.0)
        if (reached < smallest and reached < moduli.max()) or steps == most:
            values = values[moduli > max(reached, 1e-12 * moduli.max())]
            break
        done, steps = steps, min(most, steps + max(6, steps // 2))
    for law in range(min(linear.forcing.shape[1] - 3, len(values))):
        nearest = np.abs(values - 1).argmin()
        # Arnoldi's method may see a repeated multiplier only once, and beside a huge one not at all.
        if abs(values[nearest] - 1) < (1e-4 if law else 0.1):
            values = np.delete(values, nearest)
    return np.asarray(values[np.lexsort((-values.imag, -np.abs(values)))], dtype=complex)


@kernel
def _extend(linear: Linearised, flow: Floats, units: Floats) -> None:
    """The flow and the states' sizes at each node of the past and of one period. The flow is in those sizes."""
    nodes, degree = linear.values.shape[0], linear.derivative.shape[0] - 1
    for row in range(flow.shape[0]):
        node = (row - flow.shape[0]) % nodes
        for state in range(flow.shape[1]):
            units[row, state] = linear.sizes[node // degree, state]
            flow[row, state] = linear.values[node, state] / units[row, state]


@kernel
def _arnoldi(
    linear: Linearised,
    flow: Floats,
    units: Floats,
    past: Floats,
    side: Floats,
    basis: Floats,
    hessenberg: Floats,
    offset: int,
    done: int,
    steps: int,
) -> None:
    """Continue from `done` steps to `steps`. With an `offset` of one, the first basis vector is the flow."""
    size, length = past.shape[1], basis.shape[1]
    window = length // size
    for new in range(done + offset + 1 if done else 0, steps + offset + 1):
        vector, column = basis[new], new - offset - 1
        for index in range(length):
            vector[index] = flow[index // size, index % size] if new < offset else 0.0
        if column >= 0:
            for index in range(length):
                past[index // size, index % size] = basis[new - 1, index]
            growth = _one_period(linear, flow, units, past, side, offset)
            for index in range(length):
                vector[index] = growth * past[past.shape[0] - window + index // size, index % size]
        # Gram-Schmidt twice. If nothing is left, the same again on an arbitrary vector.
        for attempt in range(2):
            norm = before = 0.0
            for index in range(length):
                if attempt:
                    vector[index] = np.cos(1.7 * (index + 1.0) ** 2 + 2.3 * new * (index + 1.0))
                before += vector[index] * vector[index]
            for _ in range(2):
                for old in range(new):
                    overlap = 0.0
                    for index in range(length):
                        overlap += basis[old, index] * vector[index]
                    for index in range(length):
                        vector[index] -= overlap * basis[old, index]
                    if column >= 0 and old >= offset and not attempt:
                        hessenberg[old - offset, column] += overlap
            for index in range(length):
                norm += vector[index] * vector[index]
            if norm > 1e-28 * before:
                if column >= 0 and not attempt:
                    hessenberg[column + 1, column] = np.sqrt(norm)
                for index in range(length):
                    vector[index] /= np.sqrt(norm)
                break


@kernel
def _one_period(linear: Linearised, flow: Floats, units: Floats, past: Floats, side: Floats, offset: int) -> float:
    """Fill `past` onwards from its first window. The true values at the end are those times the returned factor."""
    values, intervals, bases, blocks, pivots, forcing, spans, sizes, sources, derivative = linear
    count, size = sizes.shape
    degree = derivative.shape[0] - 1
    window = past.shape[0] - count * degree
    rows, stride = size + forcing.shape[1] - 3, size + sources.size + 2
    exponent = 0.0
    for i in range(count):
        left = window + i * degree - 1
        for j in range(degree):
            node = i * degree + j
            for state in range(size):
                side[j * size + state] = -derivative[j + 1, 0] * past[left, state] * units[left, state]
            for k in range(sources.size):
                first, value = window + intervals[node, k] * degree - 1, 0.0
                for b in range(1 if intervals[node, k] == i else degree + 1):
                    value += bases[node, k, b] * past[first + b, sources[k]] * units[first + b, sources[k]]
                for state in range(size):
                    side[j * size + state] += spans[i] * values[node, rows + state * stride + size + k] * value
            for state in range(size):
                side[j * size + state] /= sizes[i, state]
        lu_solve(blocks[i], pivots[i], side)
        for j in range(degree):
            for state in range(size):
                past[left + 1 + j, state] = side[j * size + state]
        # All that a later interval, or the next period, will still read.
        earliest = i + 1
        for k in range(sources.size):
            earliest = min(earliest, intervals[(i + 1) % count * degree, k] + (i + 1) // count * count)
        start, length = window + earliest * degree - 1, np.uint64(((i + 1 - earliest) * degree + 1) * size)
        recent, direction = past[start:].reshape(-1), flow[start:].reshape(-1)
        overlap = speed = norm = 0.0
        for index in range(length):
            overlap += recent[index] * direction[index]
            speed += direction[index] * direction[index]
            norm += recent[index] * recent[index]
        overlap = overlap / speed if offset and speed > 0.0 else 0.0
        shrink = 1.0 if 1e-40 < norm < 1e40 or norm == 0.0 else 1.0 / np.sqrt(norm)
        if shrink != 1.0:
            exponent -= np.log(shrink)
        for index in range(length):
            recent[index] = (recent[index] - overlap * direction[index]) * shrink
    return float(np.exp(min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)))
