"""Solves the linearised collocation equations by marching through the intervals.

Each interval's unknowns follow from earlier ones by one small solve. Only those that are read across the end of the
period stay open: the last node and, with a lag, the delayed states over that lag. The marching expresses everything in
them, and a small dense system closes the loop. Where a growing mode would swamp the rest, the current values are
opened too, which is multiple shooting (Ascher, Mattheij and Russell 1995, Numerical Solution of Boundary Value
Problems for Ordinary Differential Equations, chapter 4).
"""

import numpy as np

from vivaxdyn.arrays import Floats, Integers
from vivaxdyn.codegen.dense import lu_factor, lu_solve
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.continuation.native.collocation import Linearised

_MOST_GROWTH = 1e5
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
            solution = np.empty((2, unknowns + 2))
            work = (np.empty((width - 1, width - 1)), np.zeros((2, width - 1)), np.empty(width - 1, dtype=np.int64))
            size = _close(linear.sizes, conditions, gaps, responses, closing, *work, solution)
            return (solution, size) if size < np.inf else None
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


@kernel
def _close(
    sizes: Floats,
    conditions: Floats,
    gaps: Floats,
    responses: Floats,
    closing: Floats,
    matrix: Floats,
    sides: Floats,
    order: Integers,
    solution: Floats,
) -> float:
    unknowns, size, open_ = responses.shape[0], sizes.shape[1], matrix.shape[0]
    height = unknowns // sizes.shape[0]
    for row in range(gaps.size):
        for index in range(unknowns):
            factor = conditions[row, index] * sizes[index // height, index % size]
            if factor != 0.0:
                for c in range(np.uint64(open_ + 1)):
                    closing[row + 1, c] += factor * responses[index, c]
        closing[row + 1, 0] -= gaps[row]
        closing[row + 1, 1] += conditions[row, unknowns]
        closing[row + 1, 2] += conditions[row, unknowns + 1]
    # The open unknowns are eliminated first, so that the units of the period and the parameter steer no pivot.
    for row in range(open_):
        largest = 0.0
        for c in range(gaps.size + 1, open_ + 1):
            largest = max(largest, abs(closing[row + 1, c]))
        largest = max(largest, 1.0) if row >= gaps.size or largest == 0.0 else largest
        for c in range(open_):
            matrix[row, open_ - 1 - c] = closing[row + 1, c + 1] / largest
        sides[0, row] = -closing[row + 1, 0] / largest
        sides[1, row] = (row == gaps.size - 1) / largest
    if not lu_factor(matrix, order):
        return np.inf
    largest = 0.0
    for which in range(2):
        side = sides[which]
        lu_solve(matrix, order, side)
        for c in range(open_ // 2):
            side[c], side[open_ - 1 - c] = side[open_ - 1 - c], side[c]
        for index in range(unknowns):
            value = responses[index, 0] if which == 0 else 0.0
            for c in range(np.uint64(open_)):
                value += responses[index, c + np.uint64(1)] * side[c]
            if not abs(value) < np.inf:
                return np.inf
            if which == 0:
                largest = max(largest, abs(value))
            solution[which, index] = value * sizes[index // height, index % size]
        solution[which, unknowns], solution[which, unknowns + 1] = side[0], side[1]
    return largest
