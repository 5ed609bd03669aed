"""What the model does between the curves of a two-parameter diagram, judged from its equilibria at a few probes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any, Self

import numpy as np

from vivaxdyn.arrays import Complexes, Floats
from vivaxdyn.continuation.diagram import CYCLE_CURVES, Diagram, Probe
from vivaxdyn.continuation.reproduction import named_strains, strains_in
from vivaxdyn.errors import ComputationError
from vivaxdyn.result import Notice
from vivaxdyn.stability.accuracy import root_errors
from vivaxdyn.stability.equilibria import EXTINCTION, kind_of
from vivaxdyn.stability.extinction import Extinction, extinctions
from vivaxdyn.stability.linearisation import Linearisation
from vivaxdyn.stability.roots import characteristic_roots
from vivaxdyn.stability.search import find_equilibria
from vivaxdyn.stability.steady import SteadySystem, effective_field

CURVES = ("hopf", "fold", "branch-point", "kink")
# Every piece gets the first number of probes, and its share of the second.
_OWN_PROBES, _SHARED_PROBES = 4, 10
_MOST_ROUNDS = 6


#: Two probes that differ with no curve between them.
Gap = tuple[Probe, Probe]

_AT_A_POLE = Notice(
    "boundary-not-traced",
    "Part of the map is not shaded. Some equilibria run into a pole of a rate, where their stability changes with no "
    "curve to trace. If they have no meaning, as with negative amounts, give the states ranges such as [0, inf].",
)


@dataclass
class _Spirals:
    """The `faces`, as the states that are absent, on which an equilibrium has been seen to repel in a spiral.

    Far beyond a Hopf curve, its pair of roots may turn real with no bifurcation.
    """

    has_hopf: bool = False
    faces: set[tuple[bool, ...]] = field(default_factory=set)

    @classmethod
    def of(cls, diagram: Diagram) -> Self:
        curves = [branch.states for branch in diagram.branches if branch.kind == "hopf" and branch.states]
        return cls(bool(curves), {tuple(not values.any() for values in states.values()) for states in curves})

    def include(self, states: Floats, growing: Complexes) -> bool:
        face = tuple((states == 0).tolist())
        if growing.imag.any():
            self.faces.add(face)
        return face in self.faces


def with_regions(diagram: Diagram, completed: Callable[[Sequence[Gap]], Diagram | None] | None = None) -> Diagram:
    """A finished two-parameter diagram gains its probes, and a warning for each piece whose probes disagree.

    `completed` first has the chance to trace the missing curves. It returns None once it finds no more.
    """
    vary = diagram.settings["vary"]
    if len(vary) < 2 or diagram.error or not effective_field(diagram.model, vary).autonomous:
        return diagram
    probes, gaps = _surveyed(diagram)
    for _ in range(_MOST_ROUNDS):
        if not (gaps and completed and (fuller := completed(gaps))):
            break
        diagram, (probes, gaps) = fuller, _surveyed(fuller)
    notices = [_untraced(gap, vary, diagram.model.parameters) for gap in gaps]
    if gaps and any(end.reason == "pole" for branch in diagram.branches for end in branch.ends):
        notices = [_AT_A_POLE]
    return replace(diagram, regions=tuple(probes), warnings=(*diagram.warnings, *notices))


def borders(diagram: Diagram) -> list[Floats]:
    """The arcs across which an attractor may change, as rows of the two parameters' shares of their ranges."""
    vary, arcs = diagram.settings["vary"], []
    low, high = np.transpose(list(vary.values()))
    for branch in diagram.branches:
        places = (np.column_stack([branch.parameters[name] for name in vary]) - low) / (high - low)
        if branch.kind in CURVES:
            arcs.append(places)
        elif branch.kind in CYCLE_CURVES:
            cuts = np.flatnonzero(np.diff(branch.stable)) + 1
            arcs += [
                arc
                for arc, flags in zip(np.split(places, cuts), np.split(branch.stable, cuts), strict=True)
                if flags[0]
            ]
    return arcs


def probes_at(diagram: Diagram, places: Floats) -> list[Probe]:
    """Of the equilibria alone, where they settle it."""
    system = SteadySystem(diagram.model, list(diagram.settings["vary"]))
    return _probed(system, extinctions(system), places, _Spirals.of(diagram), thorough=True)


def _surveyed(diagram: Diagram) -> tuple[list[Probe], list[Gap]]:
    from vivaxdyn.continuation.pieces import cut, doubtful, is_within, spread

    vary = diagram.settings["vary"]
    low, high = np.transpose(list(vary.values()))
    branches = [branch for branch in diagram.branches if branch.kind in CURVES]
    curves = [(np.column_stack([branch.parameters[name] for name in vary]) - low) / (high - low) for branch in branches]
    system, strips = SteadySystem(diagram.model, list(vary)), doubtful(curves)
    dying = extinctions(system)

    def rank(piece: Any, gap: Gap) -> tuple[bool, float]:
        """Two probes that see each other within the piece have no known curve between them. The closer the better."""
        ends = ([[*probe.parameters.values()] for probe in gap] - low) / (high - low)
        return not is_within(piece, ends), math.dist(*ends)

    probes, gaps = list[Probe](), list[Gap]()
    for piece in cut(curves):
        places = low + (high - low) * spread(piece.difference(strips), _OWN_PROBES + round(_SHARED_PROBES * piece.area))
        found = _probed(system, dying, places, spirals := _Spirals.of(diagram), thorough=False)
        if len({probe.outcome for probe in found}) > 1:
            found = _probed(system, dying, places, spirals, thorough=True)
        pairs = [(one, other) for one, other in combinations(found, 2) if one.outcome != other.outcome]
        gaps += sorted(pairs, key=partial(rank, piece))[:1]
        probes += found
    return probes, gaps


