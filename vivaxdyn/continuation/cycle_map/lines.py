"""A diagram along one of a map's parameters, with the other held."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vivaxdyn.continuation.audit.auditor import Auditor
from vivaxdyn.continuation.audit.census import Census, Known
from vivaxdyn.continuation.native.arclength.problem import Point, Problem
from vivaxdyn.continuation.native.cycle_curves.branches import CURVES
from vivaxdyn.continuation.native.cycle_curves.multipliers import MultiplierCurve
from vivaxdyn.continuation.native.cycles.branches import MOST_DOUBLINGS
from vivaxdyn.continuation.native.cycles.problem import CycleProblem
from vivaxdyn.continuation.native.engine import Engine
from vivaxdyn.continuation.native.findings import Located
from vivaxdyn.continuation.request import Request
from vivaxdyn.errors import VivaxdynError

#: The positions of a map's two parameters among a curve's unknowns.
FIRST, SECOND = -2, -1
#: A point of a cycle borders on stability if no multiplier is above this.
BORDERING = 1.01
#: The longest cycles, in forcing periods, that the audit of a further line seeks.
LONGEST_TONGUE = 6

# The arclength from a curve at which the branch that crosses it is taken up, and how many branches that may bring.
_OFF_THE_CURVE, _LARGEST_FAMILY = 0.02, 3


@dataclass(eq=False)
class Line:
    """The `held` parameter has this `value`."""

    engine: Engine
    held: int
    value: float
    needs_audit: bool = False

    @classmethod
    def traced(cls, request: Request, held: int, value: float, ends: tuple[float, float]) -> Self | None:
        """None if it cannot be traced."""
        fixed, free = list(request.vary)[:: 1 if held == FIRST else -1]
        try:
            model = request.model.with_values({fixed: value})
            engine = Engine(
                replace(request, model=model, vary={free: ends}, at={}, landmarks=(), most_unstable=BORDERING)
            )
            engine.trace()
        except (VivaxdynError, np.linalg.LinAlgError):
            return None
        return cls(engine, held, value, request.audit)

    def audit(self) -> bool:
        """False if it needed none."""
        if not self.needs_audit:
            return False
        self.needs_audit, self.engine.findings.first_addition = False, len(self.engine.findings.branches)
        with suppress(VivaxdynError, np.linalg.LinAlgError):
            Auditor(self.engine, LONGEST_TONGUE).run()
        return True

    def origins(self) -> Iterator[Located]:
        """The points from which a curve of cycles may start."""
        located = self.engine.findings.located
        return (item for item in located if isinstance(item.problem, CycleProblem) and item.record.kind in CURVES)

    def bears_stable(self, origin: Located) -> bool:
        """Whether a branch with a stable stretch starts or ends at this point."""
        findings = self.engine.findings
        return any(
            branch.stable.any() and origin.point.u[-1] in (points[0].u[-1], points[-1].u[-1])
            for branch, (_, points) in zip(findings.branches, findings.traced, strict=True)
        )

    def stable_at(self, place: float) -> list[Known]:
        return [item for item in Census(self.engine, place).solutions if item.stable]

    def add_through(self, curve: Problem, point: Point) -> None:
        """The branch through this point of a curve of cycles."""
        if not isinstance(curve, MultiplierCurve):
            return
        u = np.delete(point.u, self.held)
        along = curve.along_first(point) if self.held == SECOND else np.eye(1, len(u) + 1, len(u) - 1)[0]
        if along is None:
            return
        cycles = self.engine.cycles.problem(curve.cycles.seasons)
        start = cycles.point(u, along[:-1], point.frame)
        seed = cycles.leave(start, start.tangent, _OFF_THE_CURVE)
        if seed is not None and (seed := cycles.settled(seed)) is not None:
            with suppress(VivaxdynError, np.linalg.LinAlgError):
                self.engine.add(cycles, seed, _LARGEST_FAMILY, MOST_DOUBLINGS)
