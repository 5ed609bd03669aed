"""Lays out the flow chart: states on a ring, and numbered arrows. Places are complex numbers, in pixels."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vivaxdyn.model.expression import names_in
from vivaxdyn.model.model import Model, Symbolic
from vivaxdyn.model.spec import Flow

_STUB = 58
_HALF_HEIGHT = 17


@dataclass(frozen=True)
class Box:
    name: str
    centre: complex
    half: complex
    is_infected: bool

    def edge(self, towards: complex) -> complex:
        """Just outside the box, on the way to a place."""
        step = towards - self.centre
        return self.centre + step / max(abs(step.real) / (self.half.real + 3), abs(step.imag) / (self.half.imag + 3))


@dataclass(frozen=True)
class Arrow:
    """A quadratic Bézier curve. `badge` is the place of its number."""

    start: complex
    bend: complex
    end: complex
    badge: complex = 0j


@dataclass(frozen=True)
class FlowChart:
    """`arrows` follow the order of the flows. `influences` run from a state to a flow that it drives."""

    boxes: Sequence[Box]
    arrows: Sequence[Arrow]
    influences: Sequence[Arrow]
    corner: complex
    size: complex


def flow_chart(model: Model, flows: Sequence[Flow]) -> FlowChart:
    view, names = Symbolic(model), list(model.states)
    halves = [complex(max(22, 10 + 4.6 * len(name)), _HALF_HEIGHT) for name in names]
    spacing = 2 * max(half.real for half in halves) + 85
    radius = spacing / 2 / math.sin(math.pi / max(len(names), 2))
    outward = {name: -cmath.exp(2j * math.pi * k / len(names)) for k, name in enumerate(names)}
    infected = {names[k] for k in view.infected}
    boxes = {
        name: Box(name, radius * outward[name], half, name in infected)
        for name, half in zip(names, halves, strict=True)
    }
    arrows: list[Arrow] = []
    for flow in flows:
        if flow.source and flow.target:
            arrows.append(_chord(boxes[flow.source], boxes[flow.target], [arrow.badge for arrow in arrows]))
        else:
            name = str(flow.source or flow.target)
            arrows.append(_stub(boxes[name], outward[name], is_inflow=flow.source is None))
    influences = []
    obstacles = {box.centre: box.half.real for box in boxes.values()} | {arrow.badge: 9.0 for arrow in arrows}
    for flow, arrow in zip(flows, arrows, strict=True):
        # With [epidemic] only infection is shown, or a total in a denominator would link everything.
        if flow.target and (not infected or (flow.target in infected and flow.source not in infected)):
            drivers = names_in(view.expand(flow.rate)) & (infected or set(names)) - {flow.source, flow.target}
            influences += [
                _influence(boxes[name], arrow.badge, obstacles)
                for name in names
                if name in drivers and len(drivers) < 5
            ]
    places = np.array([box.centre + sign * box.half for box in boxes.values() for sign in (1, -1)])
    places = np.r_[
        places, [place for arrow in (*arrows, *influences) for place in (arrow.start, arrow.end, arrow.badge)]
    ]
    corner = complex(places.real.min(), places.imag.min()) - (16 + 16j)
    return FlowChart(
        list(boxes.values()), arrows, influences, corner, complex(np.ptp(places.real), np.ptp(places.imag)) + 32 + 32j
    )


def _chord(source: Box, target: Box, badges: Sequence[complex]) -> Arrow:
    """Each bends to its left, which keeps opposite flows apart."""
    bend = (source.centre + target.centre) / 2 - 28j * _unit(target.centre - source.centre)
    start, end = source.edge(bend), target.edge(bend)
    places = [_along(start, bend, end, s) for s in (0.47, 0.35, 0.6, 0.25, 0.7, 0.15)]
    return Arrow(start, bend, end, max(places, key=lambda place: min([24, *(abs(place - other) for other in badges)])))


def _stub(box: Box, outward: complex, is_inflow: bool) -> Arrow:
    direction = outward * cmath.exp(-0.5j if is_inflow else 0.5j)
    near = box.edge(box.centre + direction)
    start, end = (near + _STUB * direction, near) if is_inflow else (near, near + _STUB * direction)
    return Arrow(start, (start + end) / 2, end, start + 0.42 * (end - start))


def _influence(driver: Box, badge: complex, obstacles: Mapping[complex, float]) -> Arrow:
    """It bends as little as will clear the other states and numbers, which `obstacles` gives with their radii."""
    others = [(centre, radius) for centre, radius in obstacles.items() if centre not in (driver.centre, badge)]

    def clearance(bend: complex) -> float:
        places = [_along(driver.centre, bend, badge, k / 20) for k in range(2, 19)]
        return min([12, *(abs(place - centre) - radius for place in places for centre, radius in others)])

    middle, turns = (driver.centre + badge) / 2, [sign * k * 0.06j for k in range(1, 7) for sign in (1, -1)]
    bend = max((middle + turn * (badge - driver.centre) for turn in turns), key=clearance)
    return Arrow(driver.edge(bend), bend, badge + 11 * _unit(bend - badge), (middle + bend) / 2)


def _along(start: complex, bend: complex, end: complex, share: float) -> complex:
    return (1 - share) ** 2 * start + 2 * share * (1 - share) * bend + share**2 * end


def _unit(step: complex) -> complex:
    return step / (abs(step) or 1)
