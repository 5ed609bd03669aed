"""Chooses the values and the starts of the simulations, has the missing branches traced, and reports."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.continuation.audit.additions import Additions
from vivaxdyn.continuation.audit.census import Census
from vivaxdyn.continuation.audit.inspection import Inspection, Runners
from vivaxdyn.continuation.audit.outcomes import Outcome, overlap
from vivaxdyn.continuation.audit.records import Attractor, Audit
from vivaxdyn.continuation.audit.returns import CloseReturn, close_returns
from vivaxdyn.continuation.audit.turns import Task, take_turns
from vivaxdyn.continuation.axis import BESIDE_THE_ENDS
from vivaxdyn.continuation.native.engine import Engine
from vivaxdyn.model.calculus import evaluate
from vivaxdyn.model.expression import TIME, symbol
from vivaxdyn.model.field import delayed_values
from vivaxdyn.model.time_scales import lag_lengths
from vivaxdyn.result import Notice
from vivaxdyn.simulation.native.free_run import Course
from vivaxdyn.stability.extinction import vanishing_divisors

# Values across the range; and below the first of them, one for each so much of the axis's coordinate.
_ACROSS, _SPACING_NEAR_ZERO = 6, 0.4
# Under forcing, longer cycles are stable in narrow windows and have small basins. So there are more values, each with
# so many further runs that are searched for close returns.
_ACROSS_IF_FORCED, _TRANSIENTS = 32, 12
# The longest cycles that are sought by close returns: in forcing periods, and in returns on an aperiodic attractor.
_LONGEST_RESONANCE, _LONGEST_IN_CHAOS = 12, 6
# A multiplier rings above this level, at which a disturbance keeps a third of its size over a period.
_RINGING = -1.0
# Within a band of aperiodic motion, values lie at most this share of the range apart.
_WIDEST_IN_A_BAND = 0.08
# Further values, between special points and at the edges of aperiodic motion, come in rounds.
_MOST_ROUNDS, _MOST_FURTHER = 3, 24
# As shares of the range's length: a narrower gap is left out, as runs would not settle in it; and an edge of aperiodic
# motion is bracketed to the second.
_NARROWEST_GAP, _EDGE_WIDTH = 1e-4, 0.02
# Scattered starts at each value: as a rule; near zero and the range's ends; and where attractors are apt to coexist, as
# under forcing or where some do.
_SCATTERED, _SCATTERED_AT_AN_END, _SCATTERED_IF_RICH = 3, 1, 16
_MOST_TESTED = 12
# A state has died out below this share of its usual size.
_DIED_OUT = 1e-6


class Auditor:
    def __init__(self, engine: Engine, most_returns: float = math.inf) -> None:
        """A cycle with more than `most_returns` to its section is not traced. A limit also means fewer values."""
        self._most_returns, self._is_thorough = most_returns, most_returns == math.inf
        self._engine, self._findings = engine, engine.findings
        (self._name,), (self._axis,) = engine.system.free, engine.findings.axes(engine.system)
        self._idle: list[Runners] = []
        self._inspections: dict[float, Inspection] = {}
        self._additions = Additions(engine, self._inspections.values(), most_returns)

    @property
    def doubts(self) -> tuple[float, ...]:
        """The values at which a branch's stability was contradicted."""
        return tuple(value for value, seen in self._inspections.items() if seen.disputed or seen.census.doubted)

    def run(self) -> Audit:
        axis, branches, first = self._axis, self._findings.branches, len(self._findings.branches)
        asked = self._engine.request.at.get(self._name, ())
        # Near zero the decades are covered anyway.
        ends = [axis.low + (axis.high - axis.low) * share for share in BESIDE_THE_ENDS]
        ends = [value for value, end in zip(ends, (axis.low, axis.high), strict=True) if end]
        self._inspect([*axis.across(_ACROSS), *asked, *axis.landmarks])
        self._inspect([*axis.near_zero(_ACROSS, _SPACING_NEAR_ZERO), *ends], _SCATTERED_AT_AN_END)
        if self._may_resonate():
            self._trace_resonances(axis.across(_ACROSS_IF_FORCED if self._is_thorough else _ACROSS))
        spare = _MOST_FURTHER
        for _ in range(_MOST_ROUNDS):
            self._trace_missing()
            further = self._further_values()[:spare]
            self._inspect(further)
            spare -= len(further)
        self._inspect(self._within_bands() if self._is_thorough else (), 0, tests=False)
        if self._is_thorough and self._engine.request.cycles:
            self._trace_windows_in_chaos()
        self._trace_missing()
        inspections = [self._inspections[value] for value in sorted(self._inspections)]
        attractors = [self._record(seen, outcome) for seen in inspections for outcome in _listed(seen)]
        self._findings.warnings += [*self._disagreements(), *self._untraced(attractors)]
        return Audit(
            starts=sum(seen.runs for seen in inspections),
            values=tuple(sorted(self._inspections)),
            attractors=tuple(attractors),
            added=tuple(range(first, len(branches))),
        )

    def _inspect(self, values: Iterable[float], scattered: int = _SCATTERED, *, tests: bool = True) -> None:
        """Without `tests`, there are just so many scattered starts and the model's own."""
        take_turns(self._runs_at(value, scattered, tests) for value in values)

    def _runs_at(self, value: float, scattered: int, tests: bool) -> Task[None]:
        if value in self._inspections:
            return
        seen = self._inspections[value] = Inspection(self._engine, self._free_runners(), value, len(self._inspections))
        for solution in sorted(seen.solutions, key=lambda item: not item.stable)[: _MOST_TESTED * tests]:
            yield from seen.test(solution)
        yield from seen.follow(seen.starts.own())
        for k in range(_SCATTERED_IF_RICH):
            is_rich = not self._engine.equilibria or len(list(filter(_attracts, seen.outcomes))) > 1
            if k >= scattered and not (tests and is_rich and seen.vain_runs < _SCATTERED):
                break
            yield from seen.scatter()
        self._idle.append(seen.runners)

    def _trace_resonances(self, values: Sequence[float]) -> None:
        """A run from far out rings down through one resonance after another, and passes close to the cycles of each."""
        near: list[tuple[Census, CloseReturn]] = []
        longest = int(min(_LONGEST_RESONANCE, self._most_returns))

        def ring_down(seen: Inspection) -> Task[None]:
            seen.runners = self._free_runners()
            for _ in range(_TRANSIENTS):
                if motion := (yield from seen.transient()):
                    near.extend((seen.census, close) for close in close_returns(motion, longest))
            self._idle.append(seen.runners)

        self._inspect(values, tests=False)
        self._additions.trace_attractors(longest)
        take_turns(ring_down(self._inspections[value]) for value in values)
        self._additions.trace_windows(near)

    def _trace_windows_in_chaos(self) -> None:
        wanderings = ((seen.census, motion) for seen in self._inspections.values() for motion in seen.wanderings())
        self._additions.trace_windows(
            (census, close) for census, motion in wanderings for close in close_returns(motion, _LONGEST_IN_CHAOS)
        )

    def _free_runners(self) -> Runners:
        return self._idle.pop() if self._idle else Runners(self._engine.field)

    def _trace_missing(self) -> None:
        self._additions.trace_attractors()
        self._additions.trace_doublings()

    def _further_values(self) -> list[float]:
        """One in each gap between special points that has none, and one at each edge of aperiodic motion."""
        axis, findings, values = self._axis, self._findings, sorted(self._inspections)
        marks = [item.point.u[-1] for item in findings.located if len(item.problem.axes) == 1]
        marks += [
            point.u[-1]
            for problem, points in findings.traced
            if len(problem.axes) == 1
            for point in (points[0], points[-1])
        ]
        ends = sorted({axis.low, axis.high, *(float(mark) for mark in marks if axis.low < mark < axis.high)})
        gaps = [(gap, _NARROWEST_GAP) for gap in pairwise(ends) if not any(gap[0] < x < gap[1] for x in values)]
        gaps += [(gap, _EDGE_WIDTH) for gap in pairwise(values) if len(set(map(self._is_aperiodic, gap))) > 1]
        widths = {gap: axis.coordinate(gap[1]) - axis.coordinate(gap[0]) for gap, _ in gaps}
        wide = [gap for gap, least in gaps if widths[gap] > least * axis.length()]
        return [axis.spread(*gap, 1)[0] for gap in sorted(wide, key=widths.__getitem__, reverse=True)]

    def _may_resonate(self) -> bool:
        """Longer cycles come where a forced solution rings, which shows in multipliers off the positive axis."""
        spectra = (point.spectrum for _, points in self._findings.traced for point in points if point.spectrum)
        is_ringing = (any((found.roots.imag != 0) & (found.roots.real > _RINGING)) for found in spectra)
        return not self._engine.equilibria and any(is_ringing)

    def _within_bands(self) -> list[float]:
        """Between two values with aperiodic motion, which would be drawn as one band across any window of cycles."""
        axis, values = self._axis, list[float]()
        for gap in pairwise(sorted(self._inspections)):
            if all(map(self._is_aperiodic, gap)):
                values += axis.spread(*gap, int((gap[1] - gap[0]) / (axis.high - axis.low) / _WIDEST_IN_A_BAND))
        return values

    def _is_aperiodic(self, value: float) -> bool:
        return any(item.kind == "aperiodic" for item in self._inspections[value].outcomes)

    def _record(self, seen: Inspection, outcome: Outcome) -> Attractor:
        system, solution, box = self._engine.system, outcome.solution, outcome.box
        if solution is None:
            extremes = np.hstack([box, self._output_extremes(outcome.course, seen.value)])
        elif solution.period:
            seen.census.examine(solution)
            extremes = self._engine.cycles.describer.extremes(solution.point.frame, solution.point.u)
        else:
            extremes = np.hstack([box, [list(system.outputs(solution.point.u).values())] * 2])
        names = (*system.field.states, *system.model.definitions)
        low, high = (dict(zip(names, row, strict=True)) for row in extremes.tolist())
        return Attractor(
            parameters={name: system.model.parameters[name] for name in self._engine.request.vary}
            | {self._name: seen.value},
            kind=outcome.kind,
            min=low,
            max=high,
            starts=outcome.runs,
            feasible=seen.starts.is_inside(box),
            branch=solution.branch if solution else None,
            period=(solution.period if solution else outcome.period) or None,
        )

    def _output_extremes(self, course: Course | None, value: float) -> Floats:
        view = self._engine.system.view
        outputs, states = list(view.outputs.values()), list(map(symbol, view.field.states))
        values, delayed = {**view.values, symbol(self._name): value}, delayed_values(outputs)
        if course is None or not outputs:
            return np.full((2, len(outputs)), np.nan)
        whole = {**values, TIME: course.times, **dict(zip(states, course.values, strict=True))}
        lags = lag_lengths(view, [item.args[1] for item in delayed], whole)
        times = course.times[
            min(np.searchsorted(course.times, course.times[0] + max(lags, default=0)), len(course.times) - 1) :
        ]
        given = {TIME: times, **dict(zip(states, course.values[:, -len(times) :], strict=True))}
        for item in delayed:
            (lag,) = evaluate(item.args[1:], values | given)
            given[item] = course.at((times - lag).clip(course.times[0]))[:, states.index(item.args[0])]
        return np.array([(np.min(column), np.max(column)) for column in evaluate(outputs, values | given)]).T

    def _disagreements(self) -> Iterator[Notice]:
        for seen in self._inspections.values():
            # A doubted solution has taken its own stability in place of its branch's.
            claims = {item: not item.stable for item in seen.census.doubted} | {
                item: item.stable for item in seen.disputed
            }
            for solution, is_stable in claims.items():
                marked, does = ("stable", "repels") if is_stable else ("unstable", "attracts")
                message = (
                    f"Branch {solution.branch} is marked {marked} at {self._name} = {seen.value:.8g}, but it {does} "
                    "there. A bifurcation may have been missed: try a narrow range around that value."
                )
                yield Notice("audit-disagrees", message)

    def _untraced(self, attractors: list[Attractor]) -> Iterator[Notice]:
        if any(notice.code == "not-isolated" for notice in self._findings.warnings):
            return
        places: dict[str, dict[str, None]] = {}
        for item in attractors:
            if item.branch is None and item.feasible and (account := self._account(item)):
                places.setdefault(account, {})[f"{item.parameters[self._name]:.6g}"] = None
        for account, values in places.items():
            yield Notice("attractor-not-traced", f"At {self._name} = {', '.join(values)}, {account}")

    def _account(self, item: Attractor) -> str | None:
        """Of an attractor that is on no branch, unless it needs none."""
        if item.kind != "equilibrium" and not (item.kind == "cycle" and self._engine.request.cycles):
            return None
        states, sizes = np.array(self._engine.system.field.states), self._engine.scaling.usual
        is_gone = np.abs([item.max[name] for name in states]) < _DIED_OUT * sizes
        for divided in vanishing_divisors(self._engine.system):
            if is_gone[divided].all():
                return (
                    f"{', '.join(states[divided])} die out in simulations, where the rates are 0/0. That takes a "
                    "finite time or makes a rate infinite, so it has no branch. A small inflow would give it one."
                )
        return (
            f"simulations settle on {'a cycle' if item.kind == 'cycle' else 'an equilibrium'} whose branch was not "
            "traced. The audit gives its range. It may be one of a family or of very many, or an angle may turn on it."
        )


def _attracts(outcome: Outcome) -> bool:
    return outcome.telling and outcome.kind not in ("unsettled", "unbounded")


def _listed(seen: Inspection) -> list[Outcome]:
    """Runs that tell nothing are listed only if there are no others. Nor are those that linger on aperiodic motion."""
    aperiodic = [outcome for outcome in seen.outcomes if outcome.kind == "aperiodic"]
    others = [
        item
        for item in seen.outcomes
        if item.kind not in ("unsettled", "cycle") or item.solution or not any(overlap(item, x) for x in aperiodic)
    ]
    return [outcome for outcome in others if outcome.telling] or others
