"""Generated models, and what must hold of their diagrams. A family and a seed give one case, so any can be replayed."""

import re
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np

import vivaxdyn as vd

# Relative: how well two diagrams must agree, and two windows of a simulation that has settled.
_SAME, _SETTLED = 1e-5, 1e-3
# A simulation is on a solution if their extremes agree to this share of each state's size.
_ON_IT = 0.02
_SIMULATED_TIME = 4000.0
# A point is on a curve of its kind within this share of the parameter.
_ON_A_CURVE = 1e-3
_CURVES = "fold", "hopf", "branch-point", "cycle-fold", "period-doubling", "torus", "homoclinic"
# A run has not settled while a state, however faint, grows by this factor from one window to the next.
_INVADED = 1.1


@dataclass(frozen=True)
class Family:
    """`p` runs over `span`. Each other parameter is drawn between its two numbers, evenly on a logarithmic scale.

    With a `year` among them, `season` is a cosine of that period.
    """

    equations: dict
    parameters: dict
    span: tuple
    is_population: bool = True


FAMILIES = {
    "treatment": Family(
        {"S": "m*(1 - S) - p*S*I/(1 + a*I)", "I": "p*S*I/(1 + a*I) - (m + g)*I - c*I/(b + I)"},
        {"m": (0.02, 0.3), "a": (0.01, 3), "g": (0.1, 1), "c": (0.003, 0.1), "b": (0.003, 0.1)},
        (0, 12),
    ),
    "reinfection": Family(
        {"S": "m*(1 - S) - p*S*I*(1 + a*I) + w*R", "I": "p*S*I*(1 + a*I) - (m + 1)*I", "R": "I - (m + w)*R"},
        {"m": (0.01, 0.1), "a": (1, 60), "w": (0.01, 0.3)},
        (0, 4),
    ),
    "boosting": Family(
        {
            "S": "m*(1 - S) - b*S*I + k*W",
            "I": "b*S*I - (m + 1)*I",
            "R": "I - (m + k)*R + p*b*I*W",
            "W": "k*R - (m + k)*W - p*b*I*W",
        },
        {"m": (0.001, 0.005), "b": (3, 15), "k": (0.02, 0.1)},
        (0, 20),
    ),
    "predator": Family(
        {"X": "X*(1 - X/p) - X*Y/(1 + h*X + i*X^2)", "Y": "e*X*Y/(1 + h*X + i*X^2) - d*Y - c*Y^2"},
        {"h": (0.2, 1), "i": (0.001, 0.1), "e": (0.5, 1.5), "d": (0.1, 0.5), "c": (0.001, 0.2)},
        (0.2, 12),
    ),
    "allee": Family(
        {"X": "X*(X - a)*(1 - X) - X*Y/(1 + h*X)", "Y": "e*Y*(X/(1 + h*X) - p)"},
        {"a": (0.03, 0.4), "h": (0.05, 1), "e": (0.2, 3)},
        (0.01, 1.1),
    ),
    "relaxation": Family(
        {"V": "(V - V^3/3 - W + p)/e", "W": "V + a - b*W"},
        {"e": (0.01, 0.5), "a": (0.1, 1), "b": (0.3, 2)},
        (-2, 4),
        is_population=False,
    ),
    "fast-vector": Family(
        {"S": "m*(1 - S) - p*S*V + w*R", "I": "p*S*V - (m + 1)*I", "R": "I - (m + w)*R", "V": "f*(I*(1 + a*I) - V)"},
        {"m": (0.01, 0.1), "a": (1, 60), "w": (0.01, 0.3), "f": (10, 1e7)},
        (0, 4),
    ),
    "maturation": Family(
        {"X": "b*exp(-j*p)*X(t - p)*exp(-X(t - p)) - X"},
        {"b": (5, 40), "j": (0.05, 0.5)},
        (0, 8),
    ),
    "immunity": Family(
        {"S": "m*(1 - S) - p*S*I + q*I(t - l)", "I": "p*S*I - (m + 1)*I"},
        {"m": (0.02, 0.2), "q": (0.3, 0.95), "l": (2, 10)},
        (0, 6),
    ),
    "gestation": Family(
        {"X": "X*(1 - X) - X*Y/(1 + h*X)", "Y": "e*X(t - p)*Y(t - p)/(1 + h*X(t - p)) - d*Y"},
        {"h": (0.1, 2), "e": (1, 3), "d": (0.3, 0.8)},
        (0, 4),
    ),
    "seasons": Family(
        {"S": "(m + w)*(1 - S) - w*I - p*(1 + e*season)*S*I", "I": "p*(1 + e*season)*S*I - (m + 1)*I"},
        {"e": (0.03, 0.4), "m": (0.005, 0.02), "w": (0.01, 0.1), "year": (8, 30)},
        (0, 6),
    ),
    "rains": Family(
        {"V": "p*(1 + e*season)*V(t - l)*exp(-V(t - l)) - V", "I": "b*V*I*(1 - I) - g*I"},
        {"e": (0.1, 0.9), "l": (0.3, 1.5), "b": (0.3, 2), "g": (0.1, 1), "year": (5, 30)},
        (0, 12),
    ),
}


