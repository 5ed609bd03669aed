"""Calls a compiled function for many times, states or parameters at once."""

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.codegen.kernel import call_model, kernel
from vivaxdyn.codegen.machine import MachineFunction


def evaluate_rows(function: MachineFunction, times: Floats | float, arguments: Floats, parameters: Floats) -> Floats:
    """One row of outputs for each row of `arguments`. A single time or parameter vector serves them all."""
    count = len(arguments)
    out, all_times = np.empty((count, function.size)), np.empty(count)
    all_parameters = np.empty((count, parameters.shape[-1]))
    all_times[:], all_parameters[:] = times, parameters
    _evaluate_rows(function.address, all_times, np.array(arguments, dtype=float, order="C"), all_parameters, out)
    return out


@kernel
def _evaluate_rows(address: int, times: Floats, arguments: Floats, parameters: Floats, out: Floats) -> None:
    for row in range(times.size):
        call_model(address, times[row], arguments[row], parameters[row], out[row])
