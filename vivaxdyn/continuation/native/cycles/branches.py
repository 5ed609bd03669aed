"""Traces the branches of cycles: from Hopf points, from period doublings, and through branch points."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vivaxdyn.continuation.diagram import End
from vivaxdyn.continuation.native.arclength.events import Event
from vivaxdyn.continuation.native.arclength.problem import Point
from vivaxdyn.continuation.native.arclength.survey import survey
from vivaxdyn.continuation.native.arclength.tracing import (
    MEETS_BRANCH,
    Path,
    Stop,
    crossing_seeds,
    follow,
    trace,
)
from vivaxdyn.continuation.native.collocation.crossings import Crossings
from vivaxdyn.continuation.native.collocation.equations import Collocation
from vivaxdyn.continuation.native.collocation.levels import Levels, level_of
from vivaxdyn.continuation.native.collocation.mesh import Mesh
from vivaxdyn.continuation.native.cycles.connections import FreeCycles, connection
from vivaxdyn.continuation.native.cycles.forcing import Jumps
from vivaxdyn.continuation.native.cycles.guesses import doubled
from vivaxdyn.continuation.native.cycles.problem import HALVES, ONSET, SHRINKS, CycleProblem
from vivaxdyn.continuation.native.cycles.records import CycleDescriber
from vivaxdyn.continuation.native.cycles.sifting import (
    born_period,
    is_a_family,
    is_explained,
    is_idle,
    is_in_a_tail,
    nearest_origin,
    undecided,
    without_faint_ends,
)
from vivaxdyn.continuation.native.equilibria.scaling import Scaling
from vivaxdyn.continuation.native.findings import MOST_BRANCHES, Findings, Located
from vivaxdyn.model.calculus import evaluate
from vivaxdyn.model.conservation import conservation_laws
from vivaxdyn.model.expression import symbol
from vivaxdyn.model.switches import Switches
from vivaxdyn.result import Notice
from vivaxdyn.stability.normal_form import null_vectors
from vivaxdyn.stability.steady import SteadySystem

MOST_DOUBLINGS = 2
# Bursts and chaos have doublings without end. None is followed unasked once the cycles have so many points.
_MOST_POINTS = 2000
_TOO_UNSTABLE_TO_DOUBLE = 2.0
# In units of the floors: a state has died out below the first, and takes no part in a mode below the second share.
_EXTINCT, _NO_PART = 1e-6, 1e-10
# The extremes at the nodes tell two connecting orbits apart only roughly, so they count this much in a signature.
_ROUGH_SHAPE = 1e-3
# The share of the parameter's scale from a crossing at which the other branch is taken up.
_OFF_THE_CROSSING = 1e-4
# A shrinking cycle is dying out if a state still swings by this factor, below the second share of its floor.
_STILL_SWINGING, _DYING = 3.0, 0.1

_NO_JUMPS = Jumps()
_KINDS = {"fold": "cycle-fold", "flip": "period-doubling", "complex": "torus", "branch-point": "branch-point"}
_DIES_OUT = End("state-range", "The cycle dies out: it shrinks onto the edge of the states' ranges.")
_NOT_DOUBLED = Notice(
    "branch-incomplete",
    "No doubled cycle is followed from one that is outside the states' ranges and unstable.",
)
_CROWDED = Notice("branch-limit", "There are too many cycles to follow every doubling. A narrower range shows more.")
_BIRTHS = {
    "hopf": End("hopf", "It is born at a Hopf point."),
    "period-doubling": End("period-doubling", "It is born at a period doubling."),
}


@dataclass(frozen=True)
class _Job:
    """A branch to trace: from a Hopf point or a period doubling, or both ways through a seed. Or one that is traced."""

    problem: CycleProblem
    start: Located | Point | Path
    #: How many in a row may still be followed from it.
    doublings: int
    #: A cycle of half the period is traced however many its family has already.
    is_shorter: bool = False


class CycleTracer:
    def __init__(
        self,
        findings: Findings,
        system: SteadySystem,
        equations: Collocation,
        scaling: Scaling,
        jumps: Jumps = _NO_JUMPS,
    ) -> None:
        self.findings, self.system, self.equations, self.jumps = findings, system, equations, jumps
        self.scaling, self.floors = scaling, scaling.floors
        self.describer = CycleDescriber(system)
        self._problems: dict[int, CycleProblem] = {}
        self._jobs: deque[_Job] = deque()
        #: The Hopf points and doublings whose branches have been tried.
        self.used: set[Located] = set()

    def problem(self, seasons: int) -> CycleProblem:
        (axis,) = self.findings.axes(self.system)
        if seasons not in self._problems:
            crossings = self.crossings(self.equations, seasons)
            kind = CycleProblem if seasons or crossings else FreeCycles
            self._problems[seasons] = kind(self.system, self.equations, axis, self.floors, seasons, crossings)
            self._problems[seasons].most_unstable = self.findings.request.most_unstable
        return self._problems[seasons]

    def crossings(self, equations: Collocation, seasons: int) -> Crossings | None:
        """None if no switch can move. The model's own rates are read, as the analysed ones have guards of their own."""
        field = self.system.view.field
        steps = [*self.jumps.moving, *Switches.of(field.rates, field.parameters).triggered]
        if not any(map(level_of, steps)):
            return None
        jumps = Switches.of(field.rates, field.parameters, kinks=False).triggered
        return Crossings(Levels(equations, steps, jumps, seasons))

    def for_both(self) -> "CycleTracer":
        """A tracer on a system of its own, whose laws hold for all values of both varied parameters."""
        request, field, period = self.findings.request, self.equations.field, self.equations.period
        system = self.system.under(conservation_laws(request.model, list(request.vary)))
        equations = Collocation(system, field, system.free[0], system.parameters, period)
        return CycleTracer(self.findings, system, equations, self.scaling, self.jumps)

    def season(self, value: float) -> float:
        """The forcing period at this value of the parameter, or zero."""
        values = {**self.system.view.values, symbol(self.system.free[0]): value}
        return float(evaluate([self.equations.period], values)[0]) if self.equations.period else 0.0

    def trace_from(
        self,
        start: Located | Point | Path,
        seasons: int = 0,
        most: int = MOST_BRANCHES,
        doublings: int = MOST_DOUBLINGS,
    ) -> None:
        """The branch from this start, as in a `_Job`, and those that branch off it: `most` in all."""
        self._jobs, last = deque([_Job(self.problem(seasons), start, doublings)]), len(self.findings.branches) + most
        while self._jobs:
            job = self._jobs.popleft()
            if len(self.findings.branches) >= last and not job.is_shorter:
                continue
            if isinstance(job.start, Located) and job.start is not start and self._is_crowded():
                self.findings.warnings.append(_CROWDED)
            elif isinstance(job.start, Located):
                self._trace_born(job, job.start)
            elif isinstance(job.start, Path):
                self._add_branch(job, job.start, None)
            elif job.problem.is_in_range(job.start) and self.findings.is_new(job.problem, [job.start]):
                self._add_branch(job, trace(job.problem, job.start), None)

    def _is_crowded(self) -> bool:
        return sum(len(branch) for branch in self.findings.branches if branch.kind == "cycle") > _MOST_POINTS

    def _trace_born(self, job: _Job, origin: Located) -> None:
        if origin in self.used:
            return
        self.used.add(origin)
        problem, birth = job.problem, self._as_cycle(job.problem, origin)
        first = birth and problem.leave(birth, birth.tangent, ONSET)
        first = first and problem.settled(first)
        if birth is None or first is None:
            place = self.findings.place(origin.problem, origin.point)
            message = f"No branch of cycles could be started from the {origin.record.kind} point at {place}."
            self.findings.warnings.append(Notice("branch-incomplete", message))
        elif problem.is_in_range(first) and self.findings.is_new(problem, [first]):
            points, stop = follow(problem, first, ONSET)
            self._add_branch(job, Path(points, Stop(_BIRTHS[origin.record.kind]), stop), birth)

    def _as_cycle(self, problem: CycleProblem, origin: Located) -> Point | None:
        """A Hopf point or a period doubling as the first solution of its branch, with the direction of that."""
        u = origin.point.u
        if origin.record.omega is not None:
            mesh, omega = Mesh.uniform(8), origin.record.omega
            # In units of the floors, as the states may lie many decades apart.
            matrix = self.system.linearised(u).characteristic(1j * omega)[0] * self.floors
            shares = null_vectors(matrix / self.floors[:, None])[1]
            mode = shares * self.floors
            wave = (np.exp(2j * np.pi * mesh.times)[:, None] * mode).real
            wave[:, (u[:-1] == 0) & (np.abs(shares) < _NO_PART)] = 0.0
            flat = np.concatenate([np.tile(u[:-1], len(mesh.times)), [2 * np.pi / omega, u[-1]]])
            return problem.point(flat, np.append(wave, [0.0, 0.0]), mesh)
        assert isinstance(origin.problem, CycleProblem)
        single = origin.problem.in_frame(origin.point, origin.problem.next_frame(origin.point))
        return doubled(problem, single)

    def _add_branch(self, job: _Job, path: Path, birth: Point | None) -> None:
        problem = job.problem
        if not self.findings.is_new(problem, path.points):
            return
        points = without_faint_ends(problem, path)
        start, stop = (
            undecided(problem, points, path.start),
            len(points) - undecided(problem, points[::-1], path.stop),
        )
        points, events = survey(problem, points[start:stop])
        if any(map(self.describer.crosses_a_switch, points)):
            message = (
                f"Cycles of branch {len(self.findings.branches)} cross a switch that a lag reads or echoes. Their "
                "multipliers and special points are rougher than `error` says, and at a jump they may be wrong. Check "
                "them with `simulate`, or smooth the switch."
            )
            self.findings.warnings.append(Notice("not-smooth", message))
        if is_a_family(problem, points):
            events = [event for event in events if event.kind in ("flip", "complex")]
        # What a located point explains is known only once they have all been added.
        for event in sorted(events, key=lambda event: event.kind not in _KINDS):
            if not is_in_a_tail(problem, path, event):
                self._add_event(job, event)
            elif event.kind in _KINDS:
                self._add_event(replace(job, doublings=0), event)
        first_end, head = (
            (path.start.end, [birth])
            if birth
            else self._ending(job, path.start, [*path.points[:0:-1], path.points[0].reversed()])
        )
        last_end, tail = self._ending(job, path.stop, path.points)
        points = head + self.describer.with_range_crossings(problem, points) + tail
        special = {*head, *tail, *(event.point for event in events)}
        self.findings.add_branch(problem, self.describer, points, special, (first_end, last_end))

    def _ending(self, job: _Job, stop: Stop, points: list[Point]) -> tuple[End, list[Point]]:
        """Why the branch ends, and its exact last point where that is singular."""
        problem, last = job.problem, points[-1]
        if stop.tip is not None:
            profile = problem.profile(stop.tip.point.u)
            is_extinct = np.abs(profile).max(axis=0) < _EXTINCT * self.floors
            profile[:, is_extinct] = 0.0
            self._seed_face(job, stop.tip.point)
            return MEETS_BRANCH if is_extinct.any() else stop.end, [stop.tip.point]
        if stop.end is MEETS_BRANCH:
            self._seed_face(job, last)
            return stop.end, [last]
        if stop.end.reason == "infinite-period" and not problem.seasons:
            self._add_connection(problem, points)
        if stop.end not in (SHRINKS, HALVES):
            return stop.end, []
        origin = nearest_origin(self.findings, problem, last, stop.end.reason)
        if origin is None:
            if stop.end is HALVES:
                self._seed_half(job, last)
            low, high = last.outline.low, last.outline.high
            is_dying = (
                stop.end is SHRINKS
                and ((low > 0) & (high > _STILL_SWINGING * low) & (high < _DYING * self.floors)).any()
            )
            return _DIES_OUT if is_dying else stop.end, []
        self.used.add(origin)
        # The last cycle's own phase keeps the closing segment smooth.
        profile, mesh = problem.profile(last.u), last.frame
        core = origin.point.u[:-1] if stop.end is SHRINKS else (profile + mesh.values(profile, mesh.times + 0.5)) / 2
        u = np.append(np.broadcast_to(core, profile.shape), [born_period(origin), origin.point.u[-1]])
        return stop.end, [problem.point(u, np.append((u - last.u)[:-2], [0.0, 0.0]), mesh)]

    def _add_connection(self, problem: CycleProblem, points: list[Point]) -> None:
        steady = [item for item in self.findings.located if item.problem.KIND == "equilibrium"]
        if (found := connection(problem, points, steady)) is None:
            return
        event, rest = found
        fields = self.describer.point_fields(problem, event.point) | {"period": None}
        if rest is not None:
            fields["state"] = dict(zip(self.system.field.states, rest.tolist(), strict=False))
            fields["outputs"] = self.system.outputs(rest)
        shape = np.arcsinh(np.array([event.point.outline.low, event.point.outline.high]) / self.floors)
        signature = np.append(shape * _ROUGH_SHAPE, problem.parameter_signature(event.point.u))
        self.findings.add_point(event.kind, problem, event, signature, **fields)

    def _seed_face(self, job: _Job, end: Point) -> None:
        """Some states have died out at this end: take up the cycle of the others, a little way off the crossing."""
        problem, mesh = job.problem, end.frame
        profile = problem.profile(end.u).copy()
        is_extinct = np.abs(mesh.states(profile)).max(axis=0) < _EXTINCT * self.floors
        if not is_extinct.any() or is_extinct.all():
            return
        profile[:, is_extinct] = 0.0
        face = Mesh(mesh.breaks, mesh.degree, mesh.pins, tuple(k for k in mesh.logged if not is_extinct[k]))
        towards_middle = np.mean(problem.ranges) - end.u[-1]
        value = end.u[-1] + math.copysign(_OFF_THE_CROSSING * problem.parameter_scales(end.u)[0], towards_middle)
        seed = problem.fixing(np.append(profile, end.u[-2:]), face, -1, value)
        if seed is not None and (
            problem.seasons or (seed.outline.high - seed.outline.low > _EXTINCT * self.floors).any()
        ):
            self._jobs.append(_Job(problem, seed, job.doublings))

    def _seed_half(self, job: _Job, last: Point) -> None:
        """The branch has run into a period doubling from the doubled side: take up the cycle of half the period."""
        problem, mesh = self.problem(job.problem.seasons // 2), last.frame
        half = mesh.first_half()
        profile = sum(mesh.values(job.problem.profile(last.u), (half.times + shift) / 2) for shift in (0, 1)) / 2
        if seed := problem.fixing(np.append(profile, [last.u[-2] / 2, last.u[-1]]), half, -1, last.u[-1]):
            self._jobs.append(_Job(problem, seed, min(job.doublings + 1, MOST_DOUBLINGS), is_shorter=True))

    def _add_event(self, job: _Job, event: Event) -> None:
        problem, point = job.problem, event.point
        if event.kind not in _KINDS:
            if not is_explained(self.findings, problem, event):
                self.findings.add_unresolved(problem, event)
            return
        if event.kind == "fold" and problem.is_invaded(point):
            # Where the parameter stands still, any multiplier of one passes for a fold.
            event = replace(event, kind="branch-point")
        kind, signature = _KINDS[event.kind], problem.signature(point)
        if is_idle(self.findings, problem, kind, event):
            return
        fields: dict[str, Any] = self.describer.point_fields(problem, point)
        if kind == "branch-point":
            seeds = [settled for seed in crossing_seeds(problem, point) if (settled := problem.settled(seed))]
            self._jobs.extend(_Job(problem, seed, job.doublings) for seed in seeds)
            fields["direction"] = self._invasion_direction(problem, point, seeds)
        located = self.findings.add_point(kind, problem, event, signature, **fields)
        if located and kind == "period-doubling" and job.doublings and self.findings.request.cycles:
            if problem.is_astray(point, _TOO_UNSTABLE_TO_DOUBLE):
                self.findings.warnings.append(_NOT_DOUBLED)
            else:
                self._jobs.append(_Job(self.problem(2 * problem.seasons), located, job.doublings - 1))

    def _invasion_direction(self, problem: CycleProblem, point: Point, seeds: list[Point]) -> str | None:
        """The branch that appears takes over the stability that the disease-free one loses, if it goes forward."""
        infected = self.system.view.infected
        if not infected or problem.profile(point.u)[:, infected].any() or len(seeds) != 1:
            return None
        if not seeds[0].outline.high[infected].any():
            return None
        roots = problem.spectrum(seeds[0]).roots
        return "backward" if roots.size and roots[np.abs(roots).argmin()].real > 0 else "forward"
