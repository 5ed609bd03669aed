from math import acos, log, pi, sqrt

import pytest
from builders import branches, model, oscillator, places, points, reasons, samples
from pytest import approx

import vivaxdyn as vd

INFECTED = {"infected": ["I"]}


def equilibrium_diagram(built, low, high, **options):
    return vd.bifurcate(built, {"p": (low, high)}, cycles=False, **options)


@pytest.mark.parametrize("width", [1, 1e-4])
def test_two_folds_however_close(width):
    diagram = equilibrium_diagram(model({"x": f"p + {width}*(x - 2) - (x - 2)^3"}, {"p": 0}), -3, 3)
    assert places(diagram, "fold") == approx([sign * 2 * (width / 3) ** 1.5 for sign in (-1, 1)], rel=1e-9)
    assert len(diagram.branches) == 1
    assert diagram.warnings == ()


def test_two_hopf_points_a_millionth_of_the_range_apart():
    diagram = equilibrium_diagram(oscillator("2.5e-11 - (p - 0.3)^2 - r2"), -5, 5)
    assert places(diagram, "hopf") == approx([0.3 - 5e-6, 0.3 + 5e-6], abs=1e-10)


def test_opposite_crossings_do_not_cancel():
    built = oscillator("p - 0.5001 - r2", more={"u": "(0.5 - p)*u - 3*v", "v": "3*u + (0.5 - p)*v"})
    found = points(equilibrium_diagram(built, 0, 1), "hopf")
    assert [(point.parameters["p"], point.omega) for point in found] == [approx((0.5, 3)), approx((0.5001, 1))]


def test_a_neutral_saddle_is_no_hopf_point():
    assert equilibrium_diagram(model({"x": "y", "y": "x + p*y"}, {"p": 0}), -1, 1).points == ()


def test_a_tiny_loop_that_touches_nothing():
    diagram = equilibrium_diagram(model({"x": "1e-4 - (x - 3)^2 - (p - 0.37)^2"}, {"p": 0}), -5, 5, at={"p": 0.37})
    assert places(diagram, "fold") == approx([0.36, 0.38], rel=1e-11)
    assert reasons(*diagram.branches) == ["closed-loop"] * 2
    assert sorted(sample.state["x"] for sample in diagram.samples) == approx([2.99, 3.01], rel=1e-11)


@pytest.mark.parametrize("crossing", ["(p - 1)^2 + 2*(p - 1) - w", "p - 1 - w^2"])
def test_curved_branches_that_cross_inside_the_ranges(crossing):
    built = model({"x": f"w*({crossing})"}, {"p": 0}, definitions={"w": "x - sin(p)"})
    diagram = equilibrium_diagram(built, 0, 2)
    (point,) = diagram.points
    assert (point.kind, point.parameters["p"]) == ("branch-point", approx(1, abs=1e-10))
    assert abs(point.parameters["p"] - 1) <= point.error < 1e-8
    assert len(diagram.branches) == 2


@pytest.mark.parametrize(("boost", "direction"), [(0.5, "forward"), (4, "backward")])
def test_the_threshold_and_its_direction(boost, direction):
    built = model({"I": f"p*(1 + {boost}*I)*I*(1 - I) - I"}, {"p": 1}, epidemic=INFECTED)
    diagram = equilibrium_diagram(built, 0.2, 3)
    (threshold,) = points(diagram, "branch-point")
    assert (threshold.parameters["p"], threshold.direction) == (approx(1, rel=1e-12), direction)
    assert places(diagram, "fold") == ([approx(4 * boost / (1 + boost) ** 2, rel=1e-12)] if boost > 1 else [])
    assert all(branch.states["I"].min() == 0 for branch in diagram.branches)


def test_imported_cases_round_the_threshold_off():
    built = model({"I": "(p*I + 1e-8)*(1 - I) - I"}, {"p": 1}, epidemic=INFECTED)
    diagram = equilibrium_diagram(built, 0.2, 3)
    assert diagram.points == ()
    assert [branch.stable.all() for branch in diagram.branches] == [True]


def test_a_kink_where_treatment_saturates():
    built = model({"I": "p*I*(1 - I) - I - min(2*I, 0.2)"}, {"p": 1}, epidemic=INFECTED)
    diagram = equilibrium_diagram(built, 1, 5)
    assert places(diagram, "branch-point") == approx([3])
    smooth, kink = places(diagram, "fold")
    assert (smooth, kink) == (approx(1.4 + sqrt(0.96), rel=1e-10), approx(3 / 0.9, rel=1e-5))
    assert len(diagram.branches) == 2


def test_every_stability_switch_in_a_lag_from_zero():
    diagram = equilibrium_diagram(model({"x": "-x - 2*x(t - p) - x^3"}, {"p": 1}), 0, 60)
    assert places(diagram, "hopf") == approx([(acos(-0.5) + 2 * pi * k) / sqrt(3) for k in range(17)], rel=1e-11)


def test_the_lyapunov_coefficient_of_an_ode_and_of_a_delay_equation():
    (planar,) = equilibrium_diagram(oscillator("p + 0.3*r2", "2"), -1, 1).points
    assert (planar.l1, planar.criticality) == (approx(0.3), "subcritical")
    (delayed,) = equilibrium_diagram(model({"x": "p*x*(1 - x(t - 1))"}, {"p": 1}), 1, 2).points
    assert delayed.l1 == approx((2 - 3 * pi) / (10 * (1 + pi**2 / 4)), rel=1e-11)


def test_a_linear_centre_is_degenerate():
    (point,) = equilibrium_diagram(oscillator("p"), -1, 1).points
    assert point.criticality == "degenerate"


def test_a_range_that_starts_where_the_model_degenerates():
    diagram = equilibrium_diagram(model({"x": "p*x*(1 - x)"}, {"p": 1}), 0, 1)
    assert diagram.points == diagram.warnings == ()
    assert len(diagram.branches) == 2


def test_a_branch_that_escapes_says_so():
    diagram = equilibrium_diagram(model({"x": "1 - p*x"}, {"p": 1}), -1, 1)
    assert [reasons(branch) for branch in diagram.branches] == [["parameter-range", "unbounded"]] * 2


def test_a_long_incubation_ends_transmission():
    diagram = vd.bifurcate(vd.load("vector-delay"), {"tau": (0, 30)}, at={"tau": 10})
    assert places(diagram, "branch-point") == approx([log(1.8582462578) / 0.04], rel=1e-9)
    assert sorted(sample.stable for sample in samples(diagram, "equilibrium")) == [False, True]
    assert branches(diagram, "cycle") == []


@pytest.mark.parametrize(
    ("vary", "at", "words"),
    [
        ({"tua": (0, 1)}, None, "Did you mean 'tau'"),
        ({"tau": (5, 5)}, None, "empty"),
        ({"tau": (-1, 5)}, None, "negative"),
        ({"tau": (0, float("inf"))}, None, "finite"),
        ({"tau": (0, 5)}, {"tau": 6}, "outside the range"),
        ({"tau": (0, 5), "gamma_h": (1, 2)}, None, "model's own gamma_h"),
        ({}, None, "one parameter or two"),
    ],
)
def test_a_bad_request_is_refused(vary, at, words):
    with pytest.raises(vd.InputError, match=words):
        vd.bifurcate(vd.load("vector-delay"), vary, at=at)
