"""The native engine: equilibria first, then the cycles and the curves that start from their special points."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

from vivaxdyn.continuation.diagram import Diagram, End
from vivaxdyn.continuation.native.arclength.problem import Point, Problem
from vivaxdyn.continuation.native.arclength.tracing import Path, Unfinished
from vivaxdyn.continuation.native.collocation.equations import Collocation
from vivaxdyn.continuation.native.cycle_curves.branches import CycleCurveTracer
from vivaxdyn.continuation.native.cycle_curves.problem import CycleCurve
from vivaxdyn.continuation.native.cycles.branches import CycleTracer
from vivaxdyn.continuation.native.cycles.problem import CycleProblem
from vivaxdyn.continuation.native.cycles.seasonal import seasonal_tracer, trace_seasonal
from vivaxdyn.continuation.native.equilibria.boundaries import trace_from_edges, with_boundaries
from vivaxdyn.continuation.native.equilibria.branches import EquilibriumTracer
from vivaxdyn.continuation.native.equilibria.curve_branches import CurveTracer
from vivaxdyn.continuation.native.equilibria.extinction import ExtinctProblem
from vivaxdyn.continuation.native.equilibria.scaling import Scaling
from vivaxdyn.continuation.native.findings import Describer, Findings, Located
from vivaxdyn.continuation.regions import Gap
from vivaxdyn.continuation.request import Request
from vivaxdyn.errors import ComputationError
from vivaxdyn.model.field import VectorField
from vivaxdyn.result import Notice
from vivaxdyn.stability.equilibria import omission_notices
from vivaxdyn.stability.steady import SteadySystem, effective_field

_INTERRUPTED = End("interrupted", "It was being traced at Ctrl-C, and its special points have not been located.")


class Engine:
    """One diagram in the making. `system` has the first parameter free; for a seasonal model it is the averaged one."""

    system: SteadySystem
    scaling: Scaling

    def __init__(self, request: Request) -> None:
        self.request, self.findings = request, Findings(request)
        #: None for a seasonal model.
        self.equilibria: EquilibriumTracer | None = None
        self._curves: CurveTracer | None = None

    @cached_property
    def cycles(self) -> CycleTracer:
        system = self.system
        equations = Collocation(system, system.field, system.free[0], system.parameters)
        return CycleTracer(self.findings, system, equations, self.scaling)

    @cached_property
    def cycle_curves(self) -> CycleCurveTracer:
        return CycleCurveTracer(self.findings, self.cycles.for_both())

    @property
    def field(self) -> VectorField:
        """With any forcing."""
        return self.system.field if self.equilibria else self.cycles.equations.field

    def trace(self) -> None:
        """All that starts from the equilibria, or from those of the averaged model."""
        request, findings = self.request, self.findings
        if not effective_field(request.model, request.vary).autonomous:
            self.cycles, seeds = seasonal_tracer(findings)
            self.system, self.scaling = self.cycles.system, self.cycles.scaling
            trace_seasonal(self.cycles, seeds)
            return
        self.system = SteadySystem(request.model, list(request.vary)[:1])
        findings.warnings.extend(omission_notices(self.system))
        self.equilibria = EquilibriumTracer(findings, self.system)
        self.scaling = self.equilibria.problem.scaling
        self.equilibria.trace_all()
        origins = self._trace_born(findings.located)
        self.equilibria.trace_extinct()
        self._trace_curves(origins + [item for item in findings.located if isinstance(item.problem, ExtinctProblem)])

    def add(self, problem: Problem, seed: Point | Path | Located, most_cycles: int, doublings: int = 0) -> None:
        """The branch through this solution or from this doubling, if it is new, and all that starts from it.

        Cycles bring `most_cycles` branches in all, with at most so many further `doublings` in a row.
        """
        known = len(self.findings.located)
        if isinstance(problem, CycleProblem):
            seasons = problem.seasons * (2 if isinstance(seed, Located) else 1)
            self.cycles.trace_from(seed, seasons, most_cycles, doublings)
        elif self.equilibria and isinstance(seed, Point):
            self.equilibria.trace_from(seed.u)
            self._trace_curves(self._trace_born(self.findings.located[known:]))

    def with_boundaries(self, gaps: Sequence[Gap]) -> Diagram | None:
        return with_boundaries(self._curves, gaps) if self._curves else None

    def trace_crossing_curves(self) -> None:
        if self._curves:
            trace_from_edges(self._curves)
            self._curves.trace_crossing()

    def warn_of_omissions(self) -> None:
        """Once no further curve of equilibria will be traced."""
        self.findings.warnings += self._curves.omissions() if self._curves else ()

    def keep(self, unfinished: Unfinished) -> None:
        """Add the branch that was in hand at Ctrl-C, unless it was only a means to an end."""
        problem, findings = unfinished.problem, self.findings
        if len(unfinished.points) < 2 or not findings.owns(problem):
            return
        curves = self.cycle_curves if isinstance(problem, CycleCurve) else self._curves
        tracer = self.cycles if isinstance(problem, CycleProblem) else curves or self.equilibria
        if tracer is not None:
            describer: Describer = tracer.describer
            with suppress(ComputationError):
                findings.add_branch(problem, describer, unfinished.points, set(), (_INTERRUPTED, _INTERRUPTED))

    def _trace_born(self, located: Sequence[Located]) -> list[Located]:
        """The cycles from the Hopf points among these. Returns them all, in the order of the parameter."""
        origins = sorted(located, key=lambda item: item.point.u[-1])
        for origin in origins if self.request.cycles else ():
            if origin.record.kind == "hopf":
                self.cycles.trace_from(origin)
        return origins

    def _trace_curves(self, origins: Sequence[Located]) -> None:
        findings = self.findings
        if len(self.request.vary) == 1 or self.equilibria is None:
            return
        if self.equilibria.is_singular:
            message = "No curve is traced through equilibria that form a continuum."
            findings.warnings.append(Notice("no-curves", message))
            return
        self._curves = self._curves or CurveTracer(findings, self.scaling)
        for origin in origins:
            if not self._curves.trace_from(origin, -1):
                place = findings.place(origin.problem, origin.point)
                message = f"No curve could be started from the {origin.record.kind} point at {place}."
                findings.warnings.append(Notice("branch-incomplete", message))
