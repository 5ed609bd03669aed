import pickle
from math import inf, pi

import numpy as np
import pytest
from builders import model
from pytest import approx

import vivaxdyn as vd


def values(found, name):
    return sorted(item.state[name] for item in found)


def test_every_root_of_a_polynomial_over_many_decades():
    found = vd.equilibria(model({"x": "-(x + 300)*(x - 1e-4)*(x - 1)*(x - 1.001)*(x - 5e3)"}))
    assert values(found, "x") == approx([-300, 1e-4, 1, 1.001, 5e3], rel=1e-10)
    assert [item.stable for item in found] == [True, False, True, False, True]


def test_only_those_within_the_range():
    found = vd.equilibria(model({"x": "sin(x)"}, initial={"x": {"initial": 1, "range": [0, 20]}}))
    assert values(found, "x") == approx([k * pi for k in range(7)])


def test_all_faces_of_four_weak_competitors():
    names = "abcd"
    equations = {name: f"{name}*(1 - 0.8*{name} - 0.2*(a + b + c + d))" for name in names}
    found = vd.equilibria(model(equations, initial={name: {"initial": 0.1, "range": [0, inf]} for name in names}))
    assert len(found) == 16
    (stable,) = [item for item in found if item.stable]
    assert stable.state == approx(dict.fromkeys(names, 1 / 1.6))


@pytest.mark.parametrize("people", [1, 5e4, 8e9])
@pytest.mark.parametrize("excess", [1e-6, 10])
def test_the_endemic_state_at_any_scale(people, excess):
    equations = {"S": "mu*(N - S) - b*S*I/N", "I": "b*S*I/N - (g + mu)*I"}
    parameters = {"N": people, "mu": 4e-5, "g": 0.3, "b": f"(g + mu)*(1 + {excess})"}
    found = vd.equilibria(model(equations, parameters, {"S": "N", "I": "N/100"}, epidemic={"infected": ["I"]}))
    assert [item.kind for item in found] == ["disease-free", "endemic"]
    assert found[0].state == {"S": approx(people), "I": 0}
    assert found.endemic.state["I"] == approx(people * 4e-5 / 0.30004 * excess / (1 + excess), rel=1e-8)


def test_a_closed_population_has_no_zero_root():
    equations = {"S": "0.01*R - 0.5*S*I/1000", "I": "0.5*S*I/1000 - 0.25*I", "R": "0.25*I - 0.01*R"}
    found = vd.equilibria(model(equations, {}, {"S": 990, "I": 10, "R": 0}, epidemic={"infected": ["I"]}))
    assert found.endemic.state == approx({"S": 500, "I": 500 / 26, "R": 500 * 25 / 26})
    assert found[0].roots == approx([0.25, -0.01])


def test_the_published_two_species_state():
    state = vd.equilibria(vd.load("two-species")).endemic.state
    assert np.array(list(state.values())) == approx([0.0981393, 0.0101401, 0.113396, 0.0706756], rel=5e-6)


def test_huge_terms_make_no_false_root():
    equations = {"x": "0.01*(1 - x)*exp(y) - x", "y": "0.01*(1 - x)*exp(y) - 1.74*y"}
    (only,) = vd.equilibria(model(equations, initial={"x": {"initial": 0.2, "range": [0, 1]}}))
    assert only.state["x"] == approx(1.74 * only.state["y"])


def test_a_continuum_and_a_centre_are_flagged():
    sir = model({"S": "-2*S*I", "I": "2*S*I - I", "R": "I"}, epidemic={"infected": ["I"]})
    assert "not-isolated" in [notice.code for notice in vd.equilibria(sir).warnings]
    centre = vd.equilibria(model({"x": "y", "y": "-x"}))
    assert not centre[0].stable
    assert [notice.code for notice in centre.warnings] == ["stability-undecided"]


def test_a_seasonal_model_is_refused_unless_its_seasons_are_off():
    seasonal = vd.load("hypnozoite-seasonal")
    with pytest.raises(vd.InputError, match="depends on time"):
        vd.equilibria(seasonal)
    assert vd.equilibria(seasonal.with_values(B1=0)).endemic.state["I"] == approx(1101.497666)


def test_no_endemic_state_is_an_error_and_no_equilibrium_an_empty_result():
    with pytest.raises(vd.ComputationError, match="no endemic"):
        _ = vd.equilibria(vd.load("two-species", "disease-free")).endemic
    assert len(vd.equilibria(model({"x": "1 + x^2"}))) == 0


def test_it_survives_saving_and_pickling(tmp_path):
    found = vd.equilibria(vd.load("vector-delay"))
    found.save(tmp_path / "found.json")
    assert vd.load_result(tmp_path / "found.json") == found == pickle.loads(pickle.dumps(found))


@pytest.mark.parametrize("rate", ["(x - 5)^2", "125 - 75*x + 15*x^2 - x^3"])
def test_a_multiple_root_is_listed_once_with_an_honest_error(rate):
    found = vd.equilibria(model({"x": rate}))
    (only,) = found
    assert abs(only.state["x"] / 5 - 1) <= only.error < 1e-3
    assert [notice.code for notice in found.warnings] == ["stability-undecided"]


def test_underflow_makes_no_false_root():
    assert values(vd.equilibria(model({"x": "x*exp(-x)"})), "x") == [0]