def _between(random, low, high):
    return float(low * (high / low) ** random.random())


@dataclass(frozen=True)
class Wording:
    """One way to write a model. A state's numbers are `units` times the plain ones, and so are those of `p` and `t`."""

    units: dict
    order: tuple
    span: tuple
    follower: float = 0.0


class Case:
    def __init__(self, family, seed):
        self.family, self._seed = FAMILIES[family], [zlib.crc32(family.encode()), seed]
        random, (low, high) = self._random("model"), self.family.span
        self.values = {name: _between(random, *ends) for name, ends in self.family.parameters.items()}
        self.states = tuple(self.family.equations)
        self.initial = {name: _between(random, 0.05, 1) for name in self.states}
        self.at = sorted(random.uniform(low, high, 3).tolist())
        self.plain = Wording(dict.fromkeys([*self.states, "p", "t"], 1.0), self.states, self.family.span)
        self.diagrams = 0

    def _random(self, purpose):
        return np.random.default_rng([*self._seed, zlib.crc32(purpose.encode())])

    def model(self, wording):
        units, states = wording.units, "|".join(self.states)

        def reworded(rate):
            rate = re.sub(r"\bp\b", "(p/unit_p)", rate)
            rate = re.sub(r"\(t - (\w+|\(p/unit_p\))\)", r"(t - \1*unit_t)", rate)
            return re.sub(rf"\b({states})\b(\(t - .*?\*unit_t\))?", r"(\g<0>/unit_\1)", rate)

        equations = {name: f"unit_{name}/unit_t*({reworded(self.family.equations[name])})" for name in wording.order}
        initial = {name: self.initial[name] * units[name] for name in wording.order}
        if wording.follower:
            equations["F"], initial["F"] = f"speed/unit_t*({self.states[0]} - F)", 0.0
        limits = {"range": [0, "inf"]} if self.family.is_population else {}
        seasons = {"forcing_period": "year*unit_t", "definitions": {"season": "cos(2*pi*t/(year*unit_t))"}}
        return vd.Model(
            parameters={**self.values, "p": self.at[1] * units["p"], "speed": wording.follower}
            | {f"unit_{name}": unit for name, unit in units.items()},
            states={name: {"initial": value, **limits} for name, value in initial.items()},
            equations=equations,
            **(seasons if "year" in self.values else {}),
        )

    def traced(self, wording, second=(), **options):
        unit, (low, high) = wording.units["p"], wording.span
        self.diagrams += 1
        at = [value * unit for value in self.at if low <= value <= high]
        vary = {"p": (low * unit, high * unit), **dict(second)}
        diagram = vd.bifurcate(self.model(wording), vary, at={"p": at}, progress=False, **options)
        assert not diagram.error, diagram.error
        return diagram

    @cached_property
    def diagram(self):
        return self.traced(self.plain)

    def facts(self, diagram, wording, is_whole):
        """Each special point and sample, as its kind and its numbers in the plain units.

        Unless `is_whole`, only what does not hang on a Hopf point being in the range: equilibria and stable cycles.
        A branch that the audit adds may be stable only in a narrow window, which is hit by chance, so it counts alike.
        """
        units, (low, high), facts = wording.units, self.family.span, []
        for item in (*diagram.points, *diagram.samples):
            value, stable = item.parameters["p"] / units["p"], getattr(item, "stable", None)
            is_sure = is_whole and not (diagram.audit and item.branch in diagram.audit.added)
            if low <= value <= high and (is_sure or not item.max or stable):
                sizes = [] if stable is None else [(item.state or item.max)[k] / units[k] for k in self.states]
                period = [item.period / units["t"]] if item.period and sizes else []
                facts.append(((item.kind, stable, getattr(item, "criticality", None)), [value, *sizes, *period]))
        return facts

    def assert_same(self, wordings, is_whole=True):
        """The diagrams of these wordings hold together what the plain one does."""
        expected, found = self.facts(self.diagram, self.plain, is_whole), []
        for wording in wordings:
            found += self.facts(diagram := self.traced(wording), wording, is_whole)
            if is_whole:
                assert _codes(diagram) == _codes(self.diagram), (diagram.warnings, self.diagram.warnings)
        _assert_same(expected, found)

    @cached_property
    def rescaled(self):
        random = self._random("units")
        units = {name: _between(random, 1e-9, 1e9) for name in (*self.states, "p")} | {"t": _between(random, 1e-4, 1e4)}
        return replace(self.plain, units=units, order=tuple(random.permutation(self.states).tolist()))

    def check_units_and_order(self):
        self.assert_same([self.rescaled])

    def check_the_map_in_other_units(self):
        """Of the curves of equilibria, in `p` and the first of the other parameters."""
        second, facts = dict([next(iter(self.family.parameters.items()))]), []
        for wording in (self.plain, self.rescaled):
            diagram = self.traced(wording, second, cycles=False, audit=False)
            assert not diagram.warnings, diagram.warnings
            facts.append(self.facts(diagram, wording, is_whole=True))
        _assert_same(*facts)

    def check_the_map_against_its_lines(self):
        """Along either parameter, each point of an equilibrium or beside a stable cycle is on a curve, and no other."""
        random, model = self._random("lines"), self.model(self.plain)
        vary = dict([("p", self.family.span), next(iter(self.family.parameters.items()))])
        places = {name: random.uniform(*ends) for name, ends in vary.items()}
        self.diagrams += 3
        chart = vd.bifurcate(model, vary, at=places, progress=False)
        for free, held in () if chart.warnings else permutations(vary):
            line = vd.bifurcate(model.with_values({held: places[held]}), {free: vary[free]}, progress=False)
            crossed = [x for x in chart.samples if x.parameters[held] == places[held] and x.kind in _CURVES]
            on_curves, on_the_line = ([(x.kind, x.parameters[free]) for x in items] for items in (crossed, line.points))
            wanted = [
                (x.kind, x.parameters[free]) for x in line.points if x.kind in _CURVES and _matters(line, x, free)
            ]
            sure = [(x.kind, x.parameters[free]) for x in crossed if x.stable or not x.max]
            on_the_line += [("homoclinic", x) for kind, x in on_the_line if kind == "saddle-node-on-cycle"]
            lost, gained = _without(wanted, on_curves), _without(sure, on_the_line)
            assert line.warnings or not lost + gained, f"At {held} = {places[held]}: lost {lost}, gained {gained}"

    def check_a_fast_follower(self):
        self.assert_same([replace(self.plain, follower=_between(self._random("follower"), 1e2, 1e9))])

    def check_a_split_range(self):
        low, high = self.family.span
        cut = self._random("split").uniform(low, high)
        self.assert_same([replace(self.plain, span=span) for span in ((low, cut), (cut, high))], is_whole=False)

    def check_a_wide_range(self):
        """Without cycles, which far beyond a model's own range cost much and say nothing about it."""
        low, high = self.family.span
        # A longer lag brings ever more Hopf points.
        most = 3 if any("t - p" in rate for rate in self.family.equations.values()) else 1e6
        span = low, high * _between(self._random("wide"), 1.5, most)
        self.diagrams += 1
        wide = vd.bifurcate(self.model(self.plain), {"p": span}, cycles=False, audit=False, progress=False)
        own, found = (
            [(x.kind, x.parameters["p"]) for x in diagram.points if not x.max and x.parameters["p"] < high]
            for diagram in (self.diagram, wide)
        )
        assert [kind for kind, _ in found] == [kind for kind, _ in own], (span, own, found)
        assert np.allclose([x for _, x in found], [x for _, x in own], rtol=_SAME, atol=_SAME**2), (span, own, found)

    def check_the_samples_stability(self):
        """Some stretch of the branch that passes the sample's value has its stability, at both ends."""
        for sample in self.diagram.samples:
            branch = self.diagram.branches[sample.branch]
            gaps, name = branch.parameters["p"] - sample.parameters["p"], self.states[0]
            values, own = (branch.states or branch.max)[name], (sample.state or sample.max)[name]
            steps = np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)
            between = values[steps] + np.diff(values)[steps] * gaps[steps] / (gaps[steps] - gaps[steps + 1])
            step = steps[np.abs(between - own).argmin()]
            assert sample.stable == branch.stable[step : step + 2].all(), sample

    def check_the_attractors(self):
        """From starts of its own, through `simulate`. A run that warns or has not settled says nothing."""
        random = self._random("starts")
        for value in self.at:
            start = {name: _between(random, 0.01, 3) for name in self.states}
            model = self.model(self.plain).with_values({"p": value, **start})
            times = np.linspace(_SIMULATED_TIME / 2, _SIMULATED_TIME, 40_000)
            run = vd.simulate(model, _SIMULATED_TIME, points=times, rtol=1e-8)
            halves = np.array([run.states[name] for name in self.states]).reshape(len(self.states), 2, -1)
            early, late = np.array([halves.min(axis=2), halves.max(axis=2)]).transpose(2, 0, 1)
            sizes = np.abs(late).max(axis=0) + _SETTLED
            is_invaded = (late[1] > _INVADED * np.abs(early[1])).any()
            if run.warnings or is_invaded or (np.abs(late - early) > _SETTLED * sizes).any():
                continue
            there = [x for x in self.diagram.samples if x.stable]
            there += [x for x in self.diagram.audit.attractors if x.kind == "aperiodic"]
            boxes = (
                np.array([[(ends or x.state)[name] for name in self.states] for ends in (x.min, x.max)])
                for x in there
                if x.parameters["p"] == value
            )
            assert any((np.abs(box - late) < _ON_IT * sizes).all() for box in boxes), (value, start, late)

    def check_that_nothing_warns(self):
        assert not self.diagram.warnings, self.diagram.warnings


def _assert_same(expected, found):
    lost = []
    for kind, numbers in expected:
        same = (x for x in found if x[0] == kind and np.allclose(x[1], numbers, rtol=_SAME, atol=_SAME**2))
        if (match := next(same, None)) is None:
            lost.append((kind, numbers))
        else:
            found.remove(match)
    assert not lost + found, f"Lost {lost}, gained {found}"


def _matters(diagram, point, name):
    """Long cycles, and the doublings of doubled ones, have no curves in a crowded map."""
    branch = diagram.branches[point.branch]
    is_first = point.branch not in diagram.audit.added and "period-doubling" not in {x.reason for x in branch.ends}
    return not point.max or (
        is_first and branch.stable[np.abs(branch.parameters[name] - point.parameters[name]).argmin()]
    )


def _without(points, others):
    return [
        x
        for x in points
        if not any(x[0] == kind and np.isclose(x[1], value, rtol=_ON_A_CURVE) for kind, value in others)
    ]


def _codes(diagram):
    return {notice.code for notice in diagram.warnings}


CHECKS = [name for name in vars(Case) if name.startswith("check_")]
