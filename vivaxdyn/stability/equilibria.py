"""`equilibria`: every equilibrium within the states' ranges, with its characteristic roots."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.errors import ComputationError, InputError
from vivaxdyn.model.lags.memory import FINENESSES, presented, resolved
from vivaxdyn.model.model import Model, Symbolic
from vivaxdyn.model.pulses import repeats
from vivaxdyn.result import Notice, Result, Table, delivered, read_complex, read_numbers
from vivaxdyn.stability.accuracy import accuracy, root_errors
from vivaxdyn.stability.extinction import Extinction, extinctions
from vivaxdyn.stability.history import history_notices
from vivaxdyn.stability.memory import UNRESOLVED_WINDOW, negative_lag, outruns_windows, own_roots
from vivaxdyn.stability.roots import characteristic_roots
from vivaxdyn.stability.search import Found, find_equilibria
from vivaxdyn.stability.steady import SteadySystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EXTINCTION = "extinction"
UNSETTLED_FATE = "near extinction the population settles to no steady growth or decay, so its fate is not certain."

#: How many of a delay equation's roots are listed.
FEWEST_ROOTS = 6
MOST_STABLE_ROOTS = 40


@dataclass(frozen=True)
class Equilibrium:
    """`kind` is `disease-free`, `endemic`, or None in a model without [epidemic]. `error` is relative.

    It is `extinction` for a state that attracts though its rates are 0/0, as a population has died out.
    """

    kind: str | None
    state: Mapping[str, float]
    outputs: Mapping[str, float]
    stable: bool
    roots: tuple[complex, ...]
    error: float


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Equilibria(Result):
    """A sequence of `Equilibrium`, the disease-free ones first."""

    KIND = "equilibria"

    equilibria: tuple[Equilibrium, ...]

    def __iter__(self) -> Iterator[Equilibrium]:
        return iter(self.equilibria)

    def __len__(self) -> int:
        return len(self.equilibria)

    def __getitem__(self, index: int) -> Equilibrium:
        return self.equilibria[index]

    @property
    def endemic(self) -> Equilibrium:
        """The endemic equilibrium; of several, the stable one. An error where that does not settle it."""
        found = [item for item in self if item.kind == "endemic"]
        chosen = [item for item in found if item.stable] if len(found) > 1 else found
        if len(chosen) != 1:
            raise ComputationError(f"The model has {len(found) or 'no'} endemic equilibria at these values.", self)
        return chosen[0]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the roots in the complex plane, on `ax` if given, and return the Axes."""
        return self._draw(ax=ax)

    def to_columns(self) -> dict[str, Any]:
        rows = [
            {
                "equilibrium.kind": item.kind,
                "equilibrium.stable": item.stable,
                "root.real": item.roots[0].real if item.roots else np.nan,
                "root.imag": item.roots[0].imag if item.roots else np.nan,
                **item.state,
                **item.outputs,
            }
            for item in self
        ]
        return {name: [row[name] for row in rows] for name in (rows[0] if rows else self.model.states)}

    def _summary(self) -> list[Table]:
        if not self.equilibria:
            return [Table("No equilibrium within the states' ranges.")]
        rows: list[list[object]] = [
            ["stable", *(item.stable for item in self)],
            ["rightmost root", *(item.roots[0] if item.roots else None for item in self)],
            *([name, *(item.state[name] for item in self)] for name in self.model.states),
            *([name, *(item.outputs[name] for item in self)] for name in self.model.definitions),
        ]
        return [Table(self.model.name, ["", *(item.kind or str(count) for count, item in enumerate(self, 1))], rows)]

    @classmethod
    def _read_fields(cls, document: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "equilibria": tuple(
                Equilibrium(**item | {"outputs": read_numbers(item["outputs"]), "roots": read_complex(item["roots"])})
                for item in document["equilibria"]
            )
        }


def equilibria(model: Model) -> Equilibria:
    """Every equilibrium within the states' ranges, with its stability. Conserved totals keep their initial values."""
    for fineness in FINENESSES:
        found = _equilibria(inner := resolved(model, fineness=fineness))
        if UNRESOLVED_WINDOW not in found.warnings:
            break
    return delivered(presented(found, inner, model))


