"""The immutable model: equations together with the values of their parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.errors import InputError, suggestion
from vivaxdyn.model.calculus import evaluate
from vivaxdyn.model.expansion import Expansion
from vivaxdyn.model.expression import ZERO, Expr, names_in, number, symbol
from vivaxdyn.model.field import VectorField
from vivaxdyn.model.sections import Place, mistake, read_expression, read_sections
from vivaxdyn.model.spec import Spec

_INFINITY = number(math.inf)


class Model:
    """A system of ordinary or delay differential equations.

    The keyword arguments are the keys and sections of a model file, as dicts::

        Model(states={"x": 0.5}, parameters={"r": 1.8}, equations={"x": "r*x*(1 - x(t - 1))"})
    """

    __slots__ = ("_expansion", "_initial", "_parameters", "_range_ends", "_ranges", "_spec", "_states", "_values")

    def __init__(self, **sections: Any) -> None:
        spec = read_sections(sections)
        self._bind(spec, Expansion(spec))

    # The public interface.

    @property
    def name(self) -> str:
        return self._spec.name

    @property
    def time_unit(self) -> str:
        return self._spec.time_unit

    @property
    def parameters(self) -> Mapping[str, float]:
        """Name -> value."""
        return MappingProxyType(self._parameters)

    @property
    def states(self) -> Mapping[str, float]:
        """Name -> initial value."""
        return MappingProxyType(self._states)

    @property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        """State -> (lowest, highest) meaningful value."""
        return MappingProxyType(self._ranges)

    @property
    def definitions(self) -> tuple[str, ...]:
        return tuple(self._spec.definitions)

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self._spec.scenarios)

    def with_values(self, values: Mapping[str, float | str] | None = None, /, **more: float | str) -> Self:
        """A copy with other parameters or initial states. A value is a number or an expression such as "1/14"."""
        changes = {**(values or {}), **more}
        settable = [*self._parameters, *self._states]
        for name in changes:
            if name not in settable:
                raise InputError(f"'{name}' is not a parameter or a state of the model.{suggestion(name, settable)}")
        return self._changed({name: read_expression(value, (name,), settable) for name, value in changes.items()})

    def with_scenario(self, name: str) -> Self:
        """A copy with the values of one of the model's scenarios."""
        if name not in self._spec.scenarios:
            raise InputError(f"The model has no scenario '{name}'.{suggestion(name, self.scenarios)}")
        return self._changed(self._spec.scenarios[name].values)

    def to_dict(self) -> dict[str, Any]:
        """The sections of the model file, so that `Model(**model.to_dict()) == model`."""
        return self._spec.to_dict()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((frozenset(self._parameters.items()), frozenset(self._states.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_sections, (self.to_dict(),)

    def __repr__(self) -> str:
        from vivaxdyn.description import describe
        from vivaxdyn.result import text_tables

        return text_tables(describe(self))

    def _repr_html_(self) -> str:
        from vivaxdyn.description import describe
        from vivaxdyn.result import html_tables

        return html_tables(describe(self))

    def _changed(self, values: Mapping[str, Expr]) -> Self:
        parameters, states = dict(self._spec.parameters), dict(self._spec.states)
        same_equations = True
        for name, value in values.items():
            section = parameters if name in parameters else states
            if section is parameters and (names_in(value) or name in self._expansion.named):
                same_equations = False
            section[name] = replace(section[name], value=value)
        spec = replace(self._spec, parameters=parameters, states=states)
        changed = object.__new__(type(self))
        changed._bind(spec, self._expansion if same_equations else Expansion(spec))
        return changed

    def _bind(self, spec: Spec, expansion: Expansion) -> None:
        self._spec, self._expansion = spec, expansion
        self._values: dict[Expr, float] = {}
        for name in expansion.independent:
            self._values[symbol(name)] = self._finite(spec.parameters[name].value, ("parameters", name))
        self._parameters = {
            name: self._finite(expansion.named.get(name) or symbol(name), ("parameters", name))
            for name in spec.parameters
        }
        self._initial = expansion.initial_values(spec)
        self._states = {
            name: self._finite(value, ("states", name)) for name, value in zip(spec.states, self._initial, strict=True)
        }
        self._bind_ranges()
        for lag in expansion.lags.values():
            if (value := self._finite(lag.value, lag.place)) < 0:
                raise mistake(
                    lag.place, f"the lag in {lag.text[:200]} is negative ({value:g}). It must be zero or more."
                )
        self._check_times()

    def _bind_ranges(self) -> None:
        default = (ZERO if self._spec.epidemic else number(-math.inf), _INFINITY)
        self._range_ends: list[tuple[Expr, Expr]] = []
        self._ranges: dict[str, tuple[float, float]] = {}
        for name, entry in self._spec.states.items():
            place = ("states", name, "range")
            low, high = (self._expansion.constant(end, place) for end in entry.range) if entry.range else default
            self._range_ends.append((low, high))
            lowest, highest = self._ranges[name] = self._value(low), self._value(high)
            if not lowest < highest:
                raise mistake(place, f"the range from {lowest:g} to {highest:g} is empty.")

    def _check_times(self) -> None:
        spec, expansion = self._spec, self._expansion
        periods = [(spec.forcing_period, ("forcing_period",))]
        for count, event in enumerate(spec.events, 1):
            place = ("events", str(count))
            periods.append((event.every, (*place, "every")))  # type: ignore[arg-type]
            for time in filter(None, (event.at, event.until)):
                self._finite(expansion.constant(time, place), place)
        for period, where in periods:
            if period is not None and self._finite(expansion.constant(period, where), where) <= 0:
                raise mistake(where, "a period must be positive.")

    def _value(self, expanded: Expr) -> float:
        if expanded.op == "number":
            return expanded.value
        return self._values[expanded] if expanded in self._values else float(evaluate([expanded], self._values)[0])

    def _finite(self, expanded: Expr, place: Place) -> float:
        value = self._value(expanded)
        if not math.isfinite(value):
            raise mistake(
                place, f"the value is {value}, not a finite number. Look for an overflow or a division by zero."
            )
        return value


def _from_sections(sections: dict[str, Any]) -> Model:
    return Model(**sections)


class Symbolic:
    """The analyses' view of a model. It is kept off `Model`, whose every attribute is a promise to users."""

    def __init__(self, model: Model) -> None:
        self.spec: Spec = model._spec
        self.field: VectorField = model._expansion.field
        #: The independent parameters' symbols -> their values, in the order of `field.parameters`.
        self.values: Mapping[Expr, float] = model._values
        #: Each state's initial value, and the ends of its range, in the independent parameters.
        self.initial: Sequence[Expr] = model._initial
        self.range_ends: Sequence[tuple[Expr, Expr]] = model._range_ends
        self._model = model

    @property
    def parameter_vector(self) -> Floats:
        return np.array(list(self.values.values()), dtype=float)

    @property
    def history(self) -> list[Expr]:
        """Each state for t < 0, in `t` and the independent parameters."""
        given = self._model._expansion.history
        return [given.get(name, initial) for name, initial in zip(self.field.states, self.initial, strict=True)]

    @property
    def outputs(self) -> dict[str, Expr]:
        """The definitions, expanded. They may use delayed values that the rates do not."""
        return {name: self._model._expansion.named[name] for name in self.spec.definitions}

    @property
    def infected(self) -> list[int]:
        """The positions of the infected states; none without [epidemic]."""
        return [self.field.states.index(name) for name in self.spec.epidemic.infected] if self.spec.epidemic else []

    def expand(self, expression: Expr) -> Expr:
        """An expression from `spec` in states, delayed values, `t` and independent parameters."""
        return self._model._expansion.expand(expression)

    def constant(self, expression: Expr) -> float:
        """The value of an expression that depends on parameters alone."""
        return self._model._value(self.expand(expression))