def _probed(
    system: SteadySystem, dying: Sequence[Extinction], places: Floats, spirals: _Spirals, thorough: bool
) -> list[Probe]:
    probes, strains = [], named_strains(system.model, system.free)
    for place in places:
        resting: list[Floats] = []
        with np.errstate(all="ignore"):
            regime = _regime(system, dying, place, spirals, thorough, resting)
        if regime:
            present = sorted(strains_in(strains, dict(zip(system.field.states, x, strict=False))) for x in resting)
            probes.append(
                Probe(dict(zip(system.free, place.tolist(), strict=True)), regime, strains=present if strains else None)
            )
    return probes


def regime_at(system: SteadySystem, dying: Sequence[Extinction], place: Floats) -> str | None:
    """The `regime` of a `Probe` at these values of the free parameters, with no diagram. None if it is not settled."""
    quick = _regime(system, dying, place, _Spirals(), thorough=False)
    # These two are what a missed equilibrium looks like.
    return (
        _regime(system, dying, place, _Spirals(), thorough=True) if quick in ("unstable", "no-equilibrium") else quick
    )


def _regime(
    system: SteadySystem,
    dying: Sequence[Extinction],
    place: Floats,
    spirals: _Spirals,
    thorough: bool,
    resting: list[Floats] | None = None,
) -> str | None:
    """None where the linearisations do not settle it. The stable equilibria are added to `resting`."""
    found = find_equilibria(system, place, thorough=thorough)
    if found.is_singular or found.is_cut_short:
        return None
    stable, is_circled = [], False
    for extinction in () if found.has_continuum else dying:
        for point in extinction.states(place):
            fate = extinction.fate(point)
            if fate and fate.attracts and (characteristic_roots(extinction.survivors.linearised(point)).real < 0).all():
                stable.append(EXTINCTION)
    for own, point in found.with_systems(system):
        if any(extinction.holds(point) for extinction in dying):
            continue
        linear = own.linearised(point)
        if _is_saddle(linear):
            continue
        try:
            roots = characteristic_roots(linear)
        except ComputationError:
            return None
        noise = root_errors(own, point, linear, roots)
        growing = roots[roots.real >= -noise]
        if not len(growing):
            stable.append(EXTINCTION if _has_no_hosts(own, point) else kind_of(system, point) or "stable")
            if resting is not None:
                resting.append(point)
        elif (roots.real <= noise).all():
            return None
        else:
            is_circled |= spirals.include(point[: system.size], growing)
    if not stable:
        has_continua = found.continua and system.view.infected
        if has_continua and len(found.points) == len(found.continua):
            return "outbreak"
        if is_circled:
            return "oscillating"
        return "unstable" if has_continua or len(found.points) else "no-equilibrium"
    if stable in (["disease-free"], [EXTINCTION]) and is_circled and spirals.has_hopf:
        return f"{stable[0]}-or-oscillating"
    return {1: stable[0], 2: "bistable"}.get(len(stable), "multistable")


def _has_no_hosts(system: SteadySystem, point: Floats) -> bool:
    """Whether all is zero, the susceptible too. A model that leaves them implicit has a full population there."""
    infected = system.view.infected
    if not infected or point[: system.size].any():
        return False
    uninfected = np.delete(np.arange(system.size), infected)
    return bool((system.evaluate(system.generic_point())[1][infected][:, uninfected] > 0).any())


def _is_saddle(linear: Linearisation) -> bool:
    """Whether the characteristic function changes sign on the positive axis, which needs no search for its roots."""
    at_zero, at_infinity = linear.characteristic(0)[0].real, linear.weights[:, linear.pivots]
    return bool(np.linalg.slogdet(at_zero)[0] * np.linalg.slogdet(at_infinity)[0] < 0)


def _untraced(gap: Gap, vary: Mapping[str, Sequence[float]], own: Mapping[str, float]) -> Notice:
    """A new start belongs on the side that is further from the line already searched."""
    first, second = vary
    near, far = sorted(gap, key=lambda probe: abs(probe.parameters[second] - own[second]))
    one, other = (
        f"'{probe.outcome}' at " + ", ".join(f"{name} = {value:.6g}" for name, value in probe.parameters.items())
        for probe in (near, far)
    )
    return Notice(
        "boundary-not-traced",
        f"A boundary was not traced: the regime is {one} and {other}, with no curve between them, so that piece of the "
        f"map is not shaded. Curves start from the points found at {second} = {own[second]:g}. Set {second} = "
        f"{far.parameters[second]:.6g} and run again, or vary {second} first with {first} = "
        f"{far.parameters[first]:.6g}. Where an equilibrium just leaves the states' ranges there is no curve to trace; "
        "`sweep` maps any boundary.",
    )
