"""Finds the curves that a map still lacks, by following the equilibria along further lines."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import permutations

import numpy as np

from vivaxdyn.continuation.diagram import Diagram
from vivaxdyn.continuation.native.equilibria.branches import EquilibriumTracer
from vivaxdyn.continuation.native.equilibria.curve_branches import CurveTracer
from vivaxdyn.continuation.native.findings import Findings
from vivaxdyn.continuation.regions import Gap
from vivaxdyn.errors import VivaxdynError
from vivaxdyn.stability.steady import SteadySystem

#: Lines are drawn near the edges of a map, at these shares of each range.
EDGES = 0.0086, 0.9914
#: A side shorter than this share of its parameter's range is a point.
_NO_LENGTH = 1e-9


def with_boundaries(curves: CurveTracer, gaps: Sequence[Gap]) -> Diagram | None:
    """The diagram with the curves found in these gaps. None if there is none, or if the attempt fails."""
    findings = curves.findings
    known = len(findings.branches)
    try:
        with np.errstate(all="ignore"):
            for one, other in gaps:
                _trace_round(curves, one.parameters, other.parameters)
    except (VivaxdynError, np.linalg.LinAlgError):
        return None
    return findings.diagram() if len(findings.branches) > known else None


def _trace_round(curves: CurveTracer, one: Mapping[str, float], other: Mapping[str, float]) -> None:
    """Search the sides of the rectangle with these corners, until one of them crosses a new curve."""
    request, known = curves.findings.request, len(curves.findings.branches)
    first, second = request.vary
    for name, corner in ((second, one), (first, other), (first, one), (second, other)):
        low, high = sorted([one[name], other[name]])
        if high - low < _NO_LENGTH * np.ptp(request.vary[name]):
            continue
        _trace_from_line(curves, name, corner, (low, high))
        if len(curves.findings.branches) > known:
            return


def trace_from_edges(curves: CurveTracer) -> None:
    """The curves that cross a line near one of the map's four edges. Any other is closed, or ends on a curve."""
    for (name, ends), (held, (low, high)) in permutations(curves.findings.request.vary.items()):
        for share in EDGES:
            with suppress(VivaxdynError, np.linalg.LinAlgError):
                _trace_from_line(curves, name, {held: low + share * (high - low)}, ends)


def _trace_from_line(curves: CurveTracer, name: str, place: Mapping[str, float], ends: tuple[float, float]) -> None:
    """Along the parameter of this name, with the other as at this place."""
    request = curves.findings.request
    line = Findings(replace(request, model=request.model.with_values(place), vary={name: ends}, at={}))
    equilibria = EquilibriumTracer(line, SteadySystem(line.request.model, [name]))
    equilibria.trace_all()
    equilibria.trace_extinct()
    for found in line.located:
        origin = replace(found.record, parameters={**place, **found.record.parameters})
        curves.trace_from(replace(found, record=origin), -1 if name == next(iter(request.vary)) else -2)
