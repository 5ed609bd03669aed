"""Hosts and mosquitoes are conserved along solutions, and states stay in their ranges where the model has that."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from properties.strategies import catalogue_models, compartments

import vivaxdyn as vd


def assert_conserved(model, populations, until):
    solution = vd.simulate(model, until, points=50)
    for members in populations:
        size = sum(solution[state] for state in members)
        assert size == pytest.approx(size[0], rel=1e-7), f"{members} is not conserved"


@given(compartments())
def test_random_models_conserve_their_populations(design):
    assert_conserved(design.model(), design.populations.values(), 300)


def test_the_property_catches_a_broken_flow():
    @settings(phases=[Phase.generate])
    @given(compartments())
    def broken(design):
        assert_conserved(design.model(leak=("S", "I0")), design.populations.values(), 300)

    with pytest.raises(AssertionError, match="is not conserved"):
        broken()


@given(compartments(), st.booleans())
def test_check_finds_just_the_populations_that_are_conserved(design, is_broken):
    found = {total.expression for total in vd.check(design.model(("R", "S") if is_broken else None)).totals}
    for name, members in design.populations.items():
        assert (" + ".join(members) in found) == (name == "M" or not is_broken)


@given(compartments())
def test_random_models_are_shown_to_be_non_negative_and_are(design):
    model = design.model()
    assert {item.verdict for item in vd.check(model).ranges.values()} == {"shown"}
    assert not vd.simulate(model, 300).warnings


@given(catalogue_models(["hypnozoite", "hypnozoite-g6pd"]))
def test_the_hypnozoite_models_conserve_hosts_and_mosquitoes(model):
    assert_conserved(model, [[state for state in model.states if state not in "UWV"], "UWV"], 20)


@given(catalogue_models(["vector-delay-conserving"]))
def test_the_mosquitoes_that_no_state_counts_are_those_incubating(model):
    lag, death, biting = (model.parameters[name] for name in ("tau", "mu_v", "gamma_v"))
    nodes, weights = np.polynomial.legendre.leggauss(30)
    ages = lag * (1 - nodes) / 2
    run = vd.simulate(model, 10 * lag, points=[*(10 * lag - ages), 10 * lag], rtol=1e-10)
    incubating = lag / 2 * weights @ (biting * (run["S_v"] * run["I_h"])[:-1] * np.exp(-death * ages))
    missing_at_first = 0.99 - model.states["S_v"] * (1 - 0.01 * biting * np.expm1(-death * lag) / death)
    assert run["E_v"][-1] == pytest.approx(incubating + missing_at_first * np.exp(-10 * death * lag), abs=1e-8)


@given(catalogue_models(["vector-delay-conserving", "relapse", "two-species", "flooding", "hypnozoite-seasonal"]))
def test_the_catalogue_keeps_its_ranges(model):
    assert {item.verdict for item in vd.check(model).ranges.values()} == {"shown"}
    solution = vd.simulate(model, 10 if model.time_unit == "year" else 3650)
    assert not solution.warnings
    assert all(solution[state].min() >= 0 for state in model.states)
