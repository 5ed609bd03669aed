"""Ranges, blow-ups, bad requests and interruption."""

import _thread
import threading
from math import exp

import numpy as np
import pytest

import vivaxdyn as vd
from vivaxdyn.simulation.api import attempt


def scalar(rate, initial=1, **sections):
    return vd.Model(states={"x": initial}, equations={"x": rate}, **sections)


@pytest.mark.parametrize(
    ("rate", "end", "words"),
    [
        ("x^2", 1, "blows up"),
        ("exp(x)", exp(-1), "blows up"),
        ("1/(1.5 - t)^2", 1.5, "blows up"),
        ("1/(t - 1)", 1, "blows up"),
        ("-1/x", 0.5, "too short"),
        ("log(x - 2)", 0, "not a finite number"),
        ("sqrt(1 - t)", 1, "not a finite number"),
    ],
)
def test_a_singularity_ends_in_an_error_with_the_solution_so_far(rate, end, words):
    with pytest.raises(vd.ComputationError, match=words) as caught:
        vd.simulate(scalar(rate), 2)
    partial = caught.value.partial
    assert end - 0.0021 <= partial.t[-1] <= end
    assert np.isfinite(partial["x"]).all()


def test_exponential_growth_is_no_blow_up_until_it_overflows():
    model = scalar("x", {"initial": 1, "range": [0, "inf"]})
    assert vd.simulate(model, 600)["x"][-1] == pytest.approx(exp(600), rel=1e-6)
    overflowing = attempt(model, 800)
    assert "blows up" in overflowing.error
    assert np.isfinite(overflowing["x"]).all()


def test_a_runaway_from_a_bounded_range_is_kept_up_to_its_start():
    model = vd.load("vector-delay", scenario="fig4").with_values(S_h=0.9, I_h=0.01, D_h=0.01, I_v=0.01)
    solution = attempt(model, 100)
    assert "blows up" in solution.error
    assert 43 < solution.t[-1] < 44.3
    assert (solution.warnings[0].state, solution.warnings[0].time) == ("I_v", pytest.approx(10.00464, abs=1e-5))


def test_the_first_exit_is_found_between_samples_and_logged(caplog):
    model = scalar("cos(t)", {"initial": 0, "range": [-2, 0.5]})
    (notice,) = vd.simulate(model, 4 * np.pi, points=2).warnings
    assert (notice.code, notice.state, notice.time) == ("left-range", "x", pytest.approx(np.pi / 6, rel=1e-8))
    assert "x left its range" in caplog.text


def test_an_exit_at_the_start_or_by_an_event():
    assert attempt(scalar("-100*x", {"initial": 2, "range": [0, 1]}), 1).warnings[0].time == 0
    model = scalar("0", {"initial": 1, "range": [0, 1]}, events=[{"at": 1, "set": {"x": -1}}])
    assert attempt(model, 1).warnings[0].time == 1


@pytest.mark.parametrize("atol", [None, 1e-6])
def test_approaching_an_edge_is_no_exit(atol):
    states = {"x": {"initial": 1, "range": [0, 1]}, "y": {"initial": 0, "range": [0, 1]}}
    solution = vd.simulate(vd.Model(states=states, flows={"x -> y": "x"}), 1000, atol=atol)
    assert solution.warnings == ()
    assert solution["x"].min() >= 0
    assert solution["y"].max() <= 1


def test_an_undefined_definition_is_a_warning():
    (notice,) = vd.simulate(scalar("1", 0, definitions={"ratio": "x/x"}), 1).warnings
    assert (notice.code, notice.message) == (
        "undefined-output",
        "ratio has no finite value at 1 of the times, first at t = 0.",
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"until": 0}, "until must be"),
        ({"until": float("inf")}, "until must be"),
        ({"until": "1"}, "until must be"),
        ({"points": 1}, "at least 2"),
        ({"points": 2.5}, "whole number"),
        ({"points": 10**12}, "fewer"),
        ({"points": [0.5, 0.2]}, "increasing"),
        ({"points": [0.5, 2]}, "between 0 and until"),
        ({"points": [float("nan")]}, "between 0 and until"),
        ({"rtol": 1e-20}, "at least 1e-14"),
        ({"atol": -1}, "atol must be"),
        ({"backend": "juila"}, "Did you mean 'julia'"),
        ({"method": "Tsit5"}, "explicit, stiff"),
    ],
)
def test_a_bad_request_is_refused(options, words):
    with pytest.raises(vd.InputError, match=words):
        vd.simulate(scalar("-x"), **{"until": 1, **options})


OSCILLATOR = vd.Model(states={"x": 1, "y": 0}, parameters={"k": 1}, equations={"x": "y", "y": "-k*x"})


def test_a_run_that_would_take_days_is_an_error():
    assert "would take days" in attempt(OSCILLATOR, 1e15).error


@pytest.mark.parametrize(
    "job",
    [lambda: vd.simulate(OSCILLATOR, 1e10), lambda: vd.simulate_many(OSCILLATOR, {"k": [1, 2, 3]}, 1e10)],
    ids=["one", "many"],
)
def test_ctrl_c_stops_a_run(job):
    vd.simulate(OSCILLATOR, 1)
    threads = threading.active_count()
    timer = threading.Timer(0.1, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        job()
    timer.join()
    assert threading.active_count() <= threads


def test_a_state_lost_in_a_trough_is_reported_if_it_would_return():
    trough = scalar("(t - 30)*x")  # exp(t^2/2 - 30*t) passes 1e-99 at t = 8.93, and is 1 again at t = 60.
    (warning,) = attempt(trough, 60).warnings
    assert (warning.code, warning.state, warning.time) == ("extinction", "x", pytest.approx(8.93, abs=0.1))
    assert vd.simulate(trough, 60, atol=1e-300)["x"][-1] == pytest.approx(1, rel=1e-6)


def test_a_lost_infection_is_reported_though_no_sample_saw_its_latent_stage():
    equations = {"E": "20*(t > 50)*I - 10*E", "I": "10*E - 10*I"}
    model = vd.Model(states={"E": 0, "I": 1}, equations=equations)
    assert [warning.state for warning in attempt(model, 200, points=5).warnings] == ["I"]


@pytest.mark.parametrize(
    "model", [scalar("-30*x"), scalar("30*x", initial=0), scalar("30*x", events=[{"at": 1, "set": {"x": "0"}}])]
)
def test_a_state_that_is_rightly_zero_is_not_reported(model):
    solution = attempt(model, 60)
    assert (solution["x"][-1], solution.warnings) == (0, ())
