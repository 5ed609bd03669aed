"""Checks a request for time courses, hands it to a back end, and turns the answer into solutions."""

import math
from collections.abc import Mapping
from importlib import import_module
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from vivaxdyn.arrays import Floats
from vivaxdyn.errors import InputError, suggestion
from vivaxdyn.model.expression import Expr
from vivaxdyn.model.model import Model
from vivaxdyn.result import Notice
from vivaxdyn.simulation.problem import Backend, Equations, Problem, Runs
from vivaxdyn.simulation.sampling import Sampling
from vivaxdyn.simulation.solution import Solution

BACKENDS = ("native", "julia")
_TIGHTEST_RTOL = 1e-14
_MOST_SAMPLES = 10**9


class Request:
    """The arguments of `simulate`, checked. `outputs` takes the place of the model's definitions."""

    def __init__(
        self,
        runs: Runs,
        until: float,
        points: int | ArrayLike,
        rtol: float,
        atol: float | None,
        backend: str,
        method: str | None,
        outputs: Mapping[str, Expr] | None = None,
    ) -> None:
        if backend not in BACKENDS:
            raise InputError(f"There is no back end '{backend}'.{suggestion(backend, BACKENDS)}")
        self.backend = cast(Backend, import_module(f"vivaxdyn.simulation.{backend}.backend"))
        until, rtol = _positive("until", until), _positive("rtol", rtol)
        if not _TIGHTEST_RTOL <= rtol < 1:
            raise InputError(f"rtol must be at least {_TIGHTEST_RTOL:g} and less than 1, not {rtol:g}.")
        atol = self.backend.ATOL if atol is None or atol == 0 else _positive("atol", atol)
        self.settings = {"until": until, "rtol": rtol, "atol": atol, "backend": backend, "method": method}
        symbolic = runs.symbolic
        t = _output_times(points, until, runs.count * len(symbolic.initial))
        self.sampling = Sampling(runs, symbolic.outputs if outputs is None else outputs, t)
        self.problem = Problem(
            Equations.of(symbolic),
            runs.parameters,
            runs.table(symbolic.initial),
            runs.table(symbolic.field.lags),
            runs.table([ends[side] for side in (0, 1) for ends in symbolic.range_ends]).reshape(runs.count, 2, -1),
            runs.schedule(until),
            self.sampling.times,
            until,
            rtol,
            atol,
            method,
        )


class Answer:
    """What the back end computed for a request."""

    def __init__(self, request: Request) -> None:
        self.settings, self.sampling, self.problem = request.settings, request.sampling, request.problem
        self.trajectories = request.backend.solve(self.problem)
        self.exits = self._sampled_exits() if self.trajectories.exits is None else self.trajectories.exits

    def samples(self, run: int) -> Floats:
        return self.trajectories.states[run, :, : self.trajectories.reached[run]]

    def solution(self, run: int, model: Model) -> Solution:
        samples = self.samples(run)
        states, outputs = self.sampling.states(run, samples), self.sampling.outputs(run, samples)
        t = self.sampling.t[: states.shape[1]]
        t.flags.writeable = states.flags.writeable = outputs.flags.writeable = False
        return Solution(
            model=model,
            settings=dict(self.settings),
            warnings=(*self._range_notices(run), *self._undefined_notices(t, outputs)),
            error=self.trajectories.errors.get(run),
            t=t,
            states=dict(zip(model.states, states, strict=True)),
            outputs=dict(zip(self.sampling.names, outputs, strict=True)),
            work={name: int(counts[run]) for name, counts in self.trajectories.work.items()},
        )

    def _range_notices(self, run: int) -> list[Notice]:
        names, notices = self.problem.equations.field.states, []
        for time, state in sorted((time, i) for i, time in enumerate(self.exits[run].tolist()) if time >= 0):
            low, high = self.problem.ranges[run, :, state]
            message = f"{names[state]} left its range [{low:g}, {high:g}] at t = {time:.7g}."
            notices.append(Notice("left-range", message, names[state], time))
        return notices

    def _undefined_notices(self, t: Floats, outputs: Floats) -> list[Notice]:
        finite = np.isfinite(outputs)
        if finite.all():
            return []
        return [
            Notice(
                "undefined-output", f"{name} has no finite value at {(~row).sum()} of the times, first at t = {at:g}."
            )
            for name, row, at in zip(self.sampling.names, finite, t[finite.argmin(axis=1)], strict=True)
            if not row.all()
        ]

    def _sampled_exits(self) -> Floats:
        """By linear interpolation up to the first sample that is outside by more than the solver's error."""
        problem = self.problem
        exits = np.full(problem.initial.shape, np.nan)
        for run, (low, high) in enumerate(problem.ranges):
            samples = self.samples(run)
            excess = np.maximum(low[:, None] - samples, samples - high[:, None])
            outside = excess > 10 * (problem.atol + problem.rtol * np.maximum.accumulate(abs(samples), axis=1))
            for state in np.flatnonzero(outside.any(axis=1)):
                first = int(outside[state].argmax())
                pair = slice(max(first - 1, 0), first + 1)
                exits[run, state] = np.interp(0, excess[state, pair], problem.times[run, pair])
        return exits


def _positive(name: str, value: Any) -> float:
    if not isinstance(value, float | Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def _output_times(points: int | ArrayLike, until: float, series: int) -> Floats:
    if isinstance(points, int | Integral):
        count = int(points)
        if count < 2:
            raise InputError(f"points must be at least 2, for the start and the end, not {count}.")
        if count * series > _MOST_SAMPLES:
            raise InputError(f"{count} points would take {8e-9 * count * series:.3g} GB. Ask for fewer.")
        t = np.arange(count, dtype=float) * until / (count - 1)
        t[-1] = until
        return t
    try:
        t = np.array(points, dtype=float)
    except (TypeError, ValueError):
        t = np.empty(0)
    if t.ndim != 1 or not t.size:
        raise InputError("points must be a whole number, or a list of times.")
    if not (t[0] >= 0 and t[-1] <= until and (t[1:] >= t[:-1]).all()):
        raise InputError(f"The times in points must be in increasing order, between 0 and until = {until:g}.")
    return t
