"""The bifurcation diagram that every engine returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vivaxdyn.arrays import Booleans, Floats
from vivaxdyn.continuation.audit.records import Audit
from vivaxdyn.result import Result, Table, frozen_array, read_complex, read_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "branch-point": "BP",
    "fold": "LP",
    "hopf": "H",
    "cycle-fold": "LPC",
    "period-doubling": "PD",
    "torus": "NS",
    "cusp": "CP",
    "bogdanov-takens": "BT",
    "bautin": "GH",
    "zero-hopf": "ZH",
    "double-hopf": "HH",
    "homoclinic": "HOM",
    "heteroclinic": "HET",
    "saddle-node-on-cycle": "SNIC",
    "cusp-of-cycles": "CPC",
    "generalised-flip": "GPD",
    "resonance-1:1": "R1:1.",
    "resonance-1:2": "R1:2.",
    "direction-change": "DC",
}
#: The kinds of point that only the native engine finds. They are listed after the others.
LATER_KINDS = tuple(_LABELS)[tuple(_LABELS).index("double-hopf") + 1 :]
#: The kinds of curve on which each point is a cycle.
CYCLE_CURVES = ("cycle-fold", "period-doubling", "torus", "homoclinic")


@dataclass(frozen=True, kw_only=True)
class SpecialPoint:
    """A located bifurcation. `error` estimates the absolute error of its first varied parameter.

    A point on an equilibrium has `state` and `outputs`. A point on a cycle has `period`, and the `min` and `max` of
    each state and definition. `branch` is the position in `Diagram.branches` of the branch on which it was found.
    Where a period diverges there is none, and `state` is the equilibrium at which the orbit lingers.

    `r0` is that of the point's parameters. `a` and `b` are Castillo-Chavez and Song's coefficients at a threshold.
    """

    label: str = ""
    kind: str
    parameters: Mapping[str, float]
    error: float
    branch: int
    feasible: bool = True
    state: Mapping[str, float] | None = None
    outputs: Mapping[str, float] | None = None
    period: float | None = None
    min: Mapping[str, float] | None = None
    max: Mapping[str, float] | None = None
    omega: float | None = None
    l1: float | None = None
    criticality: str | None = None
    direction: str | None = None
    r0: float | None = None
    a: float | None = None
    b: float | None = None

    def __repr__(self) -> str:
        entries = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"SpecialPoint({', '.join(entries)})"


@dataclass(frozen=True)
class End:
    """Why a branch stops.

    The reasons: `parameter-range`, `state-range`, `closed-loop`, `unbounded`, `infinite-period`, `step-limit`,
    `failed`, `interrupted`, or the kind of the special point at which it starts or ends.
    """

    reason: str
    message: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Branch:
    """A curve of solutions; every array has one entry per computed point, and special points are among them.

    A `cycle` branch has `period`, `min` and `max` (of states and definitions), and `profiles`: each state at evenly
    spaced times over one period, as an array of points by times. The other kinds have `states` and `outputs`.
    A `hopf` curve adds `omega` and `l1`. On a two-parameter curve, `stable` ignores the roots that define the curve.
    A curve of cycles has the fields of a `cycle` branch, except for `profiles`.
    """

    kind: str
    parameters: Mapping[str, Floats]
    stable: Booleans
    feasible: Booleans
    ends: tuple[End, End]
    states: Mapping[str, Floats] | None = None
    outputs: Mapping[str, Floats] | None = None
    period: Floats | None = None
    min: Mapping[str, Floats] | None = None
    max: Mapping[str, Floats] | None = None
    profiles: Mapping[str, Floats] | None = None
    omega: Floats | None = None
    l1: Floats | None = None

    def __len__(self) -> int:
        return len(self.stable)

    def __repr__(self) -> str:
        return f"<{self.kind} branch of {len(self)} points, from {self.ends[0].reason} to {self.ends[1].reason}>"


@dataclass(frozen=True, kw_only=True)
class Sample:
    """A branch's exact solution at a value given in `at`. A cycle's `error` is relative, of period and profile."""

    kind: str
    parameters: Mapping[str, float]
    branch: int
    stable: bool
    feasible: bool
    error: float | None = None
    state: Mapping[str, float] | None = None
    outputs: Mapping[str, float] | None = None
    roots: tuple[complex, ...] | None = None
    period: float | None = None
    min: Mapping[str, float] | None = None
    max: Mapping[str, float] | None = None
    multipliers: tuple[complex, ...] | None = None
    omega: float | None = None
    l1: float | None = None


@dataclass(frozen=True)
class Probe:
    """Which equilibria are stable at one place between the curves of a two-parameter diagram.

    With one stable equilibrium, `regime` is `disease-free` or `endemic`, or `stable` in a model without [epidemic].
    With more it is `bistable` or `multistable`. With none it is `oscillating` if one has lost its stability to a pair
    of roots, and otherwise `unstable` or `no-equilibrium`. Beside such an equilibrium, a stable disease-free state
    gives `disease-free-or-oscillating`.

    `cycles` holds the period of each stable cycle, where they were counted. In a seasonal model it holds their lengths
    in forcing periods, and `regime` is `disease-free`, `periodic`, `bistable`, `multistable` or `unstable`.

    In a model with strains, `strains` lists those that are present in each stable equilibrium or seasonal cycle. A
    strain goes by the name of its first infectious state.
    """

    parameters: Mapping[str, float]
    regime: str
    cycles: Sequence[float] | None = None
    strains: Sequence[Sequence[str]] | None = None

    @property
    def outcome(self) -> str:
        """The regime, with the strains that are present."""
        present = " or ".join(" + ".join(names) for names in self.strains or () if names)
        return f"{self.regime} ({present})" if present else self.regime


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diagram(Result):
    """Branches with their special points. `settings["vary"]` maps each free parameter to its range.

    With two free parameters, the equilibrium and cycle branches lie at the model's own value of the second, and
    `regions` holds a few probes in each piece of the plane that the curves bound. `audit` tells where simulations
    along the first parameter settled; it is None if they were not run.
    """

    KIND = "diagram"

    points: tuple[SpecialPoint, ...]
    branches: tuple[Branch, ...]
    samples: tuple[Sample, ...] = ()
    regions: tuple[Probe, ...] = ()
    audit: Audit | None = None

    def plot(
        self,
        y: str | None = None,
        x: str | None = None,
        *,
        log: bool = False,
        log_x: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the diagram, on `ax` if given, and return the Axes.

        `y` is a state, a definition or `period`. `x` is the varied parameter, `r0`, `host_to_host`, or a formula of
        the model that holds only parameters. `log` makes the y axis logarithmic, and `log_x` the other. Two varied
        parameters give their map, unless `y` asks for the branches along the first. On a map, `x` takes the place of
        the first parameter, or of the second if `y` is the first.
        """
        return self._draw(y=y, x=x, log=log, log_x=log_x, ax=ax)

    def to_columns(self) -> dict[str, Any]:
        """One row per computed point of every branch. A cycle fills the columns `NAME.min` and `NAME.max`."""
        blocks = [self._block(index) for index in range(len(self.branches))]
        names = dict.fromkeys(name for block in blocks for name in block) or dict.fromkeys(["branch", "kind"])
        return {
            name: [
                value
                for block, branch in zip(blocks, self.branches, strict=True)
                for value in block.get(name, [math.nan] * len(branch))
            ]
            for name in names
        }

    def _block(self, index: int) -> dict[str, list[Any]]:
        branch = self.branches[index]
        quantities = {**branch.parameters, **(branch.states or {}), **(branch.outputs or {})}
        if branch.min and branch.max:
            for name in branch.min:
                quantities |= {f"{name}.min": branch.min[name], f"{name}.max": branch.max[name]}
        own = {"branch": [index] * len(branch), "kind": [branch.kind] * len(branch)}
        own |= {key: getattr(branch, key) for key in ("stable", "feasible", "period", "omega", "l1")}
        # The model's names come first: a parameter may well be called omega.
        taken = {*self.model.parameters, *self.model.states, *self.model.definitions}
        columns = {f"branch.{key}" if key in taken else key: item for key, item in own.items() if item is not None}
        return {name: np.asarray(values).tolist() for name, values in (columns | quantities).items()}

    def _summary(self) -> list[Table]:
        varied = list(self.settings["vary"])
        points = [(p.label, p.kind, *map(p.parameters.get, varied), f"{p.error:.0e}", _remarks(p)) for p in self.points]
        branches = [
            (index, b.kind, *(_span(b.parameters[name]) for name in varied), _stability(b), *(e.reason for e in b.ends))
            for index, b in enumerate(self.branches)
        ]
        samples = [(s.branch, s.kind, *map(s.parameters.get, varied), s.stable, _values(s)) for s in self.samples]
        ranges = " and ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in self.settings["vary"].items())
        tables = [
            Table(f"{self.model.name or 'Diagram'}: {ranges}"),
            Table("", ("point", "kind", *varied, "error", ""), points) if points else Table("No special points."),
            Table("", ("branch", "kind", *varied, "stable", "starts at", "ends at"), branches),
            Table("", ("sample of branch", "kind", *varied, "stable", ""), samples),
        ]
        if self.audit:
            tables.append(Table(self.audit.line(varied[0])))
        if regimes := dict.fromkeys(probe.outcome for probe in self.regions):
            tables.append(Table(f"Regions: {', '.join(regimes)}."))
        return [table for table in tables if table.rows or not table.headers]

    @classmethod
    def _read_fields(cls, document: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "points": tuple(SpecialPoint(**_read_entry(point)) for point in document["points"]),
            "branches": tuple(_read_branch(branch) for branch in document["branches"]),
            "samples": tuple(Sample(**_read_entry(sample)) for sample in document["samples"]),
            "regions": tuple(Probe(**probe) for probe in document.get("regions", ())),
            "audit": Audit.read(document["audit"]) if "audit" in document else None,
        }


