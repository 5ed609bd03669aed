"""Expands definitions and derived parameters, and checks that each expression uses only what it may."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from vivaxdyn.model.expression import TIME, ZERO, Expr, apply, fold, names_in, substitute, symbol, total
from vivaxdyn.model.field import VectorField
from vivaxdyn.model.printing import to_text
from vivaxdyn.model.sections import Place, mistake
from vivaxdyn.model.spec import Spec


@dataclass(frozen=True)
class Lag:
    """A lag, with the text and the place to quote when its value is negative."""

    value: Expr
    text: str
    place: Place


class Expansion:
    """Rewrites a model's expressions in its states, their past values, `t` and its independent parameters.

    A parameter is independent when its value names no other parameter. The rest are derived, and follow them.
    """

    def __init__(self, spec: Spec) -> None:
        self._states = spec.states.keys()
        derived = {name: entry.value for name, entry in spec.parameters.items() if names_in(entry.value)}
        self.independent = tuple(name for name in spec.parameters if name not in derived)
        self.lags: dict[Expr, Lag] = {}
        self.named: dict[str, Expr] = {}
        written = derived | {name: entry.value for name, entry in spec.definitions.items()}
        sections = {name: "parameters" if name in derived else "definitions" for name in written}
        for name in _in_order(written, sections):
            expand = self.constant if name in derived else self.expand
            self.named[name] = expand(written[name], (sections[name], name))
        self.field = VectorField.of(spec.states, self.independent, self._rates(spec))
        self.history = {name: self._history(value, name) for name, value in spec.history.items()}

    def expand(self, expression: Expr, place: Place = ()) -> Expr:
        def visit(item: Expr, args: list[Expr]) -> Expr:
            if item.op == "symbol":
                return self.named.get(item.name, item)
            if item.op == "delay":
                return self._delayed(args[0], Lag(args[1], to_text(item), place))
            return apply(item.op, *args) if args else item

        return fold([expression], visit)[0]

    def constant(self, expression: Expr, place: Place = ()) -> Expr:
        """Expand an expression that may depend on the parameters alone."""
        expanded = self.expand(expression, place)
        if varying := self._varying(expanded):
            raise mistake(place, f"this must be constant, but it depends on '{varying[0]}'.")
        return expanded

    def initial_values(self, spec: Spec) -> tuple[Expr, ...]:
        """In the parameters alone. A state's name in an initial value stands for that state's initial value."""
        written = {name: self.expand(entry.value, ("states", name)) for name, entry in spec.states.items()}
        known = {TIME: ZERO}
        for name in _in_order(written, dict.fromkeys(written, "states")):
            resolved = substitute([written[name]], known)[0]
            known[symbol(name)] = self.constant(resolved, ("states", name))
        return tuple(known[symbol(name)] for name in spec.states)

    def _rates(self, spec: Spec) -> list[Expr]:
        terms: dict[str | None, list[Expr]] = {name: [] for name in (*spec.states, None)}
        losses: dict[str | None, list[Expr]] = {name: [] for name in terms}
        for name, equation in spec.equations.items():
            terms[name].append(self.expand(equation, ("equations", name)))
        for flow in spec.flows:
            rate = self.expand(flow.rate, ("flows", flow.arrow))
            terms[flow.target].append(rate)
            losses[flow.source].append(rate)
        return [total(terms[name]) - total(losses[name]) for name in spec.states]

    def _history(self, expression: Expr, name: str) -> Expr:
        expanded = self.expand(expression, ("history", name))
        if states := [used for used in self._varying(expanded) if used != "t"]:
            raise mistake(
                ("history", name), f"a history may use t and the parameters, but not the state '{states[0]}'."
            )
        return expanded

    def _varying(self, expression: Expr) -> list[str]:
        return sorted(name for name in names_in(expression) if name == "t" or name in self._states)

    def _delayed(self, expression: Expr, lag: Lag) -> Expr:
        if varying := self._varying(lag.value):
            kind = "time-dependent" if varying == ["t"] else "state-dependent"
            raise mistake(lag.place, f"the lag in {lag.text[:200]} is {kind}. Only constant lags are supported.")
        self.lags.setdefault(lag.value, lag)

        def visit(item: Expr, args: list[Expr]) -> Expr:
            if item is TIME:
                return TIME - lag.value
            if item.op == "delay":
                return apply("delay", item.args[0], item.args[1] + lag.value)
            if item.name in self._states:
                return apply("delay", item, lag.value)
            return apply(item.op, *args) if args else item

        return fold([expression], visit, into_delays=False)[0]


def _in_order(written: Mapping[str, Expr], sections: Mapping[str, str]) -> Collection[str]:
    needs = {name: sorted(names_in(expression) & written.keys()) for name, expression in written.items()}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        message = f"the definition is circular: {' -> '.join(circle)[:400]}. Break the circle."
        raise mistake((sections[circle[0]], circle[0]), message) from None
