"""Each diagram of a generated model is complete, and does not depend on how the model or its range is written."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from properties.diagrams import CHECKS, FAMILIES, Case


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=max(settings().max_examples // 15, 1))
@given(seed=st.integers(0, 2**32))
def test_a_generated_model(family, seed):
    case = Case(family, seed)
    for check in CHECKS:
        getattr(case, check)()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed", "check"),
    [
        ("treatment", 34, "check_the_map_in_other_units"),
        ("relaxation", 29, "check_units_and_order"),
        ("relaxation", 432, "check_units_and_order"),
        ("relaxation", 418, "check_a_fast_follower"),
    ],
)
def test_no_false_point_beside_a_hopf_point(family, seed, check):
    getattr(Case(family, seed), check)()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"),
    [("fast-vector", 28), ("treatment", 43), ("relaxation", 67)],
    ids=["a homoclinic orbit beside a threshold", "a fold beside a computed point", "a canard"],
)
def test_a_fast_follower_renames_no_point(family, seed):
    Case(family, seed).check_a_fast_follower()


def test_a_spiky_cycle_is_known_on_the_branch_that_the_audit_adds():
    Case("reinfection", 57).check_that_nothing_warns()


def test_cycles_do_not_come_back_through_a_hopf_point_just_outside_the_range():
    Case("maturation", 95).check_that_nothing_warns()


@pytest.mark.parametrize(("family", "seed"), [("fast-vector", 74), ("reinfection", 117)])
def test_outbreaks_come_ever_more_seldom_towards_the_threshold(family, seed):
    case = Case(family, seed)
    diagram = case.traced(case.rescaled)
    (end,) = (point for point in diagram.points if point.max and not point.period)
    assert (end.kind, diagram.warnings) == ("saddle-node-on-cycle", ())
    assert end.parameters["p"] / case.rescaled.units["p"] == pytest.approx(1 + case.values["m"], rel=1e-9)


@pytest.mark.slow
def test_a_canard_that_passes_a_focus_is_no_heteroclinic_loop():
    """The model has only one saddle."""
    assert {point.kind for point in Case("relaxation", 32).diagram.points} == {
        "fold",
        "hopf",
        "cycle-fold",
        "homoclinic",
    }


@pytest.mark.slow
def test_a_canard_that_needs_over_a_thousand_intervals():
    Case("treatment", 223).check_that_nothing_warns()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"),
    [("treatment", 6), ("reinfection", 5), ("reinfection", 14)],
    ids=[
        "a homoclinic curve too short to show",
        "folds that merge with one",
        "a homoclinic point that needs a huge mesh",
    ],
)
def test_a_map_does_not_cry_wolf(family, seed):
    case = Case(family, seed)
    assert case.traced(case.plain, [next(iter(case.family.parameters.items()))]).warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"),
    [("reinfection", 28), ("maturation", 27), ("boosting", 38)],
    ids=["no homoclinic curve beyond a threshold", "two rounds are no doubled cycle", "a curve that just dips in"],
)
def test_a_map_agrees_with_its_lines(family, seed):
    Case(family, seed).check_the_map_against_its_lines()
