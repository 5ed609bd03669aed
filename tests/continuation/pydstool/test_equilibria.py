"""EP-C against closed forms."""

import math

import pytest

import vivaxdyn as vd


def trace(model, vary, **options):
    return vd.bifurcate(model, vary, engine="pydstool", cycles=False, **options)


def only(diagram, kind):
    (point,) = [point for point in diagram.points if point.kind == kind]
    return point


def test_a_closed_population_with_awkward_names_and_sizes_bifurcates_backward():
    # With x = I/N, equilibria have beta*(1 + c*x)*(1 - x) = 1: a branch point at 1 and a fold at 4c/(1 + c)^2.
    model = vd.Model(
        parameters={"β": 0.5, "lambda": 3, "int": 1e-9},
        states={"import": 49990, "E": 10, "gamma": 0},
        definitions={"max": "E/(import + E)"},
        flows={"import -> E": "β*(1 + lambda*max)*max*import", "E -> import": "E"},
        equations={"gamma": "int*E - gamma"},
        epidemic={"infected": ["E"]},
    )
    diagram = trace(model, {"β": (0.1, 2)}, at={"β": 0.8})
    threshold, fold = only(diagram, "branch-point"), only(diagram, "fold")
    assert (threshold.parameters["β"], threshold.direction) == (pytest.approx(1, rel=1e-11), "backward")
    assert abs(fold.parameters["β"] - 0.75) <= fold.error < 1e-9
    assert fold.state == pytest.approx({"import": 1e5 / 3, "E": 5e4 / 3, "gamma": 5e-5 / 3}, rel=1e-7)
    samples = sorted(diagram.samples, key=lambda sample: sample.outputs["max"])
    assert [sample.outputs["max"] for sample in samples] == pytest.approx([0, 1 / 6, 1 / 2], rel=1e-9)
    assert [sample.stable for sample in samples] == [True, False, True]
    assert samples[0].roots == pytest.approx([-0.2, -1])
    assert [end.reason for end in diagram.branches[1].ends] == ["branch-point", "parameter-range"]
    assert diagram.branches[1].states["E"].min() == 0


def test_a_pitchfork_and_mirrored_hopf_points_are_each_reported_once():
    lorenz = vd.Model(
        parameters={"rho": 28},
        states={"x": 1, "y": 1, "z": 1},
        equations={"x": "10*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - 8/3*z"},
    )
    diagram = trace(lorenz, {"rho": (0.5, 30)})
    assert [point.kind for point in diagram.points] == ["branch-point", "hopf", "hopf"]
    assert [point.parameters["rho"] for point in diagram.points] == pytest.approx([1, 470 / 19, 470 / 19], rel=1e-10)
    assert {point.criticality for point in diagram.points[1:]} == {"subcritical"}
    assert len(diagram.branches) == 2


def test_a_small_closed_loop_with_two_hopf_points_close_together_on_each_side():
    model = vd.Model(
        parameters={"p": 0},
        states={"x": 0.5, "u": 0, "v": 0},
        definitions={"growth": "1e-8 - (p - 3.02)^2"},
        equations={"x": "1 - 100*(p - 3)^2 - (x - 2)^2", "u": "growth*u - v", "v": "growth*v + u"},
    )
    diagram = trace(model, {"p": (0, 10)})
    assert [end.reason for branch in diagram.branches for end in branch.ends] == ["closed-loop"] * 2
    expected = [2.9, 3.0199, 3.0199, 3.0201, 3.0201, 3.1]
    assert [point.parameters["p"] for point in diagram.points] == pytest.approx(expected, abs=1e-9)


def test_a_lag_from_zero_with_a_conserved_integral():
    # R is the integral of I over the lag. The roots solve z^2 + b*z + b*(1 - exp(-z*tau)) = 0, b = 1/(1 + tau).
    model = vd.Model(
        parameters={"tau": 5},
        states={"S": 0.99, "I": 0.01, "R": 0},
        equations={"S": "I(t - tau) - 2*S*I", "I": "2*S*I - I", "R": "I - I(t - tau)"},
        history={"I": 0},
        epidemic={"infected": ["I"]},
    )
    hopf = only(trace(model, {"tau": (0, 12)}), "hopf")
    tau, omega = hopf.parameters["tau"], hopf.omega
    assert hopf.state["R"] == pytest.approx(tau / (2 + 2 * tau), rel=1e-9)
    assert [omega**2 * (1 + tau), -omega] == pytest.approx([1 - math.cos(omega * tau), math.sin(omega * tau)], rel=1e-7)


def test_the_degree_rises_until_fast_oscillations_under_a_long_lag_are_resolved():
    model = vd.Model(parameters={"tau": 1}, states={"x": 0}, equations={"x": "-tanh(x(t - tau))"})
    diagram = trace(model, {"tau": (1, 9)})
    expected = [math.pi / 2 + 2 * math.pi * turns for turns in range(2)]
    assert [point.parameters["tau"] for point in diagram.points] == pytest.approx(expected, rel=1e-9)
    assert not diagram.warnings


def test_an_endemic_branch_ends_at_its_branch_point_and_is_traced_once():
    model = vd.Model(
        parameters={"beta": 3, "c": 3},
        states={"I": {"initial": 0.1, "range": [0, 1]}},
        flows={"-> I": "beta*I*(1 - I)*(1 + c*I)", "I ->": "2*I"},
        epidemic={"infected": ["I"]},
    )
    diagram = trace(model, {"beta": (1, 4)})
    assert [point.parameters["beta"] for point in diagram.points] == pytest.approx([1.5, 2], rel=1e-11)
    assert [branch.ends[0].reason for branch in diagram.branches] == ["parameter-range", "branch-point"]
