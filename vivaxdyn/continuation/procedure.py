"""The order of work on a diagram: trace, complete the map, audit, and look again where the audit has doubts."""

from dataclasses import replace
from itertools import compress

import numpy as np

from vivaxdyn.codegen.kernel import compiling_ahead
from vivaxdyn.continuation.audit.auditor import Auditor
from vivaxdyn.continuation.diagram import Diagram, Probe
from vivaxdyn.continuation.native.arclength.tracing import Unfinished
from vivaxdyn.continuation.native.engine import Engine
from vivaxdyn.continuation.regions import with_regions
from vivaxdyn.continuation.rehearsals import rehearse_cycles, rehearse_runs
from vivaxdyn.continuation.request import INTERRUPTED, Request
from vivaxdyn.errors import ComputationError, Interrupted
from vivaxdyn.result import Notice

_REHEARSALS = rehearse_cycles, rehearse_runs
_NO_ATTRACTOR = Notice(
    "no-attractor",
    "No solution that was found is stable. Widen the range to reach a Hopf point, from which cycles are traced; or "
    "the attractor may be chaotic: try `orbits`.",
)
_NO_CYCLE_CURVES = Notice(
    "no-curves", "The PyDSTool engine traces no curves of cycles, and its regions count none. The native engine does."
)


def native_diagram(request: Request, *, completes_map: bool = True) -> Diagram:
    """With `completes_map`, curves that part two regimes are traced even if the model's own line misses them."""
    engine, diagram = Engine(request), None
    try:
        # A trial step may overflow or leave a function's domain; the corrector sees the result and rejects it.
        with np.errstate(all="ignore"), compiling_ahead(*compress(_REHEARSALS, (request.cycles, request.audit))):
            diagram, doubts = _traced_and_audited(engine, completes_map)
            if doubts:
                engine = Engine(replace(request, landmarks=doubts))
                diagram, _ = _traced_and_audited(engine, completes_map)
    except (ComputationError, np.linalg.LinAlgError) as failure:
        return engine.findings.diagram(f"The diagram is incomplete. {failure}")
    except KeyboardInterrupt as interrupt:
        if diagram is not None:
            raise Interrupted(replace(diagram, error=INTERRUPTED)) from None
        if isinstance(interrupt, Unfinished):
            with np.errstate(all="ignore"):
                engine.keep(interrupt)
        raise Interrupted(engine.findings.diagram(INTERRUPTED)) from None
    return replace(diagram, warnings=(*diagram.warnings, _NO_ATTRACTOR)) if _lacks_an_attractor(diagram) else diagram


def pydstool_diagram(request: Request) -> Diagram:
    from vivaxdyn.continuation.audit.transfer import with_audit_of
    from vivaxdyn.continuation.pydstool.engine import trace_diagram

    diagram = trace_diagram(request)
    if request.audit and not diagram.error:
        try:
            diagram = with_audit_of(native_diagram(request.along_first()), diagram)
        except KeyboardInterrupt:
            raise Interrupted(replace(diagram, error="The diagram was interrupted before its audit.")) from None
    if request.cycles and len(request.vary) > 1 and any(branch.kind == "cycle" for branch in diagram.branches):
        diagram = replace(diagram, warnings=(*diagram.warnings, _NO_CYCLE_CURVES))
    return with_regions(diagram)


def _traced_and_audited(engine: Engine, completes_map: bool) -> tuple[Diagram, tuple[float, ...]]:
    """The diagram, and the values at which a branch's stability is in doubt."""
    engine.trace()
    findings = engine.findings
    diagram = with_regions(findings.diagram(), engine.with_boundaries if completes_map else None)
    findings.first_addition, warnings = len(findings.branches), len(findings.warnings)
    if completes_map:
        engine.trace_crossing_curves()
    audit, doubts = None, tuple[float, ...]()
    if engine.request.audit:
        auditor = Auditor(engine)
        audit, doubts = auditor.run(), auditor.doubts
    if any(branch.kind != "cycle" for branch in findings.branches[findings.first_addition :]):
        diagram, warnings = with_regions(findings.diagram()), len(findings.warnings)
    engine.warn_of_omissions()
    # A diagram in doubt is about to be traced again.
    is_final = not doubts or bool(engine.request.landmarks)
    probes = _cycle_probes(engine) if completes_map and is_final else []
    notices = tuple(dict.fromkeys([*diagram.warnings, *findings.warnings[warnings:]]))
    return replace(findings.diagram(), warnings=notices, regions=(*diagram.regions, *probes), audit=audit), doubts


def _cycle_probes(engine: Engine) -> list[Probe]:
    """Of a map with cycles, once its curves of cycles have been traced."""
    has_cycles = any(branch.kind in ("cycle", "hopf") for branch in engine.findings.branches)
    if len(engine.request.vary) < 2 or not (has_cycles and (engine.request.cycles or engine.equilibria is None)):
        return []
    from vivaxdyn.continuation.cycle_map.regions import CycleMap

    return CycleMap(engine).run()


def _lacks_an_attractor(diagram: Diagram) -> bool:
    if not (diagram.settings["cycles"] and diagram.branches) or any(branch.stable.any() for branch in diagram.branches):
        return False
    # An outbreak in a closed population settles on the continuum that its branch stands for.
    if any(notice.code == "not-isolated" for notice in diagram.warnings):
        return False
    if diagram.audit:
        return all(attractor.kind == "unsettled" for attractor in diagram.audit.attractors)
    return not any(point.kind == "hopf" for point in diagram.points)
