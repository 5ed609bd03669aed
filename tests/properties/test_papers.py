"""Each paper's closed forms agree with what is computed from its equations."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from properties.strategies import catalogue_models

import vivaxdyn as vd


def endemic_states(model):
    return [item.state for item in vd.equilibria(model) if item.kind == "endemic"]


def assert_endemic_state(model, number, expected):
    """There is one above the threshold, and none below."""
    assume(abs(number - 1) > 1e-4)
    assert vd.r0(model).host_to_host == pytest.approx(number, rel=1e-9)
    found = [{name: state[name] for name in expected} for state in endemic_states(model)]
    assert found == [pytest.approx(expected, rel=1e-7)] * (number > 1)


def vivax_equilibrium(p, to_host, to_vector, into_dormancy, clearance, recovery):
    """Of the four-state models, whose S_h and I_v are both linear-fractional in I_h. Returns R0 and the state."""
    dormant = into_dormancy / (p.mu_h + p.r2 + p.r3)
    net_exit = clearance + recovery + p.mu_h - p.r2 * dormant
    number = to_host * to_vector / (p.mu_v * net_exit)
    unavailable = 1 + dormant + recovery / (p.mu_h + p.r4)
    infectious = (number - 1) / (number * unavailable + to_vector / p.mu_v)
    return number, {
        "S_h": 1 - unavailable * infectious,
        "I_h": infectious,
        "D_h": dormant * infectious,
        "I_v": to_vector * infectious / (p.mu_v + to_vector * infectious),
    }


@given(catalogue_models(["vector-delay", "vector-delay-approximate", "relapse"]))
def test_the_delay_and_relapse_papers(model):
    p = SimpleNamespace(**model.parameters)
    survivors = p.gamma_v * math.exp(-p.mu_v * p.tau)
    number, state = vivax_equilibrium(p, p.gamma_h, survivors, p.alpha * p.r1, p.r1, p.r5)
    assert_endemic_state(model, number, state)
    printed = vd.equilibria(model)[0].outputs
    if "G" in printed:
        assert printed["G"] == pytest.approx(number)
    else:
        assert (printed["R0_paper"] > 1) == (number > 1)


@given(catalogue_models(["two-species"]))
def test_the_two_species_paper(model):
    p = SimpleNamespace(**model.parameters)
    p.r2, p.r3, p.r4 = p.r2_v, p.r3_v, p.r4_v
    transmission = p.gamma_hf + p.gamma_hv, p.gamma_vf + p.gamma_vv
    number, state = vivax_equilibrium(p, *transmission, p.alpha * p.r1_v, p.r1_f + p.r1_v, p.r5_f + p.r5_v)
    assert_endemic_state(model, number, state)
    assert vd.equilibria(model)[0].outputs["R0_paper"] == pytest.approx(number)


@given(catalogue_models(["flooding"]))
def test_the_flooding_paper(model):
    p = SimpleNamespace(**model.parameters)
    number = vd.equilibria(model)[0].outputs["R0_paper"]
    # S_h = 1 - lost*I_h, and the mosquitoes saturate at u*I_h/(1 + u*I_h) and w*I_h/(1 + w*I_h).
    net_exit = (p.gamma + p.d) * (1 + p.d * p.II_h)
    lost, u, w = net_exit / p.d, p.gamma_vf * p.N_h / p.d_v, p.gamma_vn * p.N_h / p.d_v
    gains = p.gamma_h * np.polymul([-lost, 1], [2 * u * w, u + w])
    infectious = np.roots(gains - net_exit * np.polymul([u, 1], [w, 1])).real.max()
    assert_endemic_state(model, number, {"I_h": infectious, "S_h": 1 - lost * infectious})


def vivax_loops(p, m):
    """The chance of a relapse, and the cases that one bout of infection causes through mosquitoes."""
    relapse = m * p.tau / (p.mu + p.tau) * p.omega / (p.mu + p.omega + p.delta)
    biting = p.a**2 * p.p_h * p.p_m * p.q / (p.eta * (p.mu + p.tau))
    return relapse, biting * p.phi / (p.mu + p.phi) * p.gamma / (p.eta + p.gamma)


@given(catalogue_models(["hypnozoite"]))
def test_the_hypnozoite_paper(model):
    p = SimpleNamespace(**model.parameters)
    relapse, mosquito = vivax_loops(p, p.m)
    number = mosquito / (1 - relapse)
    assume(abs(number - 1) > 1e-4)
    assert vd.r0(model).host_to_host == pytest.approx(number, rel=1e-9)
    # The paper counts every change of stage as a generation.
    sections = model.to_dict()
    changes = {"E": "force*S", "I": "phi*E + omega*L", "L": "m*tau*I", "W": "a*p_m*U*I/N", "V": "gamma*W"}
    sections["epidemic"]["new_infections"] = changes
    assert vd.r0(vd.Model(**sections)).r0 == pytest.approx(vd.equilibria(model)[0].outputs["R0_paper"], rel=1e-9)
    states = endemic_states(model)
    assert len(states) == (number > 1)
    for state in states:
        biting = p.a * p.p_m * state["I"] / p.N
        force = p.a * p.p_h * p.q * p.gamma / (p.gamma + p.eta) * biting / (biting + p.eta)
        dormant = p.m * p.tau * state["I"] / (force + p.omega + p.delta + p.mu)
        exposed = force * (p.N - state["I"]) / (force + p.phi + p.mu)
        assert (state["L"], state["E"]) == pytest.approx((dormant, exposed), rel=1e-7)
        assert p.phi * exposed + p.omega * dormant == pytest.approx((p.tau + p.mu) * state["I"], rel=1e-7)


@given(catalogue_models(["hypnozoite-g6pd"]))
def test_the_two_groups_add_their_numbers_and_are_infected_together(model):
    p = SimpleNamespace(**model.parameters)
    groups = [(p.p * p.sigma, *vivax_loops(p, p.m1)), (1 - p.p, *vivax_loops(p, p.m2))]
    number = sum(weight * mosquito / (1 - relapse) for weight, relapse, mosquito in groups)
    assume(abs(number - 1) > 1e-4)
    assert vd.r0(model).host_to_host == pytest.approx(number, rel=1e-9)
    assert [state["I1"] > 0 < state["I2"] for state in endemic_states(model)] == [True] * (number > 1)
