"""LC-C against closed forms and published values."""

import math

import numpy as np
import pytest

import vivaxdyn as vd


def circles(growth, **more):
    """Cycles of period 2*pi, on which r, the square of the radius, makes `growth` vanish."""
    return vd.Model(
        parameters={"m": 0},
        states=dict.fromkeys(["x", "y", *more], 0),
        definitions={"r": "x^2 + y^2", "g": growth},
        equations={"x": "g*x - y", "y": "g*y + x", **more},
    )


def places(diagram, kind):
    return [point.parameters["m"] for point in diagram.points if point.kind == kind]


def cycles(diagram):
    return [sample for sample in diagram.samples if sample.kind == "cycle"]


def test_a_delay_induced_cycle():
    model = vd.Model(parameters={"r": 1}, states={"x": 0.5}, equations={"x": "r*x*(1 - x(t - 1))"})
    diagram = vd.bifurcate(model, {"r": (1, 2)}, at={"r": 1.8}, engine="pydstool")
    (hopf,), (cycle,) = diagram.points, cycles(diagram)
    assert abs(hopf.parameters["r"] - math.pi / 2) <= hopf.error < 1e-7
    assert hopf.l1 == pytest.approx((2 - 3 * math.pi) / (10 * (1 + math.pi**2 / 4)), rel=1e-8)
    assert cycle.period == pytest.approx(4.183533856, rel=1e-8)
    assert cycle.stable
    # The rate x'/x has mean zero, so x has mean 1.
    assert diagram.branches[cycle.branch].profiles["x"].mean(axis=1) == pytest.approx(1, rel=1e-6)


def test_a_fold_of_cycles_with_samples_close_beside_it_and_each_other():
    diagram = vd.bifurcate(
        circles("m + r - r^2"), {"m": (-1, 1)}, at={"m": [-0.2499, 0.5, 0.501, 1]}, engine="pydstool"
    )
    assert places(diagram, "cycle-fold") == pytest.approx([-0.25], abs=1e-8)
    assert [cycle.parameters["m"] for cycle in cycles(diagram)] == [-0.2499, -0.2499, 0.5, 0.501, 1]
    for cycle, sign in zip(cycles(diagram), [-1, 1, 1, 1, 1], strict=True):
        r = 0.5 + sign * math.sqrt(0.25 + cycle.parameters["m"])
        assert [cycle.max["r"], cycle.min["x"]] == pytest.approx([r, -math.sqrt(r)], rel=1e-6)
        assert cycle.multipliers == pytest.approx([math.exp(4 * math.pi * r * (1 - 2 * r))], rel=1e-5, abs=1e-9)
        assert cycle.stable == (sign > 0)
    branch = diagram.branches[1]
    assert branch.profiles["x"].shape == (len(branch), 64)
    assert np.hypot(branch.profiles["x"], branch.profiles["y"])[-1] == pytest.approx(branch.max["x"][-1], rel=1e-6)


def test_one_branch_joins_two_hopf_points_through_two_torus_points():
    model = circles("1 - m^2 - r", u="(r - 0.75)*u - 0.37*v", v="(r - 0.75)*v + 0.37*u")
    diagram = vd.bifurcate(model, {"m": (-2, 2)}, engine="pydstool")
    (branch,) = [branch for branch in diagram.branches if branch.kind == "cycle"]
    assert [end.reason for end in branch.ends] == ["hopf", "hopf"]
    assert branch.parameters["m"][[0, -1]] == pytest.approx([-1, 1])
    assert places(diagram, "torus") == pytest.approx([-0.5, 0.5], abs=1e-7)


def test_a_period_doubling_and_the_branch_born_there():
    # (u, v) turns half as fast as (x, y). In that frame it grows at the rates -1 +/- sqrt(r), less its own square.
    model = circles("m - r", u="(x - 1 - u^2 - v^2)*u + (y - 0.5)*v", v="(y + 0.5)*u - (x + 1 + u^2 + v^2)*v")
    diagram = vd.bifurcate(model, {"m": (-1, 2)}, at={"m": 1.44}, engine="pydstool")
    assert places(diagram, "period-doubling") == pytest.approx([1], abs=1e-7)
    single, double = cycles(diagram)
    assert single.multipliers[0] == pytest.approx(-math.exp(0.4 * math.pi), rel=1e-6)
    assert [double.period, double.max["u"]] == pytest.approx([4 * math.pi, math.sqrt(0.2)], rel=1e-6)
    assert (single.stable, double.stable) == (False, True)


def test_cycles_end_at_a_homoclinic_orbit():
    # Near a Bogdanov-Takens point the orbit lies at m = -6/25*b^2, here with b = -0.05.
    model = vd.Model(parameters={"m": 0}, states={"x": 0, "y": 0}, equations={"x": "y", "y": "m - x/20 + x^2 - x*y"})
    branch = vd.bifurcate(model, {"m": (-0.002, 0.001)}, engine="pydstool").branches[-1]
    assert branch.ends[1].reason == "infinite-period"
    assert branch.parameters["m"][-1] == pytest.approx(-6 / 25 * 0.05**2, rel=0.01)


def test_a_branch_point_of_cycles():
    diagram = vd.bifurcate(circles("m - r", u="(r - 0.6)*u"), {"m": (-1, 1)}, engine="pydstool")
    assert [point.kind for point in diagram.points] == ["hopf", "branch-point"]
    assert places(diagram, "branch-point") == pytest.approx([0.6], abs=1e-7)
    assert [warning.code for warning in diagram.warnings] == ["not-followed"]
