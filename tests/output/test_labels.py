import numpy as np
import pytest
from matplotlib.figure import Figure

import vivaxdyn as vd

SIS = vd.Model(
    time_unit="day",
    parameters={"beta": 2},
    states={"I": {"initial": 0.1, "description": "humans who carry the parasite", "unit": "share of all"}},
    equations={"I": "beta*I*(1 - I) - I"},
    epidemic={"infected": ["I"]},
)
INFECTED = "humans who carry the parasite, $I$ (share of all)"


def new_axes(size=(12, 12)):
    return Figure(figsize=size, layout="constrained").add_subplot()


@pytest.mark.parametrize(
    ("measure", "label"),
    [
        ("I", INFECTED),
        ("equilibrium(I)", f"{INFECTED}, at equilibrium"),
        ("max(I)", f"highest {INFECTED}"),
        ("peak_time(I)", "time of the peak of $I$ (day)"),
        ("r0()", "$R_0$"),
    ],
)
def test_a_measure_is_labelled_in_words(measure, label):
    until = {"until": 5} if measure.startswith(("max", "peak")) else {}
    table = vd.sweep(SIS, {"beta": [2, 3]}, [measure], workers=1, **until)
    assert table.plot(ax=new_axes()).get_ylabel() == label


def test_a_long_label_is_broken_to_fit_a_small_panel():
    ax = vd.simulate(SIS, 1).plot(ax=new_axes((3, 2.2)))
    ax.figure.draw_without_rendering()
    assert ax.get_ylabel().replace("\n", " ") == INFECTED
    assert ax.yaxis.label.get_window_extent().height <= ax.bbox.height


@pytest.mark.parametrize(("start", "is_marked"), [(0, True), (5, False)])
def test_an_exit_from_the_range_is_marked_only_within_the_reported_times(start, is_marked):
    model = vd.Model(states={"x": {"initial": 0, "range": [0, 1]}}, equations={"x": "1"})
    ax = vd.simulate(model, 6, points=np.linspace(start, 6)).plot(ax=new_axes())
    assert bool(ax.texts) == is_marked
    assert ax.get_xlim()[0] > start - 1
