"""Curves of cycles in two parameters, on systems that are solved in polar coordinates or by an energy."""

from math import sqrt

import numpy as np
import pytest
from builders import branches, model, oscillator, places, points, reasons, samples
from pytest import approx

import vivaxdyn as vd

ENERGY = {"H": "y^2/2 - x^2/2 + x^3/3"}


def located(diagram, kind):
    return [tuple(point.parameters.values()) for point in points(diagram, kind)]


def sampled(diagram, kind):
    return sorted(sample.parameters["p"] for sample in samples(diagram, kind))


def cycle_counts(diagram):
    return {len(probe.cycles) for probe in diagram.regions if probe.cycles is not None}


@pytest.mark.parametrize("own", [0.8, -0.5], ids=["from a fold on the line", "from the Bautin point alone"])
def test_the_folds_of_cycles_from_a_bautin_point(own):
    built = oscillator("p + q*r2 - r2^2", parameters={"p": 0, "q": own})
    diagram = vd.bifurcate(built, {"p": (-0.5, 0.5), "q": (-1, 1)}, at={"q": 0.6})
    (curve,) = branches(diagram, "cycle-fold")
    assert curve.parameters["p"] == approx(-(curve.parameters["q"] ** 2) / 4, abs=1e-6)
    assert reasons(curve) == ["bautin", "parameter-range"]
    assert (sampled(diagram, "cycle-fold"), diagram.warnings) == (approx([-0.09], rel=1e-9), ())
    for probe in diagram.regions:
        p, q = probe.parameters.values()
        assert probe.cycles is None or len(probe.cycles) == (p > -(max(q, 0) ** 2) / 4)


def test_a_cusp_of_cycles_and_the_two_cycles_within_it():
    built = oscillator("p + q*(r2 - 1) - (r2 - 1)^3", parameters={"p": 0, "q": 0.3})
    diagram = vd.bifurcate(built, {"p": (-0.9, 0.5), "q": (-0.2, 0.5)}, at={"q": 0.12})
    assert located(diagram, "cusp-of-cycles") == [approx((0, 0), abs=1e-7)]
    assert sampled(diagram, "cycle-fold") == approx([-0.016, 0.016], rel=1e-8)
    assert cycle_counts(diagram) == {0, 1, 2}


def test_doublings_on_a_moebius_strip_with_a_generalised_flip():
    """Along a direction that turns half way round each year, w' = (p - q^2)*w + (q - 0.5)*w^3 - w^5."""
    along, across = "(p - q^2 + (q - 0.5)*w^2 - w^4)*w", "-z"
    rates = {
        "u": f"({along})*cos(pi*t) - ({across})*sin(pi*t) - pi*v",
        "v": f"({along})*sin(pi*t) + ({across})*cos(pi*t) + pi*u",
    }
    definitions = {"w": "u*cos(pi*t) + v*sin(pi*t)", "z": "v*cos(pi*t) - u*sin(pi*t)"}
    built = model(rates, {"p": 0, "q": 0.2}, definitions=definitions, forcing_period=1)
    diagram = vd.bifurcate(built, {"p": (-0.5, 1.5), "q": (0, 1)}, at={"q": 0.9})
    assert sampled(diagram, "period-doubling") == approx([0.81], rel=1e-8)
    assert located(diagram, "generalised-flip") == [approx((0.25, 0.5), rel=1e-5)]
    assert (sampled(diagram, "cycle-fold"), points(diagram, "cusp-of-cycles")) == (approx([0.81 - 0.04], rel=1e-8), [])
    assert {tuple(probe.cycles) for probe in diagram.regions} == {(1,), (2,), (1, 2)}


def test_both_hopf_curves_and_both_torus_curves_of_a_double_hopf_point():
    second = {"u": "g*u - 2.37*v", "v": "2.37*u + g*v"}
    rates = {"x": "f*x - y", "y": "x + f*y"} | second
    definitions = {"f": "p - x^2 - y^2 - 0.25*(u^2 + v^2)", "g": "q - 0.5*(x^2 + y^2) - u^2 - v^2"}
    built = model(rates, {"p": 0, "q": -0.1}, definitions=definitions)
    diagram = vd.bifurcate(built, {"p": (-0.2, 0.5), "q": (-0.2, 0.2)}, at={"q": 0.1})
    assert len(branches(diagram, "hopf")) == 2
    assert sampled(diagram, "torus") == approx([0.025, 0.2], rel=1e-7)