def labelled(points: Sequence[SpecialPoint], first_addition: float = math.inf) -> tuple[SpecialPoint, ...]:
    """Sort by the first parameter, codimension two last, and number each kind: H1, H2, PD1.

    The points of the branches from `first_addition` on follow the others, and so move no label.
    """
    codimension_two = list(_LABELS)[list(_LABELS).index("cusp") :]

    def rank(point: SpecialPoint) -> tuple[float, ...]:
        # Mirror images share their parameters but for rounding error, which must not decide their labels.
        values = *point.parameters.values(), *(point.state or point.max or {}).values()
        is_late = point.branch >= first_addition or point.kind in LATER_KINDS
        return (
            is_late,
            point.kind in codimension_two,
            *(float(f"{value:.10g}") for value in values),
        )

    counts = dict.fromkeys(_LABELS, 0)
    named = []
    for point in sorted(points, key=rank):
        counts[point.kind] += 1
        named.append(replace(point, label=f"{_LABELS[point.kind]}{counts[point.kind]}"))
    return tuple(named)


def _read_entry(entry: Mapping[str, Any]) -> dict[str, Any]:
    read = {key: read_numbers(value) if isinstance(value, dict) else value for key, value in entry.items()}
    read |= {key: math.nan for key, value in entry.items() if value is None}
    return read | {key: read_complex(entry[key]) for key in ("roots", "multipliers") if key in entry}


