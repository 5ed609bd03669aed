import numpy as np
import pytest
from builders import model
from pytest import approx
from scipy.special import lambertw

import vivaxdyn as vd
from vivaxdyn.stability.roots import characteristic_roots
from vivaxdyn.stability.steady import SteadySystem


def roots_at_zero(equations, at_least=0):
    system = SteadySystem(model(equations))
    return characteristic_roots(system.linearised(np.zeros(system.size)), at_least)


def lambert_roots(a, b, lag, branches=3000):
    """Of x' = a x + b x(t - lag), rightmost first."""
    roots = a + lambertw(b * lag * np.exp(-a * lag), np.arange(-branches, branches + 1)) / lag
    return roots[np.argsort(-roots.real)]


def assert_same_roots(found, expected):
    assert len(found) == len(expected)
    assert np.abs(found[:, None] - expected).min(axis=0) == approx(0, abs=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("a", "b", "lag"),
    [(0, -1, 1), (-1, 0.5, 3), (-0.01, -0.02, 18250), (-20, -25, 18), (2, -1, 40), (-1, -2, 1e-7), (1, 300, 1)],
)
def test_no_root_near_or_beyond_the_axis_is_missed(a, b, lag):
    expected = lambert_roots(a, b, lag)
    assert_same_roots(roots_at_zero({"x": f"{a}*x + {b}*x(t - {lag})"}), expected[expected.real > -1 / lag])


def test_the_rightmost_roots_when_all_are_far_from_the_axis():
    found = roots_at_zero({"x": "-100*x + 1e-6*x(t - 1)"}, at_least=6)
    assert len(found) >= 6
    assert_same_roots(found, lambert_roots(-100, 1e-6, 1)[: len(found)])


def test_two_lags_of_very_different_lengths():
    found = roots_at_zero({"x": "-30*x(t - 0.05)", "y": "x - 0.1*y - 0.2*y(t - 500)"})
    expected = np.concatenate([lambert_roots(0, -30, 0.05), lambert_roots(-0.1, -0.2, 500)])
    assert_same_roots(found, expected[expected.real > -1 / 500])


def test_a_repeated_root_is_listed_twice():
    found = roots_at_zero({"x": "-2*x(t - 1)", "y": "-2*y(t - 1)"})
    assert found[found.imag > 0] == approx([lambertw(-2)] * 2, rel=1e-12)


def test_a_delay_outside_every_loop_adds_no_root():
    assert roots_at_zero({"x": "-3*x", "y": "x(t - 9) - 5*y"}, at_least=6) == approx([-3, -5])


def test_a_law_that_spans_a_lag_leaves_no_zero_root():
    equations = {"S": "I(t - 5) - 2*S*I", "I": "2*S*I - I", "R": "I - I(t - 5)"}
    built = model(equations, {}, {"S": 0.9, "I": 0.1, "R": 0}, history={"I": 0}, epidemic={"infected": ["I"]})
    endemic = vd.equilibria(built).endemic
    force, roots = 2 * endemic.state["I"], np.array(endemic.roots)
    assert endemic.state["I"] == approx(0.5 / 6)
    assert roots**2 + force * (roots + 1 - np.exp(-5 * roots)) == approx(0, abs=1e-10)
    assert np.abs(roots).min() > 0.1


def test_the_fifty_year_relapse():
    endemic = vd.equilibria(vd.load("relapse", "fig4b")).endemic
    assert endemic.roots[0] == approx(-0.000224306875 + 0.006338177080j, rel=1e-8)