def test_a_curve_of_homoclinic_orbits():
    """Cycles are the level H = p - q^2 of an energy, whose level zero is a homoclinic orbit."""
    built = model({"x": "y", "y": "x - x^2 - y*(H - p + q^2)"}, {"p": 0, "q": 0.1}, {"x": 1}, definitions=ENERGY)
    diagram = vd.bifurcate(built, {"p": (-0.3, 0.3), "q": (0, 0.4)}, at={"q": 0.3})
    (point,) = points(diagram, "homoclinic")
    assert abs(point.parameters["p"] - 0.01) <= point.error < 1e-7
    assert point.state == approx({"x": 0, "y": 0}, abs=1e-9)
    assert sampled(diagram, "homoclinic") == approx([0.09], rel=1e-7)


def test_the_homoclinic_curve_leaves_a_bogdanov_takens_point_as_melnikov_says():
    """Kuznetsov 2004, Elements of Applied Bifurcation Theory, section 8.4: p = -6/25 q^2 to leading order."""
    built = model({"x": "y", "y": "p + q*x + x^2 - x*y"}, {"p": 0, "q": -0.3}, {"x": 0, "y": 0})
    diagram = vd.bifurcate(built, {"p": (-0.1, 0.1), "q": (-0.5, 0.2)}, at={"q": -0.02})
    (curve,) = branches(diagram, "homoclinic")
    assert reasons(curve) == ["bogdanov-takens", "parameter-range"]
    assert sampled(diagram, "homoclinic") == approx([-6 / 25 * 0.02**2], rel=0.02)


def test_a_saddle_node_on_a_cycle():
    diagram = vd.bifurcate(oscillator("1 - r2", "p - y"), {"p": (0.5, 2)})
    assert places(diagram, "saddle-node-on-cycle") == approx([1], rel=1e-10)
    assert not points(diagram, "homoclinic")


def test_the_homoclinic_explosion_of_lorenz():
    """Sparrow 1982, The Lorenz Equations, has 13.926; the digits are from shooting."""
    built = model({"x": "10*(y - x)", "y": "p*x - y - x*z", "z": "x*y - 8/3*z"}, {"p": 20})
    assert places(vd.bifurcate(built, {"p": (10, 26)}, audit=False), "homoclinic") == approx(
        [13.926557408] * 2, rel=1e-8
    )


def test_folds_of_cycles_with_a_lag():
    """z' = (i + p + q|z|^2 - |z|^4)z plus a lag's term that vanishes on circles."""
    lagged = "p + q*r2 - r2^2 + 0.1*(r2(t - 1) - r2)"
    diagram = vd.bifurcate(
        oscillator(lagged, parameters={"p": 0, "q": 0.8}), {"p": (-0.5, 0.5), "q": (0.4, 1)}, at={"q": 0.6}
    )
    assert sampled(diagram, "cycle-fold") == approx([-0.09], rel=1e-8)


def test_the_threshold_of_a_rainy_season_whose_length_varies():
    rates = {"I": "if(mod(t, 1) < q, p, 0.1*p)*(1 - I)*I - 10*I"}
    built = model(rates, {"p": 30, "q": 0.5}, {"I": 0.1}, epidemic={"infected": ["I"]}, forcing_period=1)
    diagram = vd.bifurcate(built, {"q": (0.1, 0.9), "p": (15, 40)})
    (curve,) = branches(diagram, "branch-point")
    assert curve.parameters["p"] * (0.1 + 0.9 * curve.parameters["q"]) == approx(np.full(len(curve), 10), rel=1e-6)
    assert {probe.regime for probe in diagram.regions} == {"disease-free", "periodic"}


def test_no_cycles_leaves_their_curves_out():
    built = oscillator("p + q*r2 - r2^2", parameters={"p": 0, "q": sqrt(0.5)})
    diagram = vd.bifurcate(built, {"p": (-0.5, 0.5), "q": (-1, 1)}, cycles=False)
    assert {branch.kind for branch in diagram.branches} == {"equilibrium", "hopf"}


@pytest.mark.slow
def test_each_edge_of_a_tongue_reaches_its_tip():
    """With a fixed immune period the model cycles by itself, and weak seasons lock that cycle to five years."""
    infection = "18*(1 + q*cos(2*pi*t))*S*I"
    rates = {"S": f"0.02*(1 - S) - {infection} + 12*exp(-0.02*p)*I(t - p)", "I": f"{infection} - 12.02*I"}
    built = model(rates, {"p": 0.5, "q": 0.1}, {"S": 0.66, "I": 0.05}, forcing_period=1, epidemic={"infected": ["I"]})
    diagram = vd.bifurcate(built, {"p": (0.3, 1.6), "q": (0, 0.3)})
    edges = [curve for curve in branches(diagram, "cycle-fold") if round(curve.period[0]) == 5]
    one, other = (curve.parameters["p"][curve.parameters["q"].argmin()] for curve in edges)
    assert (one, diagram.warnings) == (approx(other, rel=1e-4), ())
