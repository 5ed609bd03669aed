"""Draws lines across a map until each piece has a probe, and the probes of each piece agree."""

from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import cast

import numpy as np

from vivaxdyn.continuation.cycle_map.curves import CurveFinder
from vivaxdyn.continuation.cycle_map.lines import FIRST, LONGEST_TONGUE, SECOND, Line
from vivaxdyn.continuation.diagram import Probe
from vivaxdyn.continuation.native.arclength.segment import crossings
from vivaxdyn.continuation.native.cycles.problem import CycleProblem
from vivaxdyn.continuation.native.engine import Engine
from vivaxdyn.continuation.native.equilibria.boundaries import EDGES
from vivaxdyn.continuation.regions import Gap, borders, probes_at
from vivaxdyn.continuation.reproduction import named_strains, strains_in
from vivaxdyn.result import Notice
from vivaxdyn.tables import counted

# The most lines along the first parameter, and across it.
_MOST_LINES, _MOST_CROSSING_LINES = 8, 4
# Lines keep further from the lower edges than those of equilibria, as cycles grow extreme where a rate nears zero.
_EDGES = 0.0586, EDGES[1]


class CycleMap:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._findings, self._curves = engine, engine.findings, CurveFinder(engine)
        self._names = list(engine.request.vary)
        own = engine.request.model.parameters[self._names[1]]
        #: The second parameter's value -> the line along the first.
        self._lines = {own: Line(engine, SECOND, own)}
        self._crossed: set[tuple[float, ...]] = set()
        self._seeded: set[tuple[Line, int]] = set()

    def run(self) -> list[Probe]:
        request = self._engine.request
        (left, right), (low, high) = request.vary.values()
        for share in _EDGES:
            if line := self._add_line(low + share * (high - low)):
                line.audit()
        self._spread()
        for share in _EDGES if self._curves.has_room else ():
            self._curves.follow(filter(None, [Line.traced(request, FIRST, left + share * (right - left), (low, high))]))
        while True:
            self._spread()
            pieces, unseen = self._probes()
            gaps = [gap for probes in pieces for gap in islice(filter(self._differ, pairwise(probes)), 1)]
            restless = (
                x for probes in pieces for x in probes if x.regime in ("oscillating", "unstable") and not x.cycles
            )
            disputed = (self._lines[probe.parameters[self._names[1]]] for probe in chain(*gaps, restless))
            if not (
                any(map(Line.audit, disputed)) or any(map(self._cross, gaps)) or any(map(self._add_line, unseen[:1]))
            ):
                self._findings.warnings += [*self._curves.omissions(), *map(self._untraced, gaps[:1])]
                return [probe for probes in pieces for probe in probes]

    def _spread(self) -> None:
        """Until no line leads to a new curve, and no curve to a new branch."""
        count = -1
        while count < (count := len(self._curves.used) + len(self._seeded)):
            self._curves.follow(self._lines.values())
            for origin in [item for item in self._findings.located if len(item.problem.axes) == 2]:
                self._curves.seek_from(origin)
            for line in self._lines.values() if self._curves.has_room else ():
                for number, (problem, points) in list(enumerate(self._findings.traced)):
                    if (line, number) not in self._seeded and problem.KIND == "cycle-fold":
                        self._seeded.add((line, number))
                        for point in crossings(problem, points, SECOND, line.value):
                            line.add_through(problem, point)

    def _add_line(self, value: float) -> Line | None:
        request = self._engine.request
        if value in self._lines or len(self._lines) >= _MOST_LINES or not self._curves.has_room:
            return None
        if line := Line.traced(request, SECOND, value, request.vary[self._names[0]]):
            self._lines[value] = line
        return line

    def _cross(self, gap: Gap) -> bool:
        """Seek a curve that runs between two lines, along the second parameter. False if that has been tried."""
        first = max(gap, key=lambda probe: len(probe.cycles or ())).parameters[self._names[0]]
        low, high = (probe.parameters[self._names[1]] for probe in gap)
        if (low, high) in self._crossed or len(self._crossed) >= _MOST_CROSSING_LINES or not self._curves.has_room:
            return False
        self._crossed.add((low, high))
        if line := Line.traced(self._engine.request, FIRST, first, (low, high)):
            line.audit()
            self._curves.follow([line])
        return True

    def _probes(self) -> tuple[list[list[Probe]], list[float]]:
        """In each piece, one wherever a line crosses it; and a value for a line through each piece that has none."""
        from vivaxdyn.continuation.pieces import cut, doubtful, middle_at, spread

        diagram = self._findings.diagram()
        low, high = np.transpose(list(self._engine.request.vary.values()))
        arcs, places, unseen = borders(diagram), list[list[tuple[float, float]]](), list[float]()
        strips = doubtful(arcs)
        for piece in cut(arcs):
            area = piece.difference(strips)
            middles = {value: middle_at(area, (value - low[1]) / (high[1] - low[1])) for value in sorted(self._lines)}
            places.append([(low[0] + x * (high[0] - low[0]), value) for value, x in middles.items() if x is not None])
            unseen += [] if places[-1] else (low[1] + (high[1] - low[1]) * spread(area, 1)[:, 1]).tolist()
        if self._engine.equilibria is None:
            return [[self._seasonal_probe(*place) for place in piece] for piece in places], unseen
        probes = {
            tuple(probe.parameters.values()): replace(probe, cycles=self._stable(*probe.parameters.values())[0])
            for probe in probes_at(diagram, np.reshape([place for piece in places for place in piece], (-1, 2)))
        }
        return [[probes[place] for place in piece if place in probes] for piece in places], unseen

    def _differ(self, gap: Gap) -> bool:
        return self._tally(gap[0]) != self._tally(gap[1])

    def _tally(self, probe: Probe) -> str:
        """The stable cycles that every line seeks."""
        cycles = probe.cycles or ()
        if self._engine.equilibria:
            return counted(len(cycles), "stable cycle")
        lengths = ", ".join(f"{length}" for length in cycles if length <= LONGEST_TONGUE)
        return f"stable cycles of {lengths} forcing periods" if lengths else "no short stable cycle"

    def _untraced(self, gap: Gap) -> Notice:
        one, other = (
            f"{self._tally(probe)} at " + ", ".join(f"{name} = {value:.6g}" for name, value in probe.parameters.items())
            for probe in gap
        )
        return Notice(
            "boundary-not-traced",
            f"A boundary of cycles was not traced: the map has {one} and {other}, with no curve between them. Vary "
            f"{self._names[1]} first to cross it. Cycles that end in chaos, or at a range's edge, have no curve.",
        )

    def _stable(self, first: float, second: float) -> tuple[list[float], int]:
        """The periods of the stable cycles, or their lengths in seasons; and how many others are disease-free."""
        cycles = [item for item in self._lines[second].stable_at(first) if item.period]
        infected = self._engine.system.view.infected
        kept = [item for item in cycles if self._engine.equilibria or not infected or item.box[1, infected].any()]
        lengths = (cast(CycleProblem, item.problem).seasons or item.period for item in kept)
        return sorted(lengths), len(cycles) - len(kept)

    def _seasonal_probe(self, first: float, second: float) -> Probe:
        lengths, healthy = self._stable(first, second)
        names = {0: "unstable", 1: "disease-free" if healthy else "periodic", 2: "bistable"}
        place, line = dict(zip(self._names, (float(first), second), strict=True)), self._lines[second]
        strains, states = named_strains(line.engine.request.model, self._names), line.engine.system.field.states
        stable = line.stable_at(first) if strains else ()
        present = sorted(strains_in(strains, dict(zip(states, item.box[1], strict=False))) for item in stable)
        return Probe(place, names.get(len(lengths) + healthy, "multistable"), lengths, present if strains else None)
