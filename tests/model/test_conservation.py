from math import exp

import pytest
from builders import model
from pytest import approx

import vivaxdyn as vd
from vivaxdyn.model.conservation import conservation_laws
from vivaxdyn.model.model import Symbolic


def laws_of(built, free=()):
    value = Symbolic(built).constant
    return [([value(weight) for weight in law.weights], value(law.total)) for law in conservation_laws(built, free)]


def sis(birth, death):
    equations = {"S": "b*(S + I) - 2*S*I/(S + I) + I - d*S", "I": "2*S*I/(S + I) - I - d*I"}
    return model(equations, {"b": birth, "d": death}, {"S": 990, "I": 10})


def test_births_that_balance_deaths_conserve_the_total():
    assert laws_of(sis(0.02, "1/50")) == [([1, 1], 1000)]


def test_the_slowest_leak_is_no_law():
    assert laws_of(sis(0.02, 0.02 + 1e-13)) == []


def test_a_balance_that_a_free_parameter_upsets_is_no_law():
    assert laws_of(sis(0.02, 0.02), free=["b"]) == []


def test_decimal_shares_that_add_up_to_one():
    split = model({"A": "B + C - A", "B": "p*A - B", "C": "q*A - C"}, {"p": 0.3, "q": 0.7})
    assert laws_of(split) == [([1, 1, 1], 1.5)]


def test_hosts_and_vectors_each_have_a_law():
    equations = {"S": "I - S*V", "I": "S*V - I", "U": "V - U*I", "V": "U*I - V"}
    laws = laws_of(model(equations, initial={"S": 9, "I": 1, "U": 50, "V": 0}))
    assert sorted(laws) == [([0, 0, 1, 1], 50), ([1, 1, 0, 0], 10)]


@pytest.mark.parametrize("yield_", [0.5, 0.371])
def test_a_weight_follows_its_parameter(yield_):
    chemostat = model({"N": "(P - 3*N*P/(1 + N))/y", "P": "3*N*P/(1 + N) - P"}, {"y": yield_}, {"N": 2, "P": 1})
    assert laws_of(chemostat, free=["y"]) == [(approx([1, 1 / yield_]), approx(2 + 1 / yield_))]


def test_a_piecewise_flow_conserves():
    assert laws_of(model({"A": "B + if(A > 1, -A, 0)", "B": "if(A > 1, A, 0) - B"})) == [([1, 1], 1)]


def test_those_in_transit_count_towards_the_total():
    equations = {"S": "g*I(t - tau) - S*I", "I": "S*I - g*I"}
    built = model(equations, {"g": 0.5, "tau": 2}, {"S": 3, "I": 1}, history={"I": "exp(t)"})
    found = {state["I"] > 0: state for state in (item.state for item in vd.equilibria(built))}
    total = 4 + 0.5 * (1 - exp(-2))
    assert found[False] == approx({"S": total, "I": 0})
    assert found[True] == approx({"S": 0.5, "I": (total - 0.5) / 2})
