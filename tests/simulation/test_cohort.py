"""Large ensembles of smooth ODEs, which share vector lanes between runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import vivaxdyn as vd

RUNS = 301


def test_forced_growth_with_a_definition_delayed_by_each_runs_own_lag():
    model = vd.Model(
        states={"x": 1},
        parameters={"r": 1, "w": 1, "tau": 1},
        definitions={"old": "x(t - tau)"},
        equations={"x": "r*cos(w*t)*x"},
    )
    r, w, tau = np.random.default_rng(0).uniform(0.3, 3, (3, RUNS, 1))
    ensemble = vd.simulate_many(model, {"r": r[:, 0], "w": w[:, 0], "tau": tau[:, 0]}, 10)
    assert_allclose(ensemble["x"], np.exp(r / w * np.sin(w * ensemble.t)), rtol=2e-8)
    assert_allclose(ensemble["old"], np.exp(r / w * np.sin(w * np.maximum(ensemble.t - tau, 0))), rtol=2e-8)
    # The general loop would have begun with the explicit method.
    assert ensemble[RUNS - 1].work["stiff_steps"] == ensemble[RUNS - 1].work["steps"]


def test_a_stiff_ring_from_empty_compartments():
    flows = {"a -> b": "k*a", "b -> c": "b", "c -> d": "2*c", "d -> a": "0.1*d"}
    model = vd.Model(states={"a": 1, "b": 0, "c": 0, "d": 0}, parameters={"k": 1}, flows=flows)
    rates = np.logspace(-2, 6, RUNS)
    ensemble = vd.simulate_many(model, {"k": rates}, 5, points=2)
    for k, last in zip(rates, np.column_stack([ensemble[name][:, -1] for name in "abcd"]), strict=True):
        out = np.diag([k, 1, 2, 0.1])
        assert_allclose(last, expm(5 * (np.roll(out, 1, axis=0) - out))[:, 0], rtol=1e-7)


def test_a_run_does_not_depend_on_its_neighbours():
    model, rates = vd.load("vector-delay").with_values(tau=0), np.logspace(-1.5, 1.5, RUNS)
    forward, backward = (vd.simulate_many(model, {"gamma_h": order}, 3650)["I_h"] for order in (rates, rates[::-1]))
    assert (forward == backward[::-1]).all()


def test_runs_that_blow_up_or_leave_their_range_are_reported():
    model = vd.Model(states={"x": {"initial": 1, "range": ["-inf", 2]}}, equations={"x": "x^2"})
    starts = np.linspace(-1, 1.51, RUNS)
    with pytest.raises(vd.ComputationError, match="blows up") as caught:
        vd.simulate_many(model, {"x": starts}, 1, points=2)
    ensemble = caught.value.partial
    assert list(ensemble.errors) == np.flatnonzero(starts > 1).tolist()
    assert_allclose(ensemble["x"][:, -1], np.where(starts < 1, starts / (1 - starts), np.nan), rtol=1e-6)
    for solution, start in zip(ensemble, starts, strict=True):
        exits = [pytest.approx(1 / start - 0.5, rel=1e-6)] if start > 2 / 3 else []
        assert [notice.time for notice in solution.warnings] == exits
