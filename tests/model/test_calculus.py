import pytest

from vivaxdyn.model.calculus import evaluate, jacobian
from vivaxdyn.model.expression import ZERO, symbol
from vivaxdyn.model.grammar import parse
from vivaxdyn.model.operations import FUNCTIONS, OPERATIONS

X, Y = symbol("x"), symbol("y")
ARGUMENTS = {1: "x*y + 0.1", 2: "x*y + 1, x + y/3", 3: "x < y, x^2*y, y"}


@pytest.mark.parametrize(
    "text", [*(f"{name}({ARGUMENTS[OPERATIONS[name].arity]})" for name in FUNCTIONS), "x^y", "-x/y - y^3", "abs(x - y)"]
)
def test_derivatives_match_central_differences(text):
    expression, point, step = parse(text, "xy"), {X: 0.3, Y: 0.8}, 1e-6
    for variable, exact in zip(point, evaluate(jacobian([expression], [X, Y]), point), strict=True):
        below, above = (evaluate([expression], point | {variable: point[variable] + h})[0] for h in (-step, step))
        assert exact == pytest.approx((above - below) / (2 * step), abs=1e-8)


def test_a_past_value_is_a_variable_of_its_own():
    past = parse("x(t - 1)", "x", "x")
    assert jacobian([past * past], [X]) == [ZERO]
    assert evaluate(jacobian([X * past], [X, past]), {X: 2.0, past: 5.0}) == [5.0, 2.0]
