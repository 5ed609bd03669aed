"""Rewrites the rates that are 0/0 at one place and smooth there all the same, such as x/(1 - exp(-x))."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from vivaxdyn.model.calculus import directional, evaluate
from vivaxdyn.model.expression import ONE, ZERO, Expr, apply, fold, names_in, rebuilt, substitute, symbol, walk
from vivaxdyn.model.field import VectorField

# The square of the least half exponent. The value is off by a third of this, and its slope by 1e-16 over the root.
_LEAST_SQUARE = 1e-14
# Two expressions are proportional if they are so to this share, at values drawn at random.
_ROUNDING, _DRAWS = 1e-11, 3
# Stands for a factor that the exponent holds whole, as a force of infection. No name of the user's can clash with it.
_WHOLE = symbol("whole factor")


@lru_cache(maxsize=64)
def with_limits(field: VectorField) -> VectorField:
    """Where exp(u) - 1 is divided by a multiple of u, or divides one, the two are cancelled.

    Otherwise rounding error swamps the rate's slope near u = 0, and makes false folds and false roots there. Any other
    exp(u) - 1 becomes tanh(u/2)*(exp(u) + 1), which keeps its digits in a trough.
    """
    if not any(map(_exponent, walk(field.rates, into_delays=False))):
        return field

    def visit(item: Expr, args: list[Expr]) -> Expr:
        item = rebuilt(item, args)
        return _cancelled(item) if item.op in ("*", "/") else item

    def keep_digits(item: Expr, args: list[Expr]) -> Expr:
        item = rebuilt(item, args)
        if (exponent := _exponent(item)) is None or names_in(exponent).isdisjoint(field.states):
            return item
        rise = apply("tanh", exponent / 2) * (1 + apply("exp", exponent))
        return -rise if item.args[0] is ONE else rise

    rates = fold(fold(field.rates, visit, into_delays=False), keep_digits, into_delays=False)
    return VectorField.of(field.states, field.parameters, rates)


def _exponent(item: Expr) -> Expr | None:
    """The u of exp(u) - 1 or of 1 - exp(u)."""
    if item.op != "-" or ONE not in item.args:
        return None
    return next((arg.args[0] for arg in item.args if arg.op == "exp"), None)


def _factors(product: Expr) -> Iterator[tuple[Expr, int]]:
    """Each with 1 if it multiplies, and -1 if it divides."""
    pending = [(product, 1)]
    while pending:
        item, power = pending.pop()
        if item.op in ("*", "/"):
            pending += [(item.args[1], power if item.op == "*" else -power), (item.args[0], power)]
        else:
            yield item, power


def _cancelled(product: Expr) -> Expr:
    factors = list(_factors(product))
    for k, (gap, power) in enumerate(factors):
        if (exponent := _exponent(gap)) is None:
            continue
        for j, (other, other_power) in enumerate(factors):
            if other_power == -power and (
                ratio := _ratio(exponent, other) or _ratio(substitute([exponent], {other: _WHOLE})[0], _WHOLE)
            ):
                quotient = ratio * _relative_growth(exponent)
                factors[k], factors[j] = (-quotient if gap.args[0] is ONE else quotient, power), (ONE, 1)
                return _product(factors)
    return product


def _product(factors: Sequence[tuple[Expr, int]]) -> Expr:
    """Without any factor that both multiplies and divides."""
    powers, product = Counter[Expr](), ONE
    for item, power in factors:
        for part, own in _factors(item):
            powers[part] += power * own
    for item, power in powers.items():
        for _ in range(abs(power)):
            product = product * item if power > 0 else product / item
    return product


def _ratio(exponent: Expr, other: Expr) -> Expr | None:
    """exponent/other, if both are linear in one variable and vanish together as that changes."""
    leaves = [item for item in walk([exponent, other], into_delays=False) if item.op in ("symbol", "delay")]
    values = dict(zip(leaves, np.random.default_rng(0).uniform(0.5, 1.5, (len(leaves), _DRAWS)), strict=True))
    for leaf in leaves:
        slopes = directional([exponent, other], {leaf: ONE})
        if ZERO in slopes or leaf in walk(slopes, into_delays=False):
            continue
        one, another = evaluate([exponent * slopes[1], other * slopes[0]], values)
        if np.allclose(one, another, rtol=_ROUNDING, atol=0.0):
            return slopes[0] / slopes[1]
    return None


def _relative_growth(exponent: Expr) -> Expr:
    """(exp(u) - 1)/u, as (exp(u) + 1)*tanh(u/2)/u. The last two make an even function, so u is kept off zero."""
    half = apply("sqrt", (exponent / 2) ** 2 + _LEAST_SQUARE)
    return (apply("exp", exponent) + 1) * apply("tanh", half) / (2 * half)
