import numpy as np
import pytest
from scipy.special import lambertw

import vivaxdyn as vd
from vivaxdyn.scan.rightmost import count_roots, rightmost_root
from vivaxdyn.stability.linearisation import Linearisation


def test_thresholds_and_equilibria_over_a_grid(sirs):
    measures = ["r0", "growth_rate", "endemic_count", "I", "equilibrium(I)", "incidence"]
    table = vd.sweep(sirs, {"beta": (0.31, 3, 15), "gamma": (0.5, 2, 12)}, measures, workers=1)
    beta, gamma = table["beta"], table["gamma"]
    prevalence = (1 - gamma / beta) * 0.5 / (0.5 + gamma)
    assert beta.shape == (15, 12)
    assert table["r0"] == pytest.approx(beta / gamma)
    assert table["growth_rate"] == pytest.approx(beta - gamma)
    assert (table["endemic_count"] == (beta > gamma)).all()
    assert table["equilibrium(I)"] == pytest.approx(np.maximum(prevalence, 0))
    assert table["incidence"] == pytest.approx(np.where(beta > gamma, gamma * prevalence, np.nan), nan_ok=True)
    assert set(table["error"][beta < gamma]) == {"There is no endemic equilibrium."}
    assert [notice.code for notice in table.warnings] == ["failed-points"]


def test_a_varied_initial_state_moves_the_conserved_total(sirs):
    table = vd.sweep(sirs, {"S": [0.99, 2.99]}, ["r0", "endemic(S)", "I"])
    assert [table["r0"], table["endemic(S)"], table["I"]] == pytest.approx(
        np.array([[2, 6], [0.5, 0.5], [1 / 6, 5 / 6]])
    )


def test_a_thin_region_of_two_endemic_equilibria_is_found():
    model = vd.Model(
        states={"I": {"initial": 0.1, "range": [0, 1]}},
        parameters={"beta": 1, "k": 1},
        equations={"I": "beta*(1 + k*I)*(1 - I)*I - I"},
        epidemic={"infected": ["I"]},
    )
    table = vd.sweep(model, {"beta": (0.2, 3, 60), "k": (0, 2.5, 20)}, "endemic_count", workers=1)
    beta, k = table["beta"], table["k"]
    is_bistable = (beta < 1) & (k > 1) & (beta * (1 + k) ** 2 > 4 * k)
    assert is_bistable.any()
    assert (table["endemic_count"] == np.where(beta > 1, 1, 2 * is_bistable)).all()


def test_the_endemic_state_is_found_right_up_to_the_threshold():
    vary = {"tau": (0, 30, 31), "gamma_h": (0.01, 4, 30)}
    table = vd.sweep(vd.load("vector-delay"), vary, "endemic_count", log=["gamma_h"], workers=1)
    assert (table["endemic_count"] == (1.8582462578 * table["gamma_h"] / 0.2 > np.exp(0.04 * table["tau"]))).all()


def test_the_stability_map_of_a_delay_equation():
    model = vd.Model(states={"x": 0.5}, parameters={"r": 1, "tau": 1}, equations={"x": "r*x*(1 - x(t - tau))"})
    table = vd.sweep(model, {"r": (0.1, 9, 20), "tau": (0.1, 9, 20)}, ["rightmost_root", "rightmost_omega"], workers=1)
    right = lambertw(-table["r"] * table["tau"]) / table["tau"]
    assert table["rightmost_root"] + 1j * table["rightmost_omega"] == pytest.approx(right, rel=1e-9)


@pytest.mark.parametrize("gain", [0.2, 3.0, 40.0])
def test_a_guess_that_is_not_rightmost_is_caught(gain):
    nothing = np.empty(0, dtype=np.int64)
    linear = Linearisation(np.array([[0, -gain]]), np.array([0]), np.array([1.0]), np.empty((0, 1)), nothing)
    roots = lambertw(-gain, np.arange(-99, 99))
    assert [count_roots(linear, line) for line in (-2.1, 0.0, 1.0)] == [(roots.real > x).sum() for x in (-2.1, 0, 1)]
    assert rightmost_root(linear, lambertw(-gain, np.array([1, 2]))) == pytest.approx(lambertw(-gain))


