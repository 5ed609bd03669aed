"""All that the worker is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.continuation.request import Request
from vivaxdyn.model.calculus import evaluate
from vivaxdyn.model.conservation import Law
from vivaxdyn.model.expression import Expr, substitute, symbol
from vivaxdyn.model.field import VectorField
from vivaxdyn.model.model import Symbolic


@dataclass(frozen=True)
class Job:
    request: Request
    field: VectorField
    laws: Sequence[Law]
    #: Starting points: a value of the first parameter, and an equilibrium there.
    seeds: Sequence[tuple[float, Floats]]
    #: Each state's typical size.
    sizes: Floats

    def without_zero_lags(self) -> "Job":
        """A lag that is zero all over the ranges needs no history."""
        field = self.field
        zero = {lag for lag in field.lags if longest(lag, self.request) == 0}
        rates = substitute(field.rates, {item: item.args[0] for item in field.delayed if item.args[1] in zero})
        laws = [replace(law, memory=tuple(term for term in law.memory if term[0] not in zero)) for law in self.laws]
        return replace(self, field=VectorField.of(field.states, field.parameters, rates), laws=laws)


def longest(lag: Expr, request: Request) -> float:
    """The lag's largest value on a grid over the ranges."""
    grid = np.meshgrid(*(np.linspace(low, high, 9) for low, high in request.vary.values()))
    values = {**Symbolic(request.model).values, **dict(zip(map(symbol, request.vary), grid, strict=True))}
    return float(np.nanmax(evaluate([lag], values)[0]))
