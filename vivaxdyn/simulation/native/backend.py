"""The native back end: every run of a problem, shared among the cores."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.simulation.native import run
from vivaxdyn.simulation.native.integrator import Integrator, failure
from vivaxdyn.simulation.native.program import Program, compiled
from vivaxdyn.simulation.problem import Problem, Trajectories

#: Control is relative down to here, and the stepper itself allows for rounding where terms cancel.
ATOL = 1e-100

_COUNTERS = {
    "steps": run.STEPS,
    "stiff_steps": run.STIFF_STEPS,
    "rejected_steps": run.REJECTED_STEPS,
    "evaluations": run.EVALUATIONS,
}
_BATCHES_FOR_EACH_CORE = 32


def solve(problem: Problem) -> Trajectories:
    field = problem.equations.field
    count, size = problem.initial.shape
    columns = (
        problem.parameters,
        problem.initial,
        problem.ranges.reshape(count, -1),
        problem.schedule.reshape(count, -1),
    )
    times = problem.times[:1] if problem.times.strides[0] == 0 else problem.times
    samples, reports = np.empty((count, size, times.shape[1])), np.empty((count, run.EXITS + size))
    arrays = (np.concatenate(columns, axis=1), times.copy(), samples, reports)
    zero_lags = tuple(lag for lag, values in zip(field.lags, problem.lags.T, strict=True) if not values.any())
    program = compiled(problem.equations, zero_lags)
    cores = min(_cores(), count) if count > 1 else 1
    length = -(-count // (cores * _BATCHES_FOR_EACH_CORE))
    _integrate(
        problem, program, arrays, [range(count)[start : start + length] for start in range(0, count, length)], cores
    )
    errors = {}
    for member in reports[:, run.STATUS].nonzero()[0].tolist():
        # A run that chatters on a threshold is repeated with a program that can slide along it.
        variant, sliding, report = program, (), reports[member]
        while report[run.STATUS] == run.CHATTERING and variant.switches[int(report[run.CULPRIT])].can_slide:
            sliding = (*sliding, int(report[run.CULPRIT]))
            variant = compiled(problem.equations, zero_lags, sliding)
            _integrate(problem, variant, arrays, [range(member, member + 1)], 1)
        if report[run.STATUS]:
            errors[member] = failure(report, field.states)
    counts = reports[:, run.REACHED : run.EXITS].astype(np.int64).T
    work = {name: counts[column - run.REACHED] for name, column in _COUNTERS.items()}
    return Trajectories(samples, counts[0], errors, work, reports[:, run.EXITS :])


def _integrate(
    problem: Problem,
    program: Program,
    arrays: tuple[Floats, Floats, Floats, Floats],
    batches: Sequence[range],
    cores: int,
) -> None:
    remaining = iter(batches)

    def work(stop: Event | None) -> None:
        integrator = Integrator(program, problem.rtol, problem.atol, problem.method)
        for members in remaining:
            integrator.memory.set(started=False)
            integrator.integrate(members, problem.until, arrays, stop)

    if cores == 1:
        return work(None)
    stop = Event()
    with ThreadPoolExecutor(cores) as pool:
        try:
            for worker in [pool.submit(work, stop) for _ in range(cores)]:
                worker.result()
        finally:
            stop.set()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