def _read_branch(entry: Mapping[str, Any]) -> Branch:
    read: dict[str, Any] = {"kind": entry["kind"], "ends": tuple(End(**end) for end in entry["ends"])}
    for key, value in entry.items():
        if isinstance(value, dict):
            read[key] = {name: frozen_array(values) for name, values in value.items()}
        elif key not in read:
            read[key] = frozen_array(value, bool if key in ("stable", "feasible") else float)
    return Branch(**read)


def _remarks(point: SpecialPoint) -> str:
    period = 2 * math.pi / point.omega if point.omega else point.period
    remarks = [
        point.direction,
        point.criticality,
        f"period {period:.8g}" if period else "",
        "" if point.l1 is None or math.isnan(point.l1) else f"l1 {point.l1:.4g}",
        "" if point.a is None else f"a {point.a:.4g}, b {point.b:.4g}",
        "" if point.r0 is None else f"r0 {point.r0:.7g}",
        "" if point.feasible else "outside the ranges",
    ]
    return ", ".join(filter(None, remarks))


def _span(values: Floats) -> str:
    low, high = f"{values.min():.6g}", f"{values.max():.6g}"
    return low if low == high else f"{low} to {high}"


def _stability(branch: Branch) -> str:
    # The end points may be bifurcations, where stability is undecided.
    inner = branch.stable[1:-1] if len(branch) > 2 else branch.stable
    return "yes" if inner.all() else "in part" if inner.any() else "no"


def _values(sample: Sample) -> str:
    if sample.state is None and sample.period:
        return f"period {sample.period:.10g}" + ("" if sample.feasible else ", outside the ranges")
    shown = [f"{name} {value:.7g}" for name, value in (sample.state or {}).items()]
    return ", ".join(shown if len(shown) <= 6 else [*shown[:6], "..."])
