"""The collocation equations of a periodic solution, and their linearisation.

The method is that of Engelborghs, Luzyanina, in 't Hout and Roose 2001, SIAM J. Sci. Comput. 22, 1593. At each node,
(slope of the polynomial) = width * period * rates. Rows and unknowns are divided by each state's size in the interval,
so that small states are solved as accurately as large ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vivaxdyn.arrays import Floats, Integers
from vivaxdyn.codegen.dense import lu_factor
from vivaxdyn.codegen.kernel import call_model, kernel
from vivaxdyn.codegen.machine import MachineFunction, compile_function
from vivaxdyn.continuation.native.mesh import Mesh, combine, locate
from vivaxdyn.model.calculus import jacobian
from vivaxdyn.model.conservation import Law
from vivaxdyn.model.expression import TIME, ZERO, Expr, apply, substitute, symbol
from vivaxdyn.model.field import VectorField, delayed_values

#: The columns of `Linearised.forcing`. One more follows for each conservation law's slack unknown.
RESIDUAL, PERIOD, PARAMETER = 0, 1, 2

# A node at a jump of the forcing belongs to the interval before it.
_JUST_BEFORE = 1e-13


class Linearised(NamedTuple):
    """The linearisation at one profile, by node or by interval.

    `values` holds the compiled function's output at each node. `intervals` and `bases` tell where each delayed value
    is read. `blocks` and `pivots` are the LU factors of each interval's equations in its own unknowns. `spans` is each
    interval's length in time, and `sizes` its states' sizes.
    """

    values: Floats
    intervals: Integers
    bases: Floats
    blocks: Floats
    pivots: Integers
    forcing: Floats
    spans: Floats
    sizes: Floats
    sources: Integers
    derivative: Floats


def in_logarithms(expressions: Sequence[Expr], names: Sequence[str]) -> list[Expr]:
    """The expressions, with these states, now and in the past, standing for their logarithms."""
    past = (item for item in delayed_values(expressions) if item.args[0].name in names)
    return substitute(expressions, {item: apply("exp", item) for item in (*map(symbol, names), *past)})


class Collocation:
    """The compiled equations for one free parameter. `period` is the forcing period, if the model has one.

    The function returns the rates and the conservation laws' residuals; their Jacobian by the field's arguments, the
    parameter and time; the lags and the forcing period; and the derivatives of those by the parameter.
    """

    def __init__(
        self, field: VectorField, laws: Sequence[Law], free: str, parameters: Floats, period: Expr | None = None
    ) -> None:
        self.size, self.parameters = len(field.states), parameters
        self.sources = np.array(field.argument_states[self.size :], dtype=np.int64)
        self.law_pivots = np.array([law.pivot for law in laws], dtype=np.int64)
        self.rows, self.width = self.size + len(laws), len(field.arguments) + 2
        self._field, self._arguments = field, (*field.arguments, symbol(free))
        self._totals = [law.total - law.held(field.states) for law in laws]
        self._times = [*(item.args[1] for item in field.delayed), period or ZERO]
        self._functions: dict[tuple[int, ...], MachineFunction] = {}
        self._storage: Linearised | None = None

    def _function(self, logged: tuple[int, ...]) -> MachineFunction:
        if logged not in self._functions:
            field, arguments, times = self._field, self._arguments, self._times
            rates = [rate / arguments[k] if k in logged else rate for k, rate in enumerate(field.rates)]
            equations = in_logarithms([*rates, *self._totals], [field.states[k] for k in logged])
            outputs = [*equations, *jacobian(equations, (*arguments, TIME)), *times, *jacobian(times, arguments[-1:])]
            self._functions[logged] = compile_function(outputs, arguments, field.parameters)
        return self._functions[logged]

    def linearise(self, mesh: Mesh, u: Floats, sizes: Floats) -> Linearised | None:
        """At u = [profile, period, parameter]. The arrays are reused by the next call."""
        linear = self._storage
        if linear is None or linear.blocks.shape[:2] != (mesh.intervals, mesh.degree * self.size):
            linear = self._storage = self._allocated(mesh)
        linear.sizes[:] = sizes
        rule, work = mesh.rule, np.empty(self.width + len(self.sources))
        model = (self._function(mesh.logged).address, self.parameters, self.law_pivots)
        profile = u[:-2].reshape(-1, self.size)
        is_regular = _linearise(*model, mesh.breaks, rule.nodes, rule.barycentric, profile, u[-2], u[-1], linear, work)
        return linear if is_regular else None

    def slopes(self, values: Floats) -> Floats:
        """The Jacobians within `Linearised.values`: nodes by equations by (arguments, parameter, time)."""
        return values[:, self.rows : self.rows * (1 + self.width)].reshape(len(values), self.rows, self.width)

    def forcing_period(self, linear: Linearised) -> tuple[float, float]:
        """Its value, and its derivative by the parameter."""
        return float(linear.values[0, -len(self.sources) - 2]), float(linear.values[0, -1])

    def _allocated(self, mesh: Mesh) -> Linearised:
        nodes, block, delayed = mesh.intervals * mesh.degree, mesh.degree * self.size, len(self.sources)
        return Linearised(
            np.empty((nodes, self._function(mesh.logged).size)),
            np.empty((nodes, delayed), dtype=np.int64),
            np.empty((nodes, delayed, mesh.degree + 1)),
            np.empty((mesh.intervals, block, block)),
            np.empty((mesh.intervals, block), dtype=np.int64),
            np.zeros((nodes * self.size, 3 + len(self.law_pivots))),
            np.empty(mesh.intervals),
            np.empty((mesh.intervals, self.size)),
            self.sources,
            mesh.rule.derivative,
        )


@kernel
def _linearise(
    address: int,
    parameters: Floats,
    law_pivots: Integers,
    breaks: Floats,
    nodes: Floats,
    barycentric: Floats,
    profile: Floats,
    period: float,
    parameter: float,
    linear: Linearised,
    work: Floats,
) -> bool:
    values, intervals, bases, blocks, pivots, forcing, spans, sizes, sources, derivative = linear
    size, delayed, degree, count = profile.shape[1], sources.size, nodes.size - 1, breaks.size - 1
    rows, width = size + law_pivots.size, size + delayed + 2
    lags = rows * (1 + width)
    if not 0.0 < period < np.inf:
        return False
    for k in range(width):
        work[k] = parameter
    call_model(address, 0.0, work, parameters, values[0])
    for i in range(count):
        block = blocks[i]
        spans[i] = span = (breaks[i + 1] - breaks[i]) * period
        for row in range(block.shape[0]):
            for column in range(block.shape[1]):
                block[row, column] = 0.0
        for j in range(degree):
            node = i * degree + j
            time = min(breaks[i] + (breaks[i + 1] - breaks[i]) * nodes[j + 1], breaks[i + 1])
            for state in range(size):
                work[state] = profile[node, state]
            for k in range(delayed):
                lag = max(values[0, lags + k], 0.0)
                if not lag < 1e4 * period:
                    return False
                basis = bases[node, k]
                intervals[node, k] = past = locate(breaks, nodes, barycentric, time - lag / period, basis)
                work[size + k] = combine(profile, past, basis, sources[k])
                # The past's rate of change in time, which the period and the lag act through.
                past %= count
                rate = 0.0
                for a in range(degree + 1):
                    for b in range(degree + 1):
                        rate += basis[a] * derivative[a, b] * profile[past * degree + b - 1, sources[k]]
                work[width + k] = rate / ((breaks[past + 1] - breaks[past]) * period)
            call_model(address, (time - _JUST_BEFORE) * period, work, parameters, values[node])
            for state in range(size):
                row, slopes, unit = j * size + state, rows + state * width, 1.0 / sizes[i, state]
                slope = 0.0
                for b in range(degree):
                    slope += derivative[j + 1, b + 1] * (
                        profile[i * degree + b, state] - profile[i * degree - 1, state]
                    )
                    block[row, b * size + state] += derivative[j + 1, b + 1]
                for other in range(size):
                    block[row, j * size + other] -= span * values[node, slopes + other] * sizes[i, other] * unit
                by_period = values[node, state] + values[node, slopes + width - 1] * time * period
                by_parameter = values[node, slopes + width - 2]
                for k in range(delayed):
                    coupling = values[node, slopes + size + k]
                    by_period += coupling * work[width + k] * values[node, lags + k]
                    by_parameter -= coupling * work[width + k] * values[node, lags + delayed + 1 + k]
                    if intervals[node, k] == i:
                        for b in range(degree):
                            share = bases[node, k, b + 1] * sizes[i, sources[k]] * unit
                            block[row, b * size + sources[k]] -= span * coupling * share
                forcing[node * size + state, RESIDUAL] = (span * values[node, state] - slope) * unit
                forcing[node * size + state, PERIOD] = span * by_period * unit / period
                forcing[node * size + state, PARAMETER] = span * by_parameter * unit
            for law in range(law_pivots.size):
                forcing[node * size + law_pivots[law], 3 + law] = breaks[i + 1] - breaks[i]
        if not lu_factor(block, pivots[i]):
            return False
    return True