def test_statistics_of_an_epidemic(sirs):
    measures = ["max(I)", "min(S)", "final(S)", "total(incidence)", "mean(I)"]
    table = vd.sweep(sirs.with_values(zeta=0), {"beta": [1.5, 3, 20]}, measures, until=2000)
    beta = table["beta"]
    left = -lambertw(-0.99 * beta * np.exp(-beta)).real / beta
    assert table["max(I)"] == pytest.approx(1 - (1 + np.log(0.99 * beta)) / beta, rel=1e-6)
    assert table["min(S)"] == pytest.approx(left, rel=1e-5)
    assert table["final(S)"] == pytest.approx(left, rel=1e-5)
    assert table["total(incidence)"] == pytest.approx(0.99 - left, rel=1e-6)
    assert table["mean(I)"] == pytest.approx((1 - left) / 2000, rel=1e-6)


def test_statistics_leave_out_the_time_before_after():
    model = vd.Model(states={"x": 0}, parameters={"k": 1}, equations={"x": "exp(-k*t) - k*x"})
    table = vd.sweep(model, {"k": [0.25, 2]}, ["peak_time(x)", "max(x)"], after=1, until=30)
    assert table["peak_time(x)"] == pytest.approx([4, 1], rel=1e-5)
    assert table["max(x)"] == pytest.approx([4 / np.e, np.exp(-2)], rel=1e-7)


def test_the_largest_lyapunov_exponent():
    model = vd.Model(states={"x": 0}, parameters={"k": 1}, equations={"x": "sin(t) - k*x"})
    assert vd.sweep(model, {"k": [0.5, 2]}, "lyapunov")["lyapunov"] == pytest.approx([-0.5, -2], rel=1e-3)


def test_each_failed_point_says_why():
    model = vd.Model(
        states={"x": {"initial": 1, "range": [0, 1.5]}},
        parameters={"a": 0, "tau": 0},
        equations={"x": "a*x*x(t - tau)"},
    )
    rows = vd.sweep(model, {"tau": [-1, 0], "a": [-1, 0.4, 2]}, "final(x)", until=1).rows
    assert all("negative" in row["error"] for row in rows[:3])
    assert [row["final(x)"] for row in rows[3:]] == pytest.approx([0.5, 1 / 0.6, np.nan], nan_ok=True)
    assert (rows[3]["error"], rows[3]["warning"]) == (None, None)
    assert "left its range" in rows[4]["warning"]
    assert "blows up" in rows[5]["error"]
    with pytest.raises(vd.ComputationError, match="Every point failed") as failure:
        vd.sweep(model, {"a": [2, 3]}, "final(x)", until=1)
    assert len(failure.value.partial.rows) == 2


@pytest.mark.parametrize(
    ("vary", "measures", "options", "message"),
    [
        ({}, "r0", {}, "at least one name"),
        ({"bta": (1, 2, 3)}, "r0", {}, "Did you mean 'beta'"),
        ({"beta": (1, 2)}, "r0", {}, "lowest, highest, count"),
        ({"beta": (0.1, 0.2, 0.3)}, "r0", {}, "whole number"),
        ({"beta": [1, np.nan]}, "r0", {}, "finite"),
        ({"beta": (1, 2, 10**4), "zeta": (1, 2, 10**4)}, "r0", {}, "limit is 10,000,000"),
        ({"beta": (1, 2)}, "r0", {"design": "lhs", "samples": 10**12}, "limit is 10,000,000"),
        ({"beta": (1, 2)}, "r0", {"design": "sobol", "samples": 100}, "64 or 128"),
        ({"beta": (0, 2, 3)}, "r0", {"log": ["beta"]}, "positive"),
        ({"beta": [1]}, "r0", {"samples": 8}, "no number of samples"),
        ({"beta": [1]}, [], {}, "at least one measure"),
        ({"beta": [1]}, "R0", {}, "Did you mean 'r0'"),
        ({"beta": [1]}, "max(J)", {}, "not a state"),
        ({"beta": [1]}, "max(I)", {}, "until"),
        ({"beta": [1]}, "max(I)", {"until": 1, "after": 2}, "after < until"),
        ({"beta": [1]}, "I", {"until": 1}, "measures of a simulation"),
        ({"S": [1]}, "S", {}, r"endemic\(S\)"),
        ({"beta": [1]}, "r0", {"workers": 0}, "workers"),
        ({"beta": [1]}, "r0", {"executor": 3}, "executor"),
    ],
)
def test_bad_input(sirs, vary, measures, options, message):
    with pytest.raises(vd.InputError, match=message):
        vd.sweep(sirs, vary, measures, **options)


def test_a_seasonal_model_has_no_equilibrium_to_measure():
    with pytest.raises(vd.InputError, match=r"mean\(I\)"):
        vd.sweep(vd.load("hypnozoite-seasonal"), {"B1": (0, 1, 3)}, "I")
