"""What the worker hands back, in the model's own names and units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from vivaxdyn.continuation.diagram import Branch, Diagram, Sample, SpecialPoint
from vivaxdyn.continuation.request import Request
from vivaxdyn.result import Notice


@dataclass(frozen=True)
class Findings:
    """Some branches with what was found on them. Adding two renumbers the branches of the second."""

    branches: Sequence[Branch] = ()
    points: Sequence[SpecialPoint] = ()
    samples: Sequence[Sample] = ()
    warnings: Sequence[Notice] = ()

    def __add__(self, other: Self) -> "Findings":
        shift = len(self.branches)
        return Findings(
            [*self.branches, *other.branches],
            [*self.points, *(replace(point, branch=point.branch + shift) for point in other.points)],
            [*self.samples, *(replace(sample, branch=sample.branch + shift) for sample in other.samples)],
            [*self.warnings, *other.warnings],
        )

    def diagram(self, request: Request, error: str | None) -> Diagram:
        unfinished = [
            Notice("branch-incomplete", f"Branch {index} ({branch.kind}) is incomplete. {end.message}")
            for index, branch in enumerate(self.branches)
            for end in branch.ends
            if end.reason in ("failed", "step-limit")
        ]
        return request.diagram(self.points, self.branches, self.samples, [*self.warnings, *unfinished], error)
