"""What every reader returns."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vivaxdyn.errors import ModelError
from vivaxdyn.model.expression import Expr
from vivaxdyn.model.grammar import written_size
from vivaxdyn.model.limits import MAX_GROWTH
from vivaxdyn.model.printing import to_text
from vivaxdyn.model.sections import Place


@dataclass(frozen=True)
class Document:
    """A model's sections. `lines` gives the line of each place, and `notes` what a user should know of the reading."""

    sections: dict[str, Any]
    lines: Callable[[], Mapping[Place, int]]
    notes: Sequence[str] = ()


class FileMistake(ModelError):
    """A mistake at a line of the file being read, whose name the loader adds."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Writer:
    """Writes imported expressions as text, within one budget for the whole model."""

    def __init__(self) -> None:
        self._terms_left: float = 5 * MAX_GROWTH

    def __call__(self, expression: Expr, line: int | None) -> str:
        size = written_size(expression)
        self._terms_left -= size
        if size > MAX_GROWTH or self._terms_left < 0:
            raise FileMistake(
                f"with functions written out, the formulas pass the limit of {MAX_GROWTH:,} terms in one, or "
                f"{5 * MAX_GROWTH:,} in all. Give the repeated parts names of their own.",
                line,
            )
        return to_text(expression)


def unused(name: str, taken: Container[str]) -> str:
    """`name`, with a number after it if it is taken."""
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = f"{name}_{count}"
    return candidate
