"""The native engine: equilibria first, then the cycles and the curves that start from their special points."""

import numpy as np

from vivaxdyn.continuation.diagram import Diagram
from vivaxdyn.continuation.native.collocation import Collocation
from vivaxdyn.continuation.native.curve_branches import CurveTracer
from vivaxdyn.continuation.native.cycle_branches import CycleTracer
from vivaxdyn.continuation.native.equilibrium_branches import EquilibriumTracer
from vivaxdyn.continuation.native.findings import Findings
from vivaxdyn.continuation.native.seasonal import trace_seasonal
from vivaxdyn.continuation.request import Request
from vivaxdyn.errors import ComputationError
from vivaxdyn.result import Notice
from vivaxdyn.stability.equilibria import omission_notices
from vivaxdyn.stability.steady import SteadySystem, effective_field


def trace_diagram(request: Request) -> Diagram:
    findings = Findings(request)
    try:
        # A trial step may overflow or leave a function's domain; the corrector sees the result and rejects it.
        with np.errstate(all="ignore"):
            if effective_field(request.model, request.vary).autonomous:
                _trace_autonomous(findings)
            else:
                trace_seasonal(findings)
    except (ComputationError, np.linalg.LinAlgError) as failure:
        return findings.diagram(f"The diagram is incomplete. {failure}")
    return findings.diagram()


def _trace_autonomous(findings: Findings) -> None:
    request = findings.request
    name = next(iter(request.vary))
    system = SteadySystem(request.model, [name])
    findings.warnings.extend(omission_notices(system))
    equilibria = EquilibriumTracer(findings, system)
    equilibria.trace_all()
    scaling = equilibria.problem.scaling
    origins = sorted(findings.located, key=lambda item: item.record.parameters[name])
    hopf_points = [item for item in origins if item.record.kind == "hopf"]
    if request.cycles and hopf_points:
        cycles = CycleTracer(
            findings, system, Collocation(system.field, system.laws, name, system.parameters), scaling.floors
        )
        for origin in hopf_points:
            cycles.trace_from(origin)
    if request.cycles and findings.branches and not hopf_points and not any(b.stable.any() for b in findings.branches):
        message = (
            "No equilibrium is stable in this range. Cycles are traced from Hopf points, so widen it to reach one."
        )
        findings.warnings.append(Notice("no-attractor", message))
    if len(request.vary) == 2 and any(notice.code == "not-isolated" for notice in findings.warnings):
        findings.warnings.append(Notice("no-curves", "No curve is traced through equilibria that form a continuum."))
    elif len(request.vary) == 2:
        curves = CurveTracer(findings, scaling)
        for origin in origins:
            curves.trace_from(origin)
