"""Reproduction numbers and checks, beside the SymPy script that a modeller would otherwise write."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import sympy

import vivaxdyn as vd
from benchmarks.measure import Row, median_seconds
from vivaxdyn.epidemic.thresholds import Thresholds


def rows() -> Iterator[Row]:
    for name in vd.models():
        model = vd.load(name)
        note = "periodic, with no target" if "forcing_period" in model.to_dict() else "the target is 5 ms"
        yield Row(f"R0, growth rate and elasticities: {name}", _milliseconds(model), unit="ms", note=note)
    model = vd.load("hypnozoite")
    yield Row(
        "R0 and elasticities: hypnozoite",
        _milliseconds(model),
        "SymPy, given F and V",
        1e3 * median_seconds(partial(_by_sympy, model), 3),
        "ms",
        f"they differ by {np.abs(_by_sympy(model) - list(vd.r0(model).elasticities.values())).max():.0e}",
    )
    thresholds = Thresholds(model, ["m"])
    seconds = median_seconds(lambda: thresholds.operator([0.3]).r0, 101)
    yield Row("R0 at one point of a sweep: hypnozoite", 1e3 * seconds, unit="ms")
    yield Row("Closed formulas: hypnozoite-g6pd", median_seconds(partial(_formula, vd.load("hypnozoite-g6pd")), 3))
    yield Row("check: vector-delay", median_seconds(partial(vd.check, vd.load("vector-delay")), 3))


def _milliseconds(model: vd.Model) -> float:
    return 1e3 * median_seconds(partial(vd.r0, model), 21)


def _formula(model: vd.Model) -> None:
    sympy.core.cache.clear_cache()
    vd.r0(model, formula=True)


def _by_sympy(model: vd.Model) -> np.ndarray:
    """The elasticities, from matrices over E, I, L, W, V that were typed in by hand."""
    sympy.core.cache.clear_cache()
    p = {name: sympy.Symbol(name) for name in model.parameters}
    new = sympy.zeros(5)
    new[0, 4], new[3, 1] = p["a"] * p["p_h"], p["a"] * p["p_m"] * p["q"]
    hosts = (p["mu"] + rate for rate in (p["phi"], p["tau"], p["omega"] + p["delta"]))
    exits = sympy.diag(*hosts, p["eta"] + p["gamma"], p["eta"])
    exits[1, 0], exits[1, 2], exits[2, 1], exits[4, 3] = -p["phi"], -p["omega"], -p["m"] * p["tau"], -p["gamma"]
    matrix = new * exits.LUsolve(sympy.eye(5))
    number = sympy.sqrt(matrix[0, 3] * matrix[3, 0])
    values = {p[name]: sympy.Float(value) for name, value in model.parameters.items()}
    return np.array([float((number.diff(name) * name / number).xreplace(values)) for name in values])
