"""Solves the linearised collocation equations by marching through the intervals.

Each interval's unknowns follow from earlier ones by one small solve. Only those that are read across the end of the
period stay open: the last node and, with a lag, the delayed states over that lag. The marching expresses everything in
them, and a small dense system closes the loop. Where a growing mode would swamp the rest, the current values are
opened too, which is multiple shooting (Ascher, Mattheij and Russell 1995, Numerical Solution of Boundary Value
Problems for Ordinary Differential Equations, chapter 4).
"""

import numpy as np

from vivaxdyn.arrays import Floats, Integers
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.continuation.native.collocation import PARAMETER, PERIOD, Linearised

_MOST_GROWTH = 1e7
_MOST_ENTRIES = 4e7


def solve(linear: Linearised, conditions: Floats, gaps: Floats) -> tuple[Floats, float] | None:
    """The Newton step and the branch's direction, as two rows over [profile, period, parameter].

    `conditions @ step = gaps` closes the system, with one row for each column of the forcing but the first. The
    direction has zero for each but the last, and one for that. Also returns the step's largest relative entry.
    """
    unknowns, extras = linear.forcing.shape
    last_uses, columns = np.empty((2, unknowns), dtype=np.int64)
    capacity = _plan(linear, last_uses, columns)
    while unknowns * capacity < _MOST_ENTRIES:
        responses, closing = np.zeros((unknowns, capacity)), np.zeros((capacity, capacity))
        block = np.empty((linear.blocks.shape[1], capacity))
        if width := _march(linear, last_uses, columns.copy(), responses, closing, block):
            return _closed(linear, conditions, gaps, responses, closing[:width, :width])
        capacity = 3 * capacity - extras
    return None


@kernel
def _plan(linear: Linearised, last_uses: Integers, columns: Integers) -> int:
    """Note the last interval that reads each unknown, and give a column to each that is read before it is reached."""
    intervals, sources = linear.intervals, linear.sources
    count, size = linear.sizes.shape
    degree = linear.derivative.shape[0] - 1
    unknowns = last_uses.size
    for index in range(unknowns):
        is_end = index // size % degree == degree - 1
        last_uses[index] = index // (size * degree) + is_end
        columns[index] = index >= unknowns - size
    for node in range(count * degree):
        i = node // degree
        for k in range(sources.size):
            if intervals[node, k] != i:
                for b in range(degree + 1):
                    index = ((intervals[node, k] * degree + b - 1) * size + sources[k]) % unknowns
                    last_uses[index] = max(last_uses[index], i)
                    columns[index] |= index >= i * degree * size
    width = linear.forcing.shape[1]
    for index in range(unknowns):
        if columns[index]:
            columns[index] = width
            width += 1
    return int(width)


@kernel
def _march(
    linear: Linearised, last_uses: Integers, columns: Integers, responses: Floats, closing: Floats, block: Floats
) -> int:
    """Write each unknown as responses @ [1, period, parameter, slacks, open unknowns]. Zero if that needs more room."""
    values, intervals, bases, blocks, pivots, forcing, spans, sizes, sources, derivative = linear
    count, size = sizes.shape
    degree, (unknowns, extras) = derivative.shape[0] - 1, forcing.shape
    rows, stride, height = size + extras - 3, size + sources.size + 2, block.shape[0]
    width = extras
    for index in range(unknowns):
        if columns[index]:
            responses[index, columns[index]] = 1.0
            width += 1
    for i in range(count):
        top, used = i * height, np.uint64(width)
        for row in range(height):
            node, state = i * degree + row // size, row % size
            left = (top - size + state) % unknowns
            factor = -derivative[row // size + 1, 0] * sizes[i - 1, state] / sizes[i, state]
            for c in range(used):
                block[row, c] = factor * responses[left, c]
            for extra in range(extras):
                block[row, extra] += forcing[top + row, extra]
            for k in range(sources.size):
                coupling = spans[i] * values[node, rows + state * stride + size + k] / sizes[i, state]
                if coupling != 0.0:
                    for b in range(1 if intervals[node, k] == i else degree + 1):
                        index = ((intervals[node, k] * degree + b - 1) * size + sources[k]) % unknowns
                        factor = coupling * bases[node, k, b] * sizes[index // height, sources[k]]
                        for c in range(used):
                            block[row, c] += factor * responses[index, c]
        _solve_block(blocks[i], pivots[i], block, width)
        growth = 0.0
        for row in range(height):
            opened = columns[top + row]
            if opened:
                for c in range(used):
                    closing[opened, c] = block[row, c]
                closing[opened, opened] -= 1.0
            else:
                for c in range(used):
                    responses[top + row, c] = block[row, c]
            if row >= height - size:
                for c in range(np.uint64(extras), used):
                    growth = max(growth, abs(block[row, c]))
        if growth > _MOST_GROWTH:
            for index in range(top + height):
                if last_uses[index] > i and not columns[index]:
                    if width == responses.shape[1]:
                        return 0
                    for c in range(used):
                        closing[width, c], responses[index, c] = responses[index, c], 0.0
                    closing[width, width], responses[index, width], columns[index] = -1.0, 1.0, width
                    width += 1
    return int(width)


@kernel
def _solve_block(factors: Floats, pivots: Integers, block: Floats, width: int) -> None:
    height, used = block.shape[0], np.uint64(width)
    for row in range(height):
        other = pivots[row]
        if other != row:
            for c in range(used):
                block[row, c], block[other, c] = block[other, c], block[row, c]
        for k in range(row):
            factor = factors[row, k]
            if factor != 0.0:
                for c in range(used):
                    block[row, c] -= factor * block[k, c]
    for row in range(height - 1, -1, -1):
        for k in range(row + 1, height):
            factor = factors[row, k]
            if factor != 0.0:
                for c in range(used):
                    block[row, c] -= factor * block[k, c]
        factor = 1.0 / factors[row, row]
        for c in range(used):
            block[row, c] *= factor


def _closed(
    linear: Linearised, conditions: Floats, gaps: Floats, responses: Floats, closing: Floats
) -> tuple[Floats, float] | None:
    width, count = len(closing), len(gaps)
    sizes = np.repeat(linear.sizes, len(linear.derivative) - 1, axis=0).ravel()
    responses = responses[:, :width]
    closing[1 : count + 1] = (conditions[:, :-2] * sizes) @ responses
    closing[1 : count + 1, 0] -= gaps
    closing[1 : count + 1, PERIOD : PARAMETER + 1] += conditions[:, -2:]
    rows = np.abs(closing[1:, count + 1 :]).max(axis=1, keepdims=True)
    rows[rows == 0] = 1.0
    sides = np.zeros((width - 1, 2))
    sides[:, 0], sides[count - 1, 1] = -closing[1:, 0], 1.0
    weights = np.empty((2, width))
    weights[:, 0] = 1.0, 0.0
    try:
        # The open unknowns are eliminated first, so that the units of the period and the parameter steer no pivot.
        weights[:, :0:-1] = np.linalg.solve(closing[1:, :0:-1] / rows, sides / rows).T
    except np.linalg.LinAlgError:
        return None
    relative = weights @ responses.T
    solution = np.empty((2, len(sizes) + 2))
    solution[:, :-2], solution[:, -2:] = relative * sizes, weights[:, PERIOD : PARAMETER + 1]
    return (solution, float(np.abs(relative[0]).max())) if np.isfinite(solution.sum()) else None
