"""LP-C, H-C2 and the curve of branch points against closed forms."""

import math

import numpy as np
import pytest

import vivaxdyn as vd


def curves(model, vary, warnings=(), **options):
    diagram = vd.bifurcate(model, vary, engine="pydstool", cycles=False, **options)
    places = {point.kind: list(point.parameters.values()) for point in diagram.points}
    assert {warning.code for warning in diagram.warnings} <= set(warnings)
    return diagram, {branch.kind: branch for branch in diagram.branches}, places


def test_fold_and_hopf_curves_meet_at_one_bogdanov_takens_point():
    model = vd.Model(
        parameters={"a": 0, "b": -0.5}, states={"x": 0, "y": 0}, equations={"x": "y", "y": "a + b*x + x^2 - x*y"}
    )
    diagram, branches, places = curves(model, {"a": (-0.5, 0.5), "b": (-1, 1)})
    assert [point.kind for point in diagram.points] == ["hopf", "fold", "bogdanov-takens"]
    assert places["bogdanov-takens"] == pytest.approx([0, 0], abs=1e-9)
    fold, hopf = branches["fold"], branches["hopf"]
    assert fold.parameters["a"] == pytest.approx(fold.parameters["b"] ** 2 / 4, abs=1e-10)
    assert hopf.omega**2 == pytest.approx(-hopf.parameters["b"], abs=1e-10)
    assert {end.reason for end in hopf.ends} == {"bogdanov-takens", "parameter-range"}


def test_a_cusp_joins_two_folds():
    model = vd.Model(parameters={"a": 0, "b": 1}, states={"x": 0}, equations={"x": "a - 0.3 + (b - 0.2)*x - x^3"})
    diagram, _, places = curves(model, {"a": (-1, 1), "b": (-1, 2)})
    assert places["cusp"] == pytest.approx([0.3, 0.2], abs=1e-10)
    assert [branch.kind for branch in diagram.branches] == ["equilibrium", "fold"]


def test_bautin_and_double_hopf_points():
    model = vd.Model(
        parameters={"m": 0, "s": -1},
        states=dict.fromkeys("xyuv", 0),
        definitions={"g": "m + (s - 0.25)*(x^2 + y^2)"},
        equations={"x": "g*x - y", "y": "g*y + x", "u": "(s - 1)*u - 3.3*v", "v": "(s - 1)*v + 3.3*u"},
    )
    # The Hopf curve of (u, v) does not meet the line s = -1, on which curves start.
    _, branches, places = curves(model, {"m": (-1, 1), "s": (-2, 2)}, ["boundary-not-traced"])
    assert places["bautin"] == pytest.approx([0, 0.25], abs=1e-9)
    assert places["double-hopf"] == pytest.approx([0, 1], abs=1e-9)
    assert branches["hopf"].l1 == pytest.approx(2 * (branches["hopf"].parameters["s"] - 0.25), abs=1e-9)


def test_curves_of_a_delay_model():
    # Infection invades at r = d, and the endemic state loses stability at (r - d)*tau = pi/2, with tau = 2.
    model = vd.Model(
        parameters={"r": 1, "d": 0.5},
        states={"x": 0.5},
        equations={"x": "x*(r - d - x(t - 2))"},
        epidemic={"infected": ["x"]},
    )
    diagram, branches, _ = curves(model, {"r": (0, 3), "d": (0.1, 1)}, at={"d": 0.8})
    samples = {sample.kind: sample.parameters["r"] for sample in diagram.samples}
    assert samples == pytest.approx({"branch-point": 0.8, "hopf": 0.8 + math.pi / 4}, rel=1e-9)
    threshold = branches["branch-point"].parameters
    assert threshold["r"] == pytest.approx(threshold["d"], rel=1e-10)
    assert np.ptp(threshold["d"]) == pytest.approx(0.9)
