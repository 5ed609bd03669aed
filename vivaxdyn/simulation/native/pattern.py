"""Where the Newton matrix and its triangular factors can be non-zero."""

from collections.abc import Mapping, Sequence
from itertools import accumulate


def factor_pattern(size: int, entries: Sequence[tuple[int, int]]) -> dict[str, list[int]]:
    """Compressed rows with room for the fill (Davis 2006, Direct Methods for Sparse Linear Systems, chapter 6).

    The states are eliminated in `order`, those with the fewest links first, and each row's `columns` follow it.
    `row_starts` and `diagonals` go by position in that order; `entry_slots` places each (row, column) of `entries`.
    """
    links: list[set[int]] = [{state} for state in range(size)]
    for row, column in entries:
        links[row].add(column)
        links[column].add(row)
    # Coarse classes keep a band in its natural order, and still put the states that touch everything last.
    order = sorted(range(size), key=lambda state: len(links[state]) // 8)
    position = {state: place for place, state in enumerate(order)}
    masks = [1 << place for place in range(size)]
    for row, column in entries:
        masks[position[row]] |= 1 << position[column]
    rows: list[list[int]] = []
    for place in range(size):
        rows.append([])
        remaining = masks[place]
        while remaining:
            column = (remaining & -remaining).bit_length() - 1
            rows[-1].append(order[column])
            if column < place:
                masks[place] |= masks[column] >> column << column
            remaining = masks[place] >> (column + 1) << (column + 1)
    cells = [(state, column) for state, row in zip(order, rows, strict=True) for column in row]
    slots = {cell: slot for slot, cell in enumerate(cells)}
    return {
        "order": order,
        "places": [position[state] for state in range(size)],
        "row_starts": [0, *accumulate(map(len, rows))],
        "diagonals": [slots[state, state] for state in order],
        "columns": [column for _, column in cells],
        "entry_rows": [row for row, _ in entries],
        "entry_slots": [slots[entry] for entry in entries],
    }


def elimination_work(pattern: Mapping[str, list[int]]) -> int:
    """About how many multiplications a factorisation takes."""
    return sum(
        (end - diagonal) ** 2 for diagonal, end in zip(pattern["diagonals"], pattern["row_starts"][1:], strict=True)
    )