def _equilibria(model: Model) -> Equilibria:
    system = SteadySystem(model)
    if not system.field.autonomous:
        raise InputError(
            "The model depends on time, so it has no equilibria. Set the forcing's strength to zero, "
            "or use `bifurcate` for its periodic solutions."
        )
    found = find_equilibria(system)
    warnings = [*search_notices(found), *omission_notices(system)]
    dying = extinctions(system)
    pairs = [(own, point) for own, point in found.with_systems(system) if not any(item.holds(point) for item in dying)]
    pairs.sort(key=lambda pair: (pair[1][system.view.infected].sum(), *pair[1]))
    for own, point in pairs:
        if fault := negative_lag(own, point):
            warnings.append(Notice("negative-lag", f"A constant solution is left out: {fault}"))
    pairs = [pair for pair in pairs if not negative_lag(*pair)]
    described = [_described(own, point) for own, point in pairs]
    if any(outruns_windows(*pair, np.array(item.roots)) for pair, (item, _) in zip(pairs, described, strict=True)):
        warnings.append(UNRESOLVED_WINDOW)
    for extinction in () if found.has_continuum else dying:
        for point in extinction.states():
            item, doubt = _described_extinct(extinction, point)
            # A guard such as if(N > 0, I/N, 0) makes it an equilibrium like any other.
            if np.isfinite(system.evaluate(point)[0]).all():
                described.insert(0, (replace(item, kind=kind_of(system, point)), doubt))
            elif item.stable or doubt:
                described.append((item, doubt))
    for count, (_, doubt) in enumerate(described, 1):
        if doubt:
            warnings.append(Notice("stability-undecided", f"Equilibrium {count}: {doubt}"))
    return Equilibria(model=model, warnings=tuple(warnings), equilibria=tuple(item for item, _ in described))


def kind_of(system: SteadySystem, point: Floats) -> str | None:
    infected = system.view.infected
    return None if not infected else "endemic" if point[infected].any() else "disease-free"


def search_notices(found: Found) -> Iterator[Notice]:
    if found.has_continuum:
        yield Notice(
            "not-isolated",
            "The equilibria form a continuum, as in an epidemic with no births or loss of immunity. "
            "One of them stands for it"
            + ("." if found.is_singular else ": the initial state, with any infected counted as susceptible."),
        )
    if found.is_cut_short:
        yield Notice(
            "search-cut-short", "The search kept finding equilibria and was stopped. Narrow the states' ranges."
        )


def omission_notices(system: SteadySystem) -> Iterator[Notice]:
    yield from event_notices(system.model)
    yield from history_notices(system.model) if system.view.infected else ()
    if names := ", ".join(system.field.states[index] for index in system.counters):
        yield Notice("counter-ignored", f"A state that only accumulates is held at its initial value: {names}.")


def event_notices(model: Model) -> Iterator[Notice]:
    if events := Symbolic(model).spec.events:
        message = "The model's events act in simulations only, and are left out here."
        if any(map(repeats, events)):
            message += " `r0` and `bifurcate` count those that repeat if given --with-events."
        yield Notice("events-ignored", message)


def _described_extinct(extinction: Extinction, point: Floats) -> tuple[Equilibrium, str]:
    item, doubt = _described(extinction.survivors, point)
    if (fate := extinction.fate(point)) is None:
        return replace(item, kind=EXTINCTION, stable=False, roots=()), ""
    roots = tuple(characteristic_roots(fate.linear, FEWEST_ROOTS)[:MOST_STABLE_ROOTS].tolist())
    if item.stable and (fate.is_rough or abs(fate.margin) <= fate.error):
        doubt = UNSETTLED_FATE
    return replace(item, kind=EXTINCTION, stable=item.stable and fate.attracts, roots=roots), doubt


def _described(system: SteadySystem, point: Floats) -> tuple[Equilibrium, str]:
    linear, (errors, is_multiple) = system.linearised(point), accuracy(system, point)
    try:
        roots = characteristic_roots(linear, FEWEST_ROOTS)
        noise = root_errors(system, point, linear, roots)
        stable = bool((roots.real < -noise).all()) and not is_multiple
        is_neutral = not stable and (roots.real <= noise)[int(is_multiple) :].all()
        doubt = (
            "a root lies on the imaginary axis, so the linearisation does not settle stability." if is_neutral else ""
        )
    except ComputationError as failure:
        roots, stable, doubt = np.empty(0, dtype=complex), False, str(failure)
    roots = own_roots(system, point, roots)
    if linear.lags.any() and len(roots) > MOST_STABLE_ROOTS:
        roots = roots[roots.real >= min(0, roots[MOST_STABLE_ROOTS - 1].real)]
    state = dict(zip(system.field.states, point.tolist(), strict=True))
    kind, error = kind_of(system, point), float((errors / np.where(point == 0, system.typical, np.abs(point))).max())
    return Equilibrium(kind, state, system.outputs(point), stable, tuple(roots.tolist()), error), doubt
