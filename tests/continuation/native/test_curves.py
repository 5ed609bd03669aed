import numpy as np
from builders import branches, model, oscillator, points, reasons, samples
from pytest import approx

import vivaxdyn as vd


def diagram_of(built, p=(-1, 1), q=(-1, 1), **options):
    return vd.bifurcate(built, {"p": p, "q": q}, cycles=False, **options)


def places(diagram, kind):
    return [tuple(point.parameters.values()) for point in points(diagram, kind)]


def test_both_folds_lie_on_one_curve_through_the_cusp():
    diagram = diagram_of(model({"x": "p + q*x - x^3"}, {"p": 0, "q": 0.5}))
    (curve,) = branches(diagram, "fold")
    assert 27 * curve.parameters["p"] ** 2 == approx(4 * curve.parameters["q"] ** 3, abs=1e-6)
    assert places(diagram, "cusp") == [approx((0, 0), abs=1e-10)]


def test_a_hopf_curve_stops_at_the_bogdanov_takens_point():
    diagram = diagram_of(model({"x": "y", "y": "p + q*x + x^2 - x*y"}, {"p": 0, "q": -0.5}))
    (curve,) = branches(diagram, "hopf")
    assert reasons(curve) == ["bogdanov-takens", "parameter-range"]
    assert curve.omega**2 == approx(-curve.parameters["q"], abs=1e-7)
    assert places(diagram, "bogdanov-takens") == [approx((0, 0), abs=1e-9)]


def test_a_hopf_curve_is_taken_up_at_a_bogdanov_takens_point():
    diagram = diagram_of(model({"x": "y", "y": "p + q*x + x^2 - x*y"}, {"p": 0, "q": 0.5}))
    (curve,) = branches(diagram, "hopf")
    assert curve.parameters["q"].min() == -1
    assert len(points(diagram, "bogdanov-takens")) == 1


def test_a_closed_hopf_curve_with_two_bautin_points():
    built = oscillator("0.25 - p^2 - q^2 + (q - 0.3)*r2 - r2^2", parameters={"p": 0, "q": 0})
    diagram = diagram_of(built, at={"q": 0.4})
    (curve,) = branches(diagram, "hopf")
    assert reasons(curve) == ["closed-loop"] * 2
    assert curve.l1 == approx(2 * (curve.parameters["q"] - 0.3), abs=1e-9)
    assert places(diagram, "bautin") == [approx((-0.4, 0.3)), approx((0.4, 0.3))]
    assert sorted(sample.parameters["p"] for sample in samples(diagram, "hopf")) == approx([-0.3, 0.3])


def test_a_zero_hopf_point_is_found_once_from_both_curves():
    built = oscillator("z - q - r2", parameters={"p": 0, "q": 0.5}, more={"z": "p - z^2"})
    diagram = diagram_of(built)
    assert places(diagram, "zero-hopf") == [approx((0, 0), abs=1e-9)]


def test_a_double_hopf_point():
    more = {"u": "(q - 0.2)*u - 1.7*v", "v": "1.7*u + (q - 0.2)*v"}
    diagram = diagram_of(oscillator("p - q - r2", parameters={"p": 0, "q": 0}, more=more))
    assert places(diagram, "double-hopf") == [approx((0.2, 0.2))]


def test_the_hopf_curve_of_a_delay_equation():
    diagram = diagram_of(model({"x": "-q*x(t - p) - x^3"}, {"p": 1, "q": 1}), p=(0.5, 4), q=(0.2, 2))
    first, corner = (curve.parameters["p"] * curve.parameters["q"] for curve in branches(diagram, "hopf"))
    assert (first, corner) == (approx(np.pi / 2, rel=1e-7), approx(5 * np.pi / 2, rel=1e-7))


def test_the_threshold_curve_of_the_vivax_model():
    diagram = vd.bifurcate(vd.load("vector-delay"), {"tau": (0, 40), "gamma_h": (0.05, 1)})
    (curve,) = branches(diagram, "branch-point")
    assert 1.8582462578 * curve.parameters["gamma_h"] / 0.2 == approx(np.exp(0.04 * curve.parameters["tau"]), rel=1e-7)


def test_a_pitchfork_persists_as_a_curve():
    (curve,) = branches(diagram_of(model({"x": "(p - q^2)*(x - 1) - (x - 1)^3"}, {"p": 0, "q": 0.5})), "branch-point")
    assert curve.parameters["p"] == approx(curve.parameters["q"] ** 2, abs=1e-7)
    assert np.ptp(curve.parameters["q"]) == approx(2)


def test_a_crossing_that_the_second_parameter_unfolds_has_no_curve():
    diagram = diagram_of(model({"x": "q + p*x - x^2"}, {"p": 0, "q": 0}))
    assert branches(diagram, "branch-point") == []
    assert "isolated-branch-point" in [notice.code for notice in diagram.warnings]


def test_rounding_error_makes_no_bautin_point():
    """The Brusselator's Hopf point is always supercritical. Towards p = 0 its Jacobian is all cancellation."""
    built = model({"x": "p - (q + 1)*x + x^2*y", "y": "q*x - x^2*y"}, {"p": 1, "q": 1}, {"x": 1, "y": 1})
    diagram = vd.bifurcate(built, {"q": (0.5, 6), "p": (0, 3)}, cycles=False)
    assert [point.kind for point in diagram.points] == ["hopf"]
