"""Cycles that are stable only in a narrow window or a small basin. No value is asked for within one."""

import numpy as np
import pytest
from builders import branches, model
from pytest import approx
from scipy.integrate import solve_ivp

import vivaxdyn as vd
from vivaxdyn.continuation.audit import additions
from vivaxdyn.continuation.audit.motion import Motion
from vivaxdyn.continuation.native.cycles import branches as cycle_branches
from vivaxdyn.simulation.native.free_run import Course

SEASONAL = {"forcing_period": 1, "epidemic": {"infected": ["I"]}}
LORENZ = model({"x": "10*(y - x)", "y": "p*x - y - x*z", "z": "x*y - 8/3*z"}, {"p": 28})


def stable_lengths(diagram, value):
    found = []
    for branch in branches(diagram, "cycle"):
        gaps, is_stable = branch.parameters["p"] - value, branch.stable[:-1] & branch.stable[1:]
        found += branch.period[:-1][(gaps[:-1] * gaps[1:] < 0) & is_stable].tolist()
    return found


def sirs(waning, recovery, amplitude):
    infection = f"p*(1 + {amplitude}*cos(2*pi*t))*S*I"
    rates = {"S": f"0.02*(1 - S) + {waning}*(1 - S - I) - {infection}", "I": f"{infection} - {recovery}"}
    return model(rates, {"p": 90}, {"S": 0.55, "I": 0.002}, **SEASONAL)


@pytest.mark.slow
def test_a_three_year_cycle_with_a_small_basin():
    """One of sixteen scattered starts reaches it."""
    diagram = vd.bifurcate(sirs(0.5, "12.02*I - 10*I/(1 + 500*I)", 0.1), {"p": (5, 60)})
    (branch,) = (item for item in branches(diagram, "cycle") if round(item.period[0]) == 3)
    k = np.flatnonzero(branch.stable)[np.count_nonzero(branch.stable) // 2]
    p, start = branch.parameters["p"][k], [branch.profiles[name][k][0] for name in "SI"]

    def rates(t, y):
        infection = p * (1 + 0.1 * np.cos(2 * np.pi * t)) * y[0] * y[1]
        return 0.02 * (1 - y[0]) + 0.5 * (1 - y.sum()) - infection, infection - y[1] * (12.02 + 10 / (1 + 500 * y[1]))

    ends = solve_ivp(rates, (0, 61), start, "DOP853", [60, 61], rtol=1e-10, atol=1e-20).y.T
    assert ends[0] == approx(start, rel=1e-3) != ends[1]


@pytest.mark.slow
def test_a_long_cycle_is_doubled_where_its_window_shows():
    """By shooting, the ten-year cycle is stable from 122.97 to 123.77, and the five-year cycle just above that."""
    diagram = vd.bifurcate(sirs(0.2, "50.02*I", 0.15), {"p": (40, 150)})
    assert 10 in np.round(stable_lengths(diagram, 123.3))
    assert 5 in np.round(stable_lengths(diagram, 124))
    assert diagram.warnings == ()
    assert "may be missing" in str(diagram)


@pytest.mark.slow
def test_a_window_in_chaos():
    """Sparrow 1982: a pair of cycles is stable from 99.98 to 100.795, and their period is about 1.1."""
    diagram = vd.bifurcate(LORENZ, {"p": (80, 170)})
    folds = [point.parameters["p"] for point in diagram.points if point.kind == "cycle-fold"]
    assert approx(100.795, abs=1e-3) in folds
    assert approx(1.1, abs=0.01) in stable_lengths(diagram, 100.5)


def test_running_out_of_room_is_said(monkeypatch):
    monkeypatch.setattr(additions, "_MOST_BRANCHES", 0)
    diagram = vd.bifurcate(LORENZ, {"p": (270, 290)})
    assert {notice.code for notice in diagram.warnings} == {"branch-limit", "attractor-not-traced"}


def test_a_doubled_cycle_whose_halves_pass_one_place_together():
    levels = np.tile([1.0, 2.0, 1.0, 3.0], 32)[:-1]
    course = Course(np.arange(len(levels) + 1.0), np.ones(len(levels)), levels[:, None], np.zeros((len(levels), 1, 8)))
    assert Motion(course, np.ones(1), 1.0).pattern.returns == 4


def test_a_crowded_diagram_says_that_it_leaves_out_doublings(monkeypatch):
    monkeypatch.setattr(cycle_branches, "_MOST_POINTS", 0)
    built = model({"x": "2*x(t - p)/(1 + x(t - p)^10) - x"}, {"p": 1}, {"x": 0.5})
    diagram = vd.bifurcate(built, {"p": (0.3, 1.45)}, audit=False)
    assert [notice.code for notice in diagram.warnings] == ["branch-limit"]
    assert "period-doubling" not in {end.reason for branch in diagram.branches for end in branch.ends}


def test_a_cycle_that_wild_starts_are_lost_before_reaching():
    """A fixed immune period, after Barbarossa and others. A start 30% off in S has a trough below 1e-200."""
    rates = {"S": "0.01*(1 - S) - 200*S*I + 108.9*p*I(t - 10)", "I": "200*S*I - 120.38*I"}
    built = model(rates, {"p": 0.05}, {"S": 0.5, "I": 1e-4}, epidemic={"infected": ["I"]})
    run = vd.simulate(built.with_values({"S": 0.63, "I": 3.5e-5}), 3000, points=np.linspace(2970, 3000, 30_000))
    (branch,) = branches(vd.bifurcate(built, {"p": (0, 0.06)}), "cycle")
    values, peaks = branch.parameters["p"][branch.stable], branch.max["I"][branch.stable]
    order = values.argsort()
    assert np.interp(0.05, values[order], peaks[order]) == approx(run.states["I"].max(), rel=0.01)
