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
            return _closed(linear, conditions, gaps, responses, closing, width)
        capacity = 3 * capacity - extras
    return None


@kernel
def _plan(linear: Linearised, last_uses: Integers, columns: Integers) -> int:
    """Note the last interval that reads each unknown, and give a column to each that is read before it is reached."""
    intervals, sources = linear.intervals, linear.sources
    count, size = linear.sizes.shape
    degree = linear.derivative.shape[0] - 1
    unknowns = last_uses.size
    for node in range(count * degree):
        reader = (node + 1) // degree
        for state in range(size):
            last_uses[node * size + state], columns[node * size + state] = reader, reader == count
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
    linear: Linearised, conditions: Floats, gaps: Floats, responses: Floats, closing: Floats, width: int
) -> tuple[Floats, float] | None:
    matrix, sides = np.empty((width - 1, width - 1)), np.zeros((width - 1, 2))
    _close(linear.sizes, conditions, gaps, responses, closing, matrix, sides)
    try:
        opened = np.linalg.solve(matrix, sides)
    except np.linalg.LinAlgError:
        return None
    solution = np.empty((2, len(responses) + 2))
    size = _expand(linear.sizes, responses, np.array(opened[::-1].T, dtype=float, order="C"), solution)
    return (solution, size) if size < np.inf else None


@kernel
def _close(
    sizes: Floats, conditions: Floats, gaps: Floats, responses: Floats, closing: Floats, matrix: Floats, sides: Floats
) -> None:
    """The columns come out reversed: with the open unknowns first, the parameter's units steer no pivot."""
    unknowns, (count, size), open_ = responses.shape[0], sizes.shape, matrix.shape[0]
    degree = unknowns // sizes.size
    for row in range(gaps.size):
        for node in range(count * degree):
            for state in range(size):
                factor = conditions[row, node * size + state] * sizes[node // degree, state]
                for c in range(np.uint64(open_ + 1)):
                    closing[row + 1, c] += factor * responses[node * size + state, c]
        closing[row + 1, 0] -= gaps[row]
        closing[row + 1, PERIOD] += conditions[row, unknowns]
        closing[row + 1, PARAMETER] += conditions[row, unknowns + 1]
    for row in range(open_):
        largest = 0.0
        for c in range(gaps.size + 1, open_ + 1):
            largest = max(largest, abs(closing[row + 1, c]))
        unit = 1.0 / largest if largest > 0.0 else 1.0
        for c in range(open_):
            matrix[row, open_ - 1 - c] = closing[row + 1, c + 1] * unit
        sides[row, 0], sides[row, 1] = -closing[row + 1, 0] * unit, (row == gaps.size - 1) * unit


@kernel
def _expand(sizes: Floats, responses: Floats, opened: Floats, solution: Floats) -> float:
    unknowns, size = responses.shape[0], sizes.shape[1]
    degree, largest = unknowns // sizes.size, 0.0
    for node in range(unknowns // size):
        for state in range(size):
            index = node * size + state
            step, direction = responses[index, 0], 0.0
            for c in range(np.uint64(opened.shape[1])):
                step += responses[index, c + np.uint64(1)] * opened[0, c]
                direction += responses[index, c + np.uint64(1)] * opened[1, c]
            if not abs(step) + abs(direction) < np.inf:
                return np.inf
            largest, unit = max(largest, abs(step)), sizes[node // degree, state]
            solution[0, index], solution[1, index] = step * unit, direction * unit
    for which in range(2):
        solution[which, unknowns], solution[which, unknowns + 1] = opened[which, 0], opened[which, 1]
    return largest
