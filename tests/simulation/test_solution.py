"""The result of a simulation, its figure and its command."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import vivaxdyn as vd
from vivaxdyn.simulation.api import attempt

DECAY = vd.Model(
    time_unit="day",
    states={"x": 1, "y": 0},
    parameters={"k": 0.5, "half_life": "log(2)/k"},
    definitions={"loss": "k*x", "earlier": "loss(t - 1) + x(t - 30)"},
    flows={"x -> y": "loss"},
    history={"x": "2 + t"},
)


@pytest.fixture(scope="module")
def solution():
    return vd.simulate(DECAY, 4, points=9)


def test_any_name_over_time(solution):
    t = solution.t
    assert t.tolist() == [step / 2 for step in range(9)]
    assert_allclose(solution["loss"], 0.5 * np.exp(-t / 2), rtol=1e-8)
    assert_allclose(solution["earlier"], 0.5 * np.where(t < 1, 1 + t, np.exp((1 - t) / 2)) + t - 28, rtol=1e-8)
    assert_allclose(solution["half_life"], np.full(9, 2 * np.log(2)))
    with pytest.raises(vd.InputError, match="Did you mean 'loss'"):
        solution["los"]


def test_it_cannot_be_changed(solution):
    for values in (solution.t, solution["x"], solution["loss"]):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 3


def test_it_saves_and_pickles(solution, tmp_path):
    solution.save(tmp_path / "solution.json")
    assert vd.load_result(tmp_path / "solution.json") == solution == pickle.loads(pickle.dumps(solution))
    assert list(solution.to_frame()) == ["t", "x", "y", "loss", "earlier"]


def test_dense_output_is_the_same_solution(solution):
    between = solution.at([0.123, 1.5, 1.5, np.pi])
    assert_allclose(between["x"], np.exp(-between.t / 2), rtol=1e-8)
    assert between["x"][1] == solution["x"][3]
    with pytest.raises(vd.InputError, match="between 0 and until"):
        solution.at(5)


def test_a_failed_solution_with_delayed_definitions():
    model = vd.Model(states={"x": 1}, equations={"x": "x^2"}, definitions={"old": "x(t - 0.25)"})
    failed = attempt(model, 2, points=21)
    assert_allclose(failed["old"][:10], 1 / (1 - np.maximum(failed.t[:10] - 0.25, 0)), rtol=1e-7)
    with pytest.raises(vd.InputError, match="does not reach"):
        failed.at([1.5])


def new_axes():
    return Figure().add_subplot()


def test_the_time_course(solution):
    ax = new_axes()
    assert solution.plot(ax=ax, log=True) is ax
    assert [line.get_label() for line in ax.lines] == ["$x$", "$y$"]
    assert (ax.get_xlabel(), ax.get_yscale()) == ("time (day)", "log")
    assert_allclose(ax.lines[1].get_ydata(), solution["y"])


def test_states_of_very_different_sizes_get_a_logarithmic_axis(solution):
    uneven = vd.simulate(vd.load("vector-delay"), 100)
    assert uneven.plot(ax=new_axes()).get_yscale() == "log"
    assert uneven.plot(log=False, ax=new_axes()).get_yscale() == solution.plot(ax=new_axes()).get_yscale() == "linear"


def test_portraits(solution):
    ax = solution.plot("x(t - 1)", "x", ax=new_axes())
    assert_allclose(ax.lines[0].get_xydata()[2:], np.column_stack([solution["x"][2:], solution["x"][:-2]]))
    assert solution.plot("y", "x", z="loss", ax=new_axes()).get_zlabel() == "loss"
    with pytest.raises(vd.InputError, match="Did you mean"):
        solution.plot("los", ax=new_axes())


def test_the_command(command):
    document = command.json("simulate vector-delay --until 100 --points 5 --x S_h --y I_h --out figures")
    assert document["t"] == [0, 25, 50, 75, 100]
    assert_allclose(document["outputs"]["relapses"], np.array(document["states"]["D_h"]) / 1095)
    assert (command.folder / "figures" / "solution.png").stat().st_size > 5000
