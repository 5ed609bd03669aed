"""The characteristic roots agree with the classical criteria, and the Hopf point with what solutions do."""

import math

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from properties.strategies import between, catalogue_models, load

import vivaxdyn as vd


def vivax_jacobian(p, state):
    """Of the delay model with no lag, by hand."""
    s, i, _, v = (state[name] for name in ("S_h", "I_h", "D_h", "I_v"))
    force = p["gamma_h"] * v
    return [
        [-force - p["mu_h"] - p["r4"], (1 - p["alpha"]) * p["r1"] - p["r4"], p["r3"] - p["r4"], -p["gamma_h"] * s],
        [force, -p["r1"] - p["r5"] - p["mu_h"], p["r2"], p["gamma_h"] * s],
        [0, p["alpha"] * p["r1"], -p["r2"] - p["r3"] - p["mu_h"], 0],
        [0, p["gamma_v"] * (1 - v), 0, -p["gamma_v"] * i - p["mu_v"]],
    ]


def characteristic_polynomial(matrix):
    """By the recursion of Faddeev and LeVerrier, which needs no eigenvalue."""
    matrix, coefficients = np.array(matrix), [1.0]
    power = np.zeros_like(matrix)
    for degree in range(1, len(matrix) + 1):
        power = matrix @ (power + coefficients[-1] * np.eye(len(matrix)))
        coefficients.append(-np.trace(power) / degree)
    return coefficients[1:]


def routh_hurwitz(a1, a2, a3, a4):
    return a1 > 0 and a3 > 0 and a4 > 0 and a1 * a2 * a3 > a3**2 + a1**2 * a4


@given(catalogue_models(["vector-delay"]))
def test_routh_hurwitz_agrees_on_the_vivax_model(model):
    model = model.with_values(tau=0)
    assume(abs(vd.r0(model).r0 - 1) > 1e-4)
    for item in vd.equilibria(model):
        assert item.stable == routh_hurwitz(*characteristic_polynomial(vivax_jacobian(model.parameters, item.state)))


@given(st.tuples(*[between(0.1, 10)] * 4))
@example((4, 6, 4, 1.1))
@example((1, 1, 2, 1))
def test_routh_hurwitz_agrees_on_any_quartic(coefficients):
    a1, a2, a3, a4 = coefficients
    assume(not math.isclose(a1 * a2 * a3, a3**2 + a1**2 * a4, rel_tol=1e-6))
    model = vd.Model(
        parameters={"a1": a1, "a2": a2, "a3": a3, "a4": a4},
        states=dict.fromkeys("wxyz", 1),
        equations={"w": "x", "x": "y", "y": "z", "z": "-a1*z - a2*y - a3*x - a4*w"},
    )
    assert [item.stable for item in vd.equilibria(model)] == [routh_hurwitz(*coefficients)]


@given(catalogue_models(["vector-delay", "vector-delay-conserving", "relapse"]))
def test_a_zero_lag_gives_the_ode(model):
    delayed = model.with_values(tau=0)
    sections = delayed.to_dict()
    sections["equations"] = {name: rate.replace("(t - tau)", "") for name, rate in sections["equations"].items()}
    plain = vd.Model(**sections)
    assert plain != delayed
    assert (vd.r0(delayed).r0, vd.r0(delayed).growth_rate) == pytest.approx((vd.r0(plain).r0, vd.r0(plain).growth_rate))
    for first, second in zip(vd.equilibria(delayed), vd.equilibria(plain), strict=True):
        assert (first.state, first.roots) == (pytest.approx(second.state), pytest.approx(second.roots))
    expected = vd.simulate(plain, 200, points=20)["I_h"]
    assert vd.simulate(delayed, 200, points=20)["I_h"] == pytest.approx(expected, rel=1e-6)
    assert vd.simulate(model.with_values(tau=1e-7), 200, points=20)["I_h"] == pytest.approx(expected, rel=1e-4)


def nudged(model, state, name):
    return model.with_values({**state, name: 1.002 * state[name]})


def assert_hopf_point_divides_decay_from_a_cycle(model, name, bounds, observed, offset):
    (hopf,) = (point for point in vd.bifurcate(model, {name: bounds}, cycles=False).points if point.kind == "hopf")
    assert hopf.criticality == "supercritical"
    below, above = (hopf.parameters[name] * factor for factor in (1 - offset, 1 + offset))
    samples = vd.bifurcate(model, {name: (below * 0.999, above * 1.001)}, at={name: [below, above]}).samples
    steady = [item for item in samples if item.kind == "equilibrium" and item.state[observed] > 0]
    calm, unsettled = sorted(steady, key=lambda item: item.parameters[name])
    (cycle,) = (item for item in samples if item.kind == "cycle")
    assert (calm.stable, unsettled.stable, cycle.stable, cycle.parameters[name]) == (
        True,
        False,
        True,
        pytest.approx(above),
    )

    def last_period(sample):
        until = 18 / abs(sample.roots[0].real)
        start = nudged(model.with_values(sample.parameters), sample.state, observed)
        return vd.simulate(start, until, points=np.linspace(until - cycle.period, until, 2000), rtol=1e-9)[observed]

    assert last_period(calm) == pytest.approx(calm.state[observed], rel=1e-6)
    settled = last_period(unsettled)
    assert (settled.min(), settled.max()) == pytest.approx((cycle.min[observed], cycle.max[observed]), rel=1e-4)


@settings(max_examples=settings().max_examples // 5)
@given(between(0.3, 30), between(1e-2, 1e4), between(0.01, 0.1))
def test_the_hopf_point_of_the_delayed_logistic_equation(lag, capacity, offset):
    model = vd.Model(
        parameters={"r": 1 / lag, "K": capacity, "tau": lag},
        states={"x": {"initial": "K/2", "range": [0, "inf"]}},
        equations={"x": "r*x*(1 - x(t - tau)/K)"},
    )
    assert_hopf_point_divides_decay_from_a_cycle(model, "r", (1 / lag, 2 / lag), "x", offset)


@settings(max_examples=settings().max_examples // 5)
@given(between(17, 19), between(0.002, 0.006))
def test_the_hopf_point_of_the_vivax_model(lag, offset):
    model = load("vector-delay", scenario="fig5").with_values(tau=lag)
    assert_hopf_point_divides_decay_from_a_cycle(model, "gamma_v", (26, 50), "I_h", offset)
