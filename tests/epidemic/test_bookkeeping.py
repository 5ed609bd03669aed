"""States and terms that model files often hold beside the epidemic itself: running counts, fixed stages and 0/0."""

import pytest
from builders import model
from pytest import approx

import vivaxdyn as vd

INFECTED = {"infected": ["I"]}
COUNTED = model(
    {"S": "m - b*S*I - m*S", "I": "b*S*I - I", "C": "b*S*I"},
    {"b": 4, "m": 0.75},
    {"C": 0},
    definitions={"reported": "C/2"},
    epidemic=INFECTED,
)


def test_a_running_count_changes_nothing():
    found = vd.r0(COUNTED, endemic=True)
    assert (found.r0, found.warnings) == (approx(4), ())
    assert set(found.endemic_elasticities) == {"S", "I"}
    assert found.endemic_elasticities["I"] == approx({"b": 1 / 3, "m": 1})  # I = m*(1 - 1/b)
    assert vd.lyapunov(COUNTED).exponents == approx([-1.5, -1.5], rel=1e-6)  # x^2 + m*b*x + m*(b - 1)


@pytest.mark.parametrize("measure", ["C", "equilibrium(reported)"])
def test_a_running_count_has_no_equilibrium_to_sweep(measure):
    with pytest.raises(vd.InputError, match="accumulates"):
        vd.sweep(COUNTED, {"b": [2, 3]}, measure)


@pytest.mark.parametrize("loss", ["(g - b*S)*I", "-(b*S - g)*I"])
def test_a_closed_population_keeps_its_size_however_it_is_written(loss):
    found = vd.r0(model({"S": loss, "I": "(b*S - g)*I"}, {"b": 3, "g": 1}, epidemic=INFECTED))
    assert found.r0 == approx(3)


def fixed_immunity(initial, **sections):
    new = "b*S*I/(S + I + R)"
    equations = {"S": f"I(t - 3) - {new}", "I": f"{new} - I", "R": "I - I(t - 3)"}
    return model(equations, {"b": 2}, initial, epidemic=INFECTED, **sections)


@pytest.mark.parametrize(
    ("initial", "history"), [({"S": 0.6, "I": 0.1, "R": 0.3}, {}), ({"S": 0.9, "I": 0.1, "R": 0}, {"I": 0})]
)
def test_a_fixed_immune_period_empties(initial, history):
    found = vd.r0(fixed_immunity(initial, history=history))
    assert (found.r0, found.warnings) == (approx(2), ())
    assert found.disease_free == approx({"S": 1, "I": 0, "R": 0})


def test_a_history_that_does_not_fit_a_fixed_stage_is_reported():
    (warning,) = vd.r0(fixed_immunity({"S": 0.9, "I": 0.1, "R": 0})).warnings
    assert warning.code == "inconsistent-history"
    assert "ends at -0.3 " in warning.message


@pytest.mark.parametrize(
    "recovery", ["h/(exp(h/r) - 1)", "h*exp(-h/r)/(1 - exp(-h/r))", "if(h > 0, h/(exp(h/r) - 1), r)"]
)
def test_recovery_from_superinfection_takes_its_limit(recovery):
    equations = {"I": f"h*(1 - I) - {recovery}*I - m*I", "V": "a*I*(1 - V) - V"}
    epidemic = {"infected": ["I", "V"], "vector": ["V"]}
    found = vd.r0(model(equations, {"a": 2, "r": 0.3, "m": 0.1}, definitions={"h": "a*V"}, epidemic=epidemic))
    assert found.host_to_host == approx(10)
    assert found.elasticities == approx({"a": 1, "r": -0.375, "m": -0.125})


def test_recovery_from_superinfection_is_no_part_of_the_incidence():
    equations = {"I": "b*I*(1 - I) - b*I/(exp(b*I/r) - 1)*I"}
    assert vd.r0(model(equations, {"b": 2, "r": 0.4}, epidemic=INFECTED)).r0 == approx(5)


def test_a_quotient_that_is_itself_a_rate_takes_its_slope():
    epidemic = INFECTED | {"new_infections": {"I": "b*I*(1 - I)"}}
    found = vd.r0(model({"I": "b*I*(1 - I) - (1 - I/(exp(I) - 1))"}, {"b": 2}, epidemic=epidemic))
    assert (found.r0, found.growth_rate) == approx((4, 1.5))
