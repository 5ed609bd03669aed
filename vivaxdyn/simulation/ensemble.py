"""Many runs of one model with different values."""

from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from vivaxdyn.arrays import Floats
from vivaxdyn.errors import InputError, ModelError
from vivaxdyn.model.expression import symbol
from vivaxdyn.model.field import delayed_values
from vivaxdyn.model.model import Model, Symbolic
from vivaxdyn.simulation.answer import Answer
from vivaxdyn.simulation.problem import Runs
from vivaxdyn.simulation.solution import Solution, own_name

Values = Mapping[str, ArrayLike] | Sequence[Mapping[str, float]]


class Ensemble(Sequence[Solution]):
    """The solutions of `simulate_many`, in the order of the values.

    `ensemble[3]` is a `Solution`. `ensemble["I"]` is a state, definition or parameter with a row for each run and a
    column for each of the times `t`; the row of a run in `errors` is NaN from where that run failed.
    """

    def __init__(self, model: Model, columns: Mapping[str, Floats], runs: Runs, answer: Answer) -> None:
        self._model, self._columns, self._runs, self._answer = model, columns, runs, answer

    @property
    def t(self) -> Floats:
        return self._answer.sampling.t.copy()

    @property
    def errors(self) -> dict[int, str]:
        """The position of each failed run -> why it failed."""
        return dict(sorted(self._answer.errors.items()))

    def __len__(self) -> int:
        return self._runs.count

    @overload
    def __getitem__(self, key: int) -> Solution: ...

    @overload
    def __getitem__(self, key: slice) -> list[Solution]: ...

    @overload
    def __getitem__(self, key: str) -> Floats: ...

    def __getitem__(self, key: int | slice | str) -> Solution | list[Solution] | Floats:
        if isinstance(key, str):
            return self._series(key)
        if isinstance(key, slice):
            return [self[run] for run in range(len(self))[key]]
        run = range(len(self))[key]
        return self._answer.solution(run, _member(self._model, self._columns, run))

    def __repr__(self) -> str:
        failed = f", of which {len(self.errors)} failed" if self.errors else ""
        return f"<{len(self)} solutions over {', '.join(self._columns)}{failed}>"

    def _series(self, name: str) -> Floats:
        answer, sampling = self._answer, self._answer.sampling
        name = own_name(self._model, name)
        if name in self._model.states:
            row, read = list(self._model.states).index(name), sampling.states
        elif name in sampling.names:
            row, read = sampling.names.index(name), sampling.outputs
        elif name in self._model.parameters:
            return self._runs.table([self._runs.symbolic.expand(symbol(name))]).repeat(len(sampling.t), axis=1)
        else:
            return np.tile(sampling.t, (len(self), 1))
        series = np.full((len(self), len(sampling.t)), np.nan)
        for run in range(len(self)):
            values = read(run, answer.samples(run))[row]
            series[run, : len(values)] = values
        return series


def read_columns(values: Values) -> dict[str, Floats]:
    """Name -> its value in each run, from columns (a data frame will do) or from one mapping for each run."""
    form = 'Give the values as {"name": [one number for each run], ...}, or as a list of {"name": number, ...}.'
    table: Any = values
    try:
        if not hasattr(table, "keys"):
            rows = list(table)
            table = {name: [row[name] for row in rows] for name in dict.fromkeys(key for row in rows for key in row)}
        columns = {name: np.array(table[name], dtype=float) for name in table}
    except KeyError as error:
        raise InputError(f"Some runs have a value for {error} and others have none. Give it in all.") from None
    except (TypeError, ValueError):
        raise InputError(form) from None
    shapes = {column.shape for column in columns.values()} - {()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or shape == (0,):
        raise InputError(f"{form} The lists must have the same length, of one or more.")
    return {name: np.broadcast_to(column, shape) for name, column in columns.items()}


def varied_runs(model: Model, columns: Mapping[str, Floats]) -> Runs:
    first, parameters = states_as_parameters(_member(model, columns, 0), list(columns))
    runs = Runs(first, dict(zip(parameters, columns.values(), strict=True)))
    for run in np.flatnonzero(suspect(runs, first)):
        _member(model, columns, int(run))
    return runs


def states_as_parameters(model: Model, names: Sequence[str]) -> tuple[Model, list[str]]:
    """A model in which a parameter stands for each name, and those parameters.

    An initial state gets a new parameter, so that the history and other initial values follow it.
    """
    if not any(name in model.states for name in names):
        return model, list(names)
    sections, parameters = model.to_dict(), []
    taken = {*model.parameters, *model.states, *model.definitions}
    for name in names:
        parameter = name
        if name in model.states:
            while parameter in taken:
                parameter += "_0"
            taken.add(parameter)
            sections.setdefault("parameters", {})[parameter] = model.states[name]
            entry = sections["states"][name]
            sections["states"][name] = entry | {"initial": parameter} if isinstance(entry, dict) else parameter
        parameters.append(parameter)
    return Model(**sections), parameters


def suspect(runs: Runs, model: Model) -> Any:
    """The runs whose values `Model` may refuse. Building a model for every run would cost more than solving it."""
    symbolic = Symbolic(model)
    events = symbolic.spec.events
    assigned = [symbolic.expand(value) for event in events for value in event.assignments.values()]
    delayed = delayed_values([*symbolic.field.rates, *symbolic.outputs.values(), *assigned])
    lags = runs.table([item.args[1] for item in delayed])
    constants = runs.table([*(symbolic.expand(symbol(name)) for name in model.parameters), *symbolic.initial])
    low, high = (runs.table([ends[side] for ends in symbolic.range_ends]) for side in (0, 1))
    finite = np.isfinite(np.hstack([constants, lags, runs.schedule(1.0).reshape(runs.count, -1)]))
    return ~np.hstack([finite, lags >= 0, low < high]).all(axis=1)


def _member(model: Model, columns: Mapping[str, Floats], run: int) -> Model:
    try:
        return model.with_values({name: float(column[run]) for name, column in columns.items()})
    except ModelError as error:
        raise InputError(f"In run {run}, {error}") from None
