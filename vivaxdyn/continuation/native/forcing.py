"""What the continuation of a seasonal model must know of its forcing: the period, and where it jumps."""

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.errors import InputError
from vivaxdyn.model.calculus import evaluate
from vivaxdyn.model.expression import TIME, Expr, apply, names_in, symbol, walk
from vivaxdyn.model.model import Symbolic
from vivaxdyn.model.operations import OPERATIONS

_GRID = 4096


def forcing_period(view: Symbolic, name: str, value: float) -> Expr:
    if view.spec.forcing_period is None:
        raise InputError("The model depends on t. If it does so periodically, give its `forcing_period`.")
    period, field = view.expand(view.spec.forcing_period), view.field
    random = np.random.default_rng(0)
    values = {**view.values, symbol(name): value, **{item: random.uniform(0.1, 0.9, 32) for item in field.arguments}}
    length = evaluate([period], values)[0]
    times = length * random.random(32)
    for now, later in zip(*(evaluate(field.rates, values | {TIME: times + k * length}) for k in (0, 1)), strict=True):
        if np.any(np.abs(now - later) > 1e-6 * np.abs(now).max()):
            raise InputError(
                f"The equations do not repeat after forcing_period = {length:g}. Correct one or the other."
            )
    return period


def fixed_jumps(view: Symbolic, period: Expr, name: str, values: tuple[float, float]) -> tuple[float, ...]:
    """The shares of the period at which the forcing jumps or has a kink. They must be the same at both values."""
    cases = [case for item in walk(view.field.rates, into_delays=False) if (case := _case(item)) is not None]
    timed = [case for case in cases if "t" in names_in(case) and names_in(case).isdisjoint(view.field.states)]
    first, second = (_jumps(timed, period, {**view.values, symbol(name): value}) for value in values)
    if len(first) != len(second) or not np.allclose(first, second, rtol=0, atol=1e-9):
        raise InputError(
            f"Varying {name} moves a time at which the forcing switches, which continuation cannot follow. "
            "Write that switch as a smooth function, such as a steep tanh, or use `sweep`."
        )
    return first


def _case(item: Expr) -> Expr | None:
    """An expression that is constant wherever this operation is smooth."""
    if item.op in ("abs", "min", "max"):
        return apply("<", item.args[0], item.args[1] if item.op != "abs" else 0)
    if item.op == "mod":
        return apply("floor", item.args[0] / item.args[1])
    return (
        item if item.args and item.op in OPERATIONS and item.op != "if" and not OPERATIONS[item.op].partials else None
    )


def _jumps(cases: list[Expr], period: Expr, values: dict[Expr, float]) -> tuple[float, ...]:
    length = evaluate([period], values)[0]

    def readings(shares: Floats) -> Floats:
        return np.array(evaluate(cases, {**values, TIME: length * shares})).reshape(len(cases), len(shares))

    grid = (np.arange(_GRID + 1) - 0.3) / _GRID
    changes = np.diff(readings(grid)).any(axis=0)
    early, late = grid[:-1][changes], grid[1:][changes]
    for _ in range(45 if changes.any() else 0):
        middle = (early + late) / 2
        is_same = (readings(middle) == readings(early)).all(axis=0)
        early, late = np.where(is_same, middle, early), np.where(is_same, late, middle)
    return tuple(np.where(np.abs(early) < 1e-12, 0.0, early % 1).tolist())
