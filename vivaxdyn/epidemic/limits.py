"""Quotients that are 0/0 where no one is infected, such as h/(exp(h/r) - 1), the recovery from superinfection."""

from collections.abc import Sequence

import numpy as np

from vivaxdyn.epidemic.infections import infection_free
from vivaxdyn.model.calculus import directional, evaluate, jacobian
from vivaxdyn.model.expression import ONE, TIME, Expr, apply, fold, symbol, total
from vivaxdyn.model.model import Symbolic


def with_limits(rates: Sequence[Expr], arguments: Sequence[Expr], view: Symbolic) -> list[Expr]:
    """Each such quotient gives way to its tangent plane in the infected `arguments`, by l'Hôpital's rule."""
    random = np.random.default_rng(0)
    others = (TIME, *map(symbol, view.field.parameters), *view.field.arguments)
    somewhere = {item: random.uniform(0.3, 0.9) for item in others} | dict.fromkeys(arguments, 0.0)
    infected = set(arguments)

    def visit(item: Expr, args: list[Expr]) -> Expr:
        if not args:
            return item
        result = apply(item.op, *args)
        if item.op == "/" and args[1] in infected and evaluate(args, somewhere) == [0, 0]:
            above, below = np.reshape(evaluate(jacobian(args, arguments), somewhere), (2, -1))
            # Otherwise the limit depends on the direction, as for one strain's share of the infected.
            if below.sum() and np.allclose(above * below.sum(), below * above.sum(), rtol=1e-12, atol=0):
                result = _tangent_plane(args, arguments, view)
        if result.args and infected.intersection(args):
            infected.add(result)
        return result

    return fold(rates, visit, into_delays=False)


def _tangent_plane(parts: Sequence[Expr], arguments: Sequence[Expr], view: Symbolic) -> Expr:
    """Of q = u/v, from the first two derivatives of u = q*v."""
    diagonal = dict.fromkeys(arguments, ONE)
    first = directional(parts, diagonal)
    du, dv, ddu, ddv = infection_free([*first, *directional(first, diagonal)], view)
    limit = du / dv
    rise = (ddu - limit * ddv) / (2 * dv)
    slopes = (infection_free(jacobian([root], arguments), view) for root in (parts[1], *first))
    terms = zip(arguments, *slopes, strict=True)
    return limit + total(x * ((du_x - limit * dv_x - rise * v_x) / dv) for x, v_x, du_x, dv_x in terms)
