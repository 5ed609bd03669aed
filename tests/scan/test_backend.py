import numpy as np
import pytest
from simulation.julia.conftest import diffeqpy, engine, stand_in  # noqa: F401

import vivaxdyn as vd


@pytest.mark.usefixtures("engine")
def test_statistics_through_the_julia_back_end():
    model = vd.Model(states={"x": 0}, parameters={"k": 1}, equations={"x": "exp(-k*t) - k*x"})
    table = vd.sweep(model, {"k": [1, 2]}, ["max(x)", "total(x)"], until=30, backend="julia")
    assert table["max(x)"] == pytest.approx([1 / np.e, 0.5 / np.e], rel=1e-6)
    assert table["total(x)"] == pytest.approx([1, 0.25], rel=1e-6)
