"""The native back end: every run of a problem, shared among the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

import numpy as np

from vivaxdyn.model.expression import Expr
from vivaxdyn.simulation.native import run
from vivaxdyn.simulation.native.integrator import ATOL, Arrays, Integrator, failure
from vivaxdyn.simulation.native.program import Program, compiled
from vivaxdyn.simulation.problem import Problem, Trajectories

__all__ = ["ATOL", "solve"]

_COUNTERS = {
    "steps": run.STEPS,
    "stiff_steps": run.STIFF_STEPS,
    "rejected_steps": run.REJECTED_STEPS,
    "evaluations": run.EVALUATIONS,
}
_MOST_BATCHES = 256
# Fewer runs would not repay compiling the cohort's functions.
_FEWEST_FOR_COHORTS = 256
_SHORTEST_COHORT_BATCH = 96


def solve(problem: Problem) -> Trajectories:
    equations, (count, size) = problem.equations, problem.initial.shape
    inputs = (
        problem.parameters,
        problem.initial,
        problem.ranges.reshape(count, -1),
        problem.schedule.reshape(count, -1),
    )
    times = problem.times[:1] if problem.times.strides[0] == 0 else problem.times
    samples, reports = np.empty((count, size, times.shape[1])), np.empty((count, run.EXITS + size))
    arrays = (np.concatenate(inputs, axis=1), times.copy(), samples, reports)
    zero_lags = tuple(lag for index, lag in enumerate(equations.field.lags) if not any(problem.lags[:, index].tolist()))
    program = compiled(equations, zero_lags, ())
    if count >= _FEWEST_FOR_COHORTS and program.suits_cohorts and problem.method != "explicit":
        _integrate(problem, program, arrays, _batches(count, _SHORTEST_COHORT_BATCH), in_cohorts=True)
        batches = _singly(reports[:, run.STATUS].nonzero()[0].tolist())
    else:
        batches = _batches(count, 1)
    errors = _integrate_with_sliding(problem, zero_lags, (), arrays, batches)
    counts = reports[:, run.REACHED : run.EXITS].astype(np.int64).T
    work = {name: counts[column - run.REACHED] for name, column in _COUNTERS.items()}
    return Trajectories(samples, counts[0], errors, work, reports[:, run.EXITS :])


def _batches(count: int, shortest: int) -> list[range]:
    length = max(-(-count // _MOST_BATCHES), shortest)
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def _singly(members: list[int]) -> list[range]:
    return [range(member, member + 1) for member in members]


def _integrate_with_sliding(
    problem: Problem, zero_lags: tuple[Expr, ...], sliding: tuple[int, ...], arrays: Arrays, batches: list[range]
) -> dict[int, str]:
    """Returns the errors. Runs that chatter on a threshold are repeated with a program that can slide along it."""
    program, reports = compiled(problem.equations, zero_lags, sliding), arrays[-1]
    _integrate(problem, program, arrays, batches)
    errors, statuses = {}, reports[:, run.STATUS].tolist()
    chattering: dict[int, list[int]] = {}
    for member in (member for batch in batches for member in batch if statuses[member]):
        switch = int(reports[member, run.CULPRIT])
        if statuses[member] == run.CHATTERING and program.switches[switch].can_slide(program.switches):
            chattering.setdefault(switch, []).append(member)
        else:
            errors[member] = failure(reports[member], problem.equations.field.states)
    for switch, members in chattering.items():
        errors |= _integrate_with_sliding(problem, zero_lags, (*sliding, switch), arrays, _singly(members))
    return errors


def _integrate(
    problem: Problem, program: Program, arrays: Arrays, batches: list[range], in_cohorts: bool = False
) -> None:
    cores = min(_cores(), len(batches)) if len(batches) > 1 else len(batches)
    integrators = [Integrator(program, problem.rtol, problem.atol, problem.method, in_cohorts) for _ in range(cores)]
    remaining = iter(batches)

    def work(integrator: Integrator, stop: Event | None = None) -> None:
        for members in remaining:
            integrator.integrate(members, problem.until, arrays, stop=stop)

    if cores > 1:
        _in_threads(work, integrators)
    elif cores:
        work(integrators[0])


def _in_threads(work: Callable[[Integrator, Event], None], integrators: list[Integrator]) -> None:
    stop = Event()
    with ThreadPoolExecutor(len(integrators)) as pool:
        try:
            for worker in [pool.submit(work, integrator, stop) for integrator in integrators]:
                # On some systems Ctrl-C cannot break into a wait that has no timeout.
                while wait([worker], timeout=0.1).not_done:
                    continue
                worker.result()
        finally:
            stop.set()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
