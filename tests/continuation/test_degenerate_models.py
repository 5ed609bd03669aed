"""Published forms whose invariant faces, singular ends or lopsided units are apt to give a false point or branch."""

import numpy as np
import pytest
from builders import branches, model, places, points, reasons
from pytest import approx

import vivaxdyn as vd


def within(high, **initial):
    return {name: {"initial": value, "range": [0, high]} for name, value in initial.items()}


@pytest.mark.parametrize("drive", [300, 305])
def test_velocities_that_rest_at_zero_give_no_fold_at_a_hopf_point(drive):
    """Jansen and Rit 1995. In simulations the swing grows as the square root of the distance from that point."""
    rates = {
        "y0": "v0",
        "y1": "v1",
        "y2": "v2",
        "v0": "1625/(1 + exp(0.56*(6 - y1 + y2))) - 200*v0 - 1e4*y0",
        "v1": f"325*({drive} + 4*C/(1 + exp(0.56*(6 - C*y0)))) - 200*v1 - 1e4*y1",
        "v2": "1375*C/(1 + exp(0.56*(6 - 0.25*C*y0))) - 100*v2 - 2500*y2",
    }
    built = model(rates, {"C": 135}, dict(zip(rates, (0.1, 20, 15, 1, 1, 1), strict=True)))
    diagram = vd.bifurcate(built, {"C": (100, 160)}, audit=False)
    assert ([point.kind for point in diagram.points], branches(diagram, "cycle")[0].stable.all()) == (["hopf"], True)


def test_a_fold_that_meets_a_threshold_is_no_cusp():
    """Without y the fold is at p = 0 and x = 1, where y invades from q = 1 on."""
    built = model({"x": "p - (x - 1)^2 - y", "y": "y*(q*x - 1)"}, {"p": 0.1, "q": 0.5}, within("inf", x=1, y=0.1))
    diagram = vd.bifurcate(built, {"p": (-0.2, 0.3), "q": (0.4, 1.6)})
    assert [tuple(point.parameters.values()) for point in points(diagram, "bogdanov-takens")] == [
        approx((0, 1), abs=1e-6)
    ]
    assert points(diagram, "cusp") == []
    assert not any("takens" in notice.message.lower() for notice in diagram.warnings)


def test_a_branch_with_a_singular_end_is_drawn_once():
    """Forest cover after Innes, Anand and Bauch 2013. As the loss v falls to zero, F runs into a singularity at one."""
    rates = {
        "F": "F*(1 - F)/(1 + exp(11 - 6.5*F/(1 - F))) - v*F - 0.05*x*F + 0.02*(1 - x)*(1 - F)",
        "x": "0.1*x*(1 - x)*(2*F - 1)",
    }
    diagram = vd.bifurcate(model(rates, {"v": 0.1}, within(1, F=0.6, x=0.4)), {"v": (0, 0.6)})
    assert (sum(not branch.states["x"].any() for branch in diagram.branches), diagram.warnings) == (1, ())


def test_a_cycle_that_would_overflow_ends_as_unbounded():
    """Tumour growth after Hahnfeldt and others 1999, with a lag."""
    rates = {"V": "-0.192*V*log(V(t - p)/K(t - p))", "K": "5.85*V - 0.00873*V^(2/3)*K"}
    diagram = vd.bifurcate(model(rates, {"p": 1}, within("inf", V=1e4, K=1e4)), {"p": (0, 15)})
    assert [reasons(branch) for branch in branches(diagram, "cycle")] == [["hopf", "unbounded"]]


def test_two_clones_that_share_one_capacity():
    """Without predators, any x + z = K is at rest. A predator invades either end where its gains match its deaths."""
    rates = {
        "x": "x*(1.5*(1 - X/K) - (y + 1.6*w)/(1 + X))",
        "z": "z*(1 - X/K - (0.3*y + 1.2*w)/(1 + X))",
        "y": "y*((x + 0.3*z)/(1 + X) - 0.25)",
        "w": "w*((1.6*x + 1.2*z)/(1 + X) - 0.65)",
    }
    built = model(rates, {"K": 3}, within("inf", x=0.5, z=0.5, y=0.3, w=0.3), definitions={"X": "x + z"})
    diagram = vd.bifurcate(built, {"K": (0.1, 6)}, cycles=False, audit=False)
    assert [notice.code for notice in diagram.warnings] == ["not-isolated"]
    for threshold in (1 / 3, 5, 0.65 / 0.95, 0.65 / 0.55):
        assert approx(threshold) in places(diagram, "branch-point")


def test_rounding_at_a_ceiling_is_not_outside_the_ranges():
    """Imitation of vaccination, Bauch 2005. The share x comes within 1e-20 of one, but cannot pass it."""
    rates = {"S": "5.5e-5*(1 - x - S) - S*I", "I": "S*I - 0.1*I", "x": "k*x*(1 - x)*(5000*I - 1)"}
    built = model(rates, {"k": 0.001}, within("inf", S=0.1, I=1e-4) | within(1, x=0.5))
    attractors = vd.bifurcate(built, {"k": (0.003, 0.01)}).audit.attractors
    assert np.all([attractor.feasible for attractor in attractors])
