"""What the audit reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

from vivaxdyn.result import read_numbers

# For the runs that settle on no branch.
_WORDS = {
    "equilibrium": "an equilibrium on no branch",
    "cycle": "a cycle on no branch",
    "aperiodic": "aperiodic motion",
    "unbounded": "unbounded growth",
    "unsettled": "runs that had not settled",
    "outside": "runs that left the states' ranges",
}


@dataclass(frozen=True, kw_only=True)
class Attractor:
    """Where `starts` of the simulations at these parameters ended, and the `branch` on which that lies, if any.

    `kind` is `equilibrium`, `cycle`, `aperiodic`, `unbounded` or `unsettled`. `min` and `max` hold the states and the
    definitions: over a cycle, or else over the last part of the runs.
    """

    parameters: Mapping[str, float]
    kind: str
    min: Mapping[str, float]
    max: Mapping[str, float]
    starts: int
    feasible: bool = True
    branch: int | None = None
    period: float | None = None


@dataclass(frozen=True, kw_only=True)
class Audit:
    """`starts` simulations were run, at these `values` of the first parameter. They led to the branches in `added`."""

    starts: int
    values: tuple[float, ...]
    attractors: tuple[Attractor, ...]
    added: tuple[int, ...] = ()

    @classmethod
    def read(cls, document: Mapping[str, Any]) -> Self:
        attractors = (
            Attractor(**(entry | {key: read_numbers(entry[key]) for key in ("min", "max")}))
            for entry in document["attractors"]
        )
        values, added = tuple(document["values"]), tuple(document["added"])
        return cls(starts=document["starts"], values=values, attractors=tuple(attractors), added=added)

    def stretches(self, name: str, attractors: Sequence[Attractor]) -> list[list[float]]:
        """The values at which these attractors lie, in runs that no other simulated value interrupts."""
        places = {attractor.parameters[name] for attractor in attractors}
        return [list(run) for is_in, run in groupby(self.values, places.__contains__) if is_in]

    def line(self, name: str) -> str:
        findings = []
        if self.added:
            noun = "branch" if len(self.added) == 1 else "branches"
            findings.append(f"{noun} {', '.join(map(str, self.added))}, now added")
        for kind, words in _WORDS.items():
            loose = [
                item
                for item in self.attractors
                if item.branch is None and kind == (item.kind if item.feasible else "outside")
            ]
            spans = (
                " to ".join(dict.fromkeys(f"{run[k]:.4g}" for k in (0, -1))) for run in self.stretches(name, loose)
            )
            if loose:
                findings.append(f"{words} at {name} = {', '.join(spans)}")
        found = "; ".join(findings) or "only the stable branches"
        kinds = {item.kind for item in self.attractors}
        is_rich = "aperiodic" in kinds or (self.added and "cycle" in kinds)
        caveat = " Cycles with a narrow window or a small basin may be missing." if is_rich else ""
        return f"Audit: {self.starts} simulations at {len(self.values)} values of {name} found {found}.{caveat}"
