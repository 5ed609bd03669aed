"""The native back end: every run of a problem, shared among the cores."""

import os
from concurrent.futures import ThreadPoolExecutor, wait
from threading import Event

import numpy as np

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
    errors = {}
    pending: list[tuple[tuple[int, ...], list[range]]] = [((), _batches(count))]
    while pending:
        sliding, batches = pending.pop()
        program = compiled(equations, zero_lags, sliding)
        _integrate(problem, program, arrays, batches)
        chattering: dict[int, list[range]] = {}
        statuses = reports[:, run.STATUS].tolist()
        for member in (member for batch in batches for member in batch if statuses[member]):
            switch = int(reports[member, run.CULPRIT])
            if statuses[member] == run.CHATTERING and program.switches[switch].can_slide:
                chattering.setdefault(switch, []).append(range(member, member + 1))
            else:
                errors[member] = failure(reports[member], equations.field.states)
        # Runs that chatter on a threshold are repeated with a program that can slide along it.
        pending.extend(((*sliding, switch), again) for switch, again in chattering.items())
    counts = reports[:, run.REACHED : run.EXITS].astype(np.int64).T
    work = {name: counts[column - run.REACHED] for name, column in _COUNTERS.items()}
    return Trajectories(samples, counts[0], errors, work, reports[:, run.EXITS :])


def _batches(count: int) -> list[range]:
    length = -(-count // _MOST_BATCHES)
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def _integrate(problem: Problem, program: Program, arrays: Arrays, batches: list[range]) -> None:
    remaining = iter(batches)

    def work(stop: Event | None) -> None:
        integrator = Integrator(program, problem.rtol, problem.atol, problem.method)
        for members in remaining:
            integrator.integrate(members, problem.until, arrays, stop=stop)

    if len(batches) == 1:
        return work(None)
    stop, cores = Event(), min(_cores(), len(batches))
    with ThreadPoolExecutor(cores) as pool:
        try:
            for worker in [pool.submit(work, stop) for _ in range(cores)]:
                # On some systems Ctrl-C cannot break into a wait that has no timeout.
                while wait([worker], timeout=0.1).not_done:
                    continue
                worker.result()
        finally:
            stop.set()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
