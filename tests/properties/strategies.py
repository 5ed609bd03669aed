"""Draws catalogue models at other values, and whole compartment models at random."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from hypothesis import strategies as st

import vivaxdyn as vd

AUTONOMOUS = (
    "vector-delay",
    "vector-delay-approximate",
    "vector-delay-conserving",
    "relapse",
    "two-species",
    "flooding",
    "hypnozoite",
    "hypnozoite-g6pd",
)
_SHARES = {"alpha", "m", "m1", "m2", "p", "sigma", "B1"}

load = cache(vd.load)


def between(low, high):
    """Evenly on a logarithmic scale."""
    return st.integers(0, 1000).map(lambda step: low * (high / low) ** (step / 1000))


@st.composite
def catalogue_models(draw, names=AUTONOMOUS):
    """Each share is anywhere in (0, 1), and every other parameter within a factor of 3 of the paper's."""
    model = load(draw(st.sampled_from(names)))
    return model.with_values(
        {
            name: draw(between(0.02, 0.98)) if name in _SHARES else value * draw(between(1 / 3, 3))
            for name, value in model.parameters.items()
        }
    )


def transmission_parameter(model):
    return next(name for name in ("b", "gamma_h", "a", "alpha") if name in model.parameters)


@dataclass(frozen=True)
class Compartments:
    """Hosts S, I0, I1, ..., R, who number N; with a vector, also mosquitoes U, W, V, who number M.

    `moves` maps (source, target) to a rate per head. `infectivity` weighs the stages, and `lag` is the time in W.
    """

    moves: dict
    infectivity: tuple
    values: dict
    has_births: bool
    has_vector: bool
    lag: float
    as_flows: bool

    @property
    def stages(self):
        return [f"I{k}" for k in range(len(self.infectivity))]

    @property
    def populations(self):
        return {"N": ["S", *self.stages, "R"]} | ({"M": ["U", "W", "V"]} if self.has_vector else {})

    @property
    def flows(self):
        pressure = " + ".join(f"{weight}*{stage}" for weight, stage in zip(self.infectivity, self.stages, strict=True))
        flows = {(source, target): f"r_{source}_{target}*{source}" for source, target in self.moves}
        flows["S", "I0"] = "b*S*V/N" if self.has_vector else f"b*S*({pressure})/N"
        if self.has_births:
            flows |= {("", "S"): "mu*N"} | {(state, ""): f"mu*{state}" for state in self.populations["N"]}
        if self.has_vector:
            flows |= {("", "U"): "g*M"} | {(state, ""): f"g*{state}" for state in self.populations["M"]}
            flows["U", "W"] = f"c*U*({pressure})/N"
            flows["W", "V"] = f"delay(c*U*({pressure})/N, tau)*exp(-g*tau)"
        return flows

    def model(self, leak=None):
        """`leak` names a flow of which only nine tenths arrive."""
        equations = {state: "0" for members in self.populations.values() for state in members}
        flows = {}
        for (source, target), rate in self.flows.items():
            if self.as_flows and (source, target) != leak:
                flows[f"{source} -> {target}"] = rate
                continue
            for state, sign in ((source, " - "), (target, " + 0.9*" if (source, target) == leak else " + ")):
                if state:
                    equations[state] += sign + rate
        start = {"S": "0.9*N", "I0": "0.1*N", "U": "M"}
        mosquitoes = ["W", "V"] * self.has_vector
        return vd.Model(
            parameters={**self.values, "tau": self.lag} | {f"r_{a}_{b}": rate for (a, b), rate in self.moves.items()},
            states={state: start.get(state, 0) for state in equations},
            equations=equations,
            flows=flows,
            history={"I0": 0},
            epidemic={"infected": self.stages + mosquitoes, "vector": mosquitoes},
        )

    def host_to_host(self):
        """From the time that a case spends in each stage."""
        values, index = self.values, {stage: k for k, stage in enumerate(self.stages)}
        exits = values["mu"] * self.has_births * np.eye(len(index))
        for (source, target), rate in self.moves.items():
            if source in index:
                exits[index[source], index[source]] += rate
                if target in index:
                    exits[index[target], index[source]] -= rate
        direct = values["b"] * np.linalg.inv(exits)[:, 0] @ self.infectivity
        if not self.has_vector:
            return direct
        return direct * values["c"] * values["M"] / values["N"] * math.exp(-values["g"] * self.lag) / values["g"]

    def rescaled(self, time=1.0, size=1.0):
        """In a time unit that is `time` times as long, and with populations `size` times as large."""
        values = {name: value * (size if name in "NM" else time) for name, value in self.values.items()}
        moves = {move: rate * time for move, rate in self.moves.items()}
        return replace(self, values=values, moves=moves, lag=self.lag / time)


@st.composite
def compartments(draw):
    """A chain of stages that ends in recovery and loss of immunity, with relapses and short cuts at random."""
    stages = [f"I{k}" for k in range(draw(st.integers(1, 4)))]
    chain = list(zip([*stages, "R"], [*stages[1:], "R", "S"], strict=True))
    others = [(source, target) for source in stages for target in ("S", "R", *stages) if source != target]
    moves = dict.fromkeys(chain + draw(st.lists(st.sampled_from(others), max_size=4)))
    size = draw(between(1, 1e6))
    rates = {"b": between(0.01, 2), "c": between(0.02, 1), "g": between(0.02, 0.3), "mu": between(1e-4, 1e-2)}
    design = Compartments(
        moves={move: draw(between(0.01, 1)) for move in moves},
        infectivity=(*(draw(st.sampled_from([0, 0.25, 1])) for _ in stages[1:]), 1),
        values={name: draw(rate) for name, rate in rates.items()} | {"N": size, "M": size * draw(between(0.3, 10))},
        has_births=draw(st.booleans()),
        has_vector=draw(st.booleans()),
        lag=draw(between(0.5, 15)),
        as_flows=draw(st.booleans()),
    )
    # Both sides of the threshold should be common.
    design.values["b"] *= draw(st.one_of(between(1.05, 10), between(0.1, 0.95))) / design.host_to_host()
    return design
