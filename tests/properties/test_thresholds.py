"""Every reproduction number marks the same threshold, and it is the one that stability and continuation find."""

import math

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from properties.strategies import between, catalogue_models, compartments, transmission_parameter

import vivaxdyn as vd

models = st.one_of(catalogue_models(), compartments().map(lambda design: design.model()))
few = settings(max_examples=settings().max_examples // 3)


@given(compartments())
def test_r0_counts_the_cases_that_a_case_causes(design):
    assert vd.r0(design.model()).host_to_host == pytest.approx(design.host_to_host(), rel=1e-9)


@given(models)
def test_r0_is_below_one_exactly_when_the_disease_free_state_is_stable(model):
    found = vd.r0(model)
    assume(abs(found.r0 - 1) > 1e-6)
    (healthy,) = (item for item in vd.equilibria(model) if item.kind == "disease-free")
    assert healthy.state == pytest.approx(found.disease_free)
    assert found.growth_rate <= healthy.roots[0].real + 1e-9
    assert healthy.stable or found.growth_rate == pytest.approx(healthy.roots[0].real)
    assert healthy.stable == (found.r0 < 1) == (found.host_to_host < 1) == (found.growth_rate < 0)


@given(models)
def test_the_numbers_cross_one_together_at_the_branch_point(model):
    name = transmission_parameter(model)
    critical = vd.r0(model, solve_for=name).critical.values
    assume(critical)
    (value,) = critical
    at_threshold = vd.r0(model.with_values({name: value}))
    assert (at_threshold.r0, at_threshold.host_to_host) == pytest.approx((1, 1), rel=1e-10)
    assert at_threshold.growth_rate == pytest.approx(0, abs=1e-9)
    diagram = vd.bifurcate(model, {name: (0.7 * value, 1.2 * value)}, cycles=False)
    (point,) = (point for point in diagram.points if point.kind == "branch-point")
    assert point.parameters[name] == pytest.approx(value, rel=1e-7)


@few
@given(catalogue_models(["hypnozoite-seasonal"]), st.sampled_from([0.9, 1.1]))
def test_the_seasonal_threshold_divides_growth_from_decay(model, factor):
    # Transmission is proportional to a, in both directions.
    model = model.with_values(a=factor * model.parameters["a"] / vd.r0(model).r0)
    found = vd.r0(model)
    assert found.r0 == pytest.approx(factor, rel=1e-8)
    assert (found.host_to_host > 1) == (found.growth_rate > 0) == (factor > 1)
    run = vd.simulate(model.with_values(S="N", I=1e-80), 40, points=[39, 40], rtol=1e-10, atol=1e-250)
    assume(run["I"][1] < 1e-6)
    assert math.log(run["I"][1] / run["I"][0]) == pytest.approx(found.growth_rate, rel=1e-4)


@given(compartments(), between(1e-3, 1e3), between(1e-4, 1e4))
def test_units_change_no_threshold(design, time, size):
    before, after = (vd.r0(item.model(), solve_for="b") for item in (design, design.rescaled(time, size)))
    assert (after.r0, after.host_to_host) == pytest.approx((before.r0, before.host_to_host), rel=1e-9)
    assert after.growth_rate == pytest.approx(time * before.growth_rate, rel=1e-7)
    assert after.elasticities == pytest.approx(before.elasticities, abs=1e-6)
    assert after.critical.values[0] == pytest.approx(time * before.critical.values[0], rel=1e-9)


@given(catalogue_models(["vector-delay", "vector-delay-approximate", "vector-delay-conserving"]), between(0.2, 5))
def test_an_endemic_state_exists_exactly_below_the_longest_delay(model, ratio):
    found = vd.r0(model.with_values(tau=0))
    longest = math.log(found.host_to_host) / model.parameters["mu_v"]
    assume(abs(ratio - 1) > 1e-3 and abs(longest) > 1e-3)
    lag = ratio * abs(longest)
    states = vd.equilibria(model.with_values(tau=lag))
    assert any(item.kind == "endemic" for item in states) == (
        lag < math.log(states[0].outputs["G0"]) / model.parameters["mu_v"]
    )
    assert vd.r0(model, solve_for="tau").critical.values == pytest.approx([longest] * (longest > 0))
