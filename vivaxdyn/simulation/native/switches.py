"""Rewrites piecewise rates so that they are smooth within a step.

Each comparison, kink and rounding is replaced by a mode, which is held fixed during a step. The stepper watches for
the time at which a mode no longer fits, stops there and changes it (discontinuity locking: Park and Barton 1996,
ACM Transactions on Modeling and Computer Simulation 6, 137).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from vivaxdyn.model.calculus import directional
from vivaxdyn.model.expression import ONE, TIME, ZERO, Expr, apply, fold, number, substitute, symbol
from vivaxdyn.model.field import delayed_values
from vivaxdyn.simulation.native.rounding import EPSILON, rounding_errors

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_SLIDING = number(0.5)
# Outside these arguments, a pulse such as exp(-(t - 100)^2) or a ramp such as tanh(t - 100) is flat to rounding.
_EDGES = {"exp": (-36, 36), "tanh": (-18, 18), "erf": (-6, 6)}


@dataclass(frozen=True)
class Switch:
    """`reading` is what `mode` should be. It can only change where the smooth `level` is zero."""

    mode: Expr
    reading: Expr
    level: Expr

    def can_slide(self, others: Sequence["Switch"]) -> bool:
        """Not if a lag echoes it: the stored past does not hold the mixture of its two sides."""
        if self.reading.op != "sign" or delayed_values([self.level]):
            return False
        own = {self.level, -self.level}
        if self.level.op == "-":
            own.add(self.level.args[1] - self.level.args[0])
        echoes = [other.level for other in others if delayed_values([other.level])]
        return own.isdisjoint(substitute(echoes, {item: item.args[0] for item in delayed_values(echoes)}))


class Locking:
    """`rates` are the given ones in terms of the modes of `switches`."""

    def __init__(self, rates: Sequence[Expr], arguments: Sequence[Expr]) -> None:
        self.switches: list[Switch] = []
        self._modes: dict[tuple[Expr, ...], Expr] = {}
        self._on_states = set(arguments)
        self._varying = {TIME, *arguments}
        self.rates = fold(rates, self._visit, into_delays=False)

    def _visit(self, item: Expr, args: list[Expr]) -> Expr:
        if not args:
            return item
        return self._locked(item.op, args) if self._varying.intersection(args) else apply(item.op, *args)

    def _locked(self, op: str, args: list[Expr]) -> Expr:
        first, last = args[0], args[-1]
        if op in _COMPARISONS:
            return apply(op, self._side(first, last), ZERO)
        if op in ("sign", "heaviside"):
            return apply(op, self._side(first, ZERO))
        if op == "abs":
            return self._smooth("if", apply("<", self._side(first, ZERO), ZERO), self._smooth("neg", first), first)
        if op in ("min", "max"):
            side = self._side(first, last)
            low, high = (first, last) if op == "min" else (last, first)
            # The mode is NaN if either side is, and then so is the result.
            return self._smooth("if", apply("<=", side, 0), low, self._smooth("if", apply(">", side, 0), high, side))
        if op == "floor":
            return self._whole_part(first)
        if op == "ceil":
            return -self._whole_part(self._smooth("neg", first))
        if op == "mod":
            return self._smooth("-", first, self._smooth("*", last, self._whole_part(self._smooth("/", first, last))))
        if first not in self._on_states:
            # A mode that nothing uses still stops the steps, which could pass over a smooth but brief pulse.
            for edge in _EDGES.get(op, ()):
                self._side(first, number(edge))
        return self._smooth(op, *args)

    def _smooth(self, op: str, *args: Expr) -> Expr:
        result = apply(op, *args)
        for kind in (self._varying, self._on_states):
            if result.args and kind.intersection(args):
                kind.add(result)
        return result

    def _side(self, left: Expr, right: Expr) -> Expr:
        """The sign of left - right."""
        if (right, left) in self._modes:
            return -self._modes[right, left]
        if (left, right) not in self._modes:
            mode = self._modes[left, right] = symbol(f"#mode{len(self.switches)}")
            self.switches.append(Switch(mode, apply("sign", left - right), left - right))
        return self._modes[left, right]

    def _whole_part(self, x: Expr) -> Expr:
        if (x,) not in self._modes:
            mode = self._modes[x,] = symbol(f"#mode{len(self.switches)}")
            self.switches.append(Switch(mode, apply("floor", x), (x - mode) * (mode + 1 - x)))
        return self._modes[x,]

    def allow_sliding(self, states: Sequence[Expr], chosen: Sequence[int]) -> None:
        """Give these switches a further mode, for when the flow on both sides points at their threshold.

        The solution then stays on the threshold, with the mixture of the two flows that is tangent to it (Filippov
        1988, Differential Equations with Discontinuous Righthand Sides, section 4).
        """
        size = len(states)
        # After the rates come the speeds of each level on its two sides, which later switches mix as well.
        flows = list(self.rates)
        for index in chosen:
            switch = self.switches[index]
            below, above = (substitute(flows, {switch.mode: side}) for side in (-ONE, ONE))
            rise, fall = (
                directional([switch.level], {TIME: ONE, **dict(zip(states, side[:size], strict=True))})[0]
                for side in (below, above)
            )
            share, slides = rise / (rise - fall), apply("==", switch.mode, _SLIDING)
            mixed = (low + share * (high - low) for low, high in zip(below, above, strict=True))
            flows = [*(apply("if", slides, *pair) for pair in zip(mixed, flows, strict=True)), rise, fall]
        self.rates = flows[:size]
        for index, rise, fall in zip(chosen, flows[size::2], flows[size + 1 :: 2], strict=True):
            self.switches[index] = _sliding(self.switches[index], rise, fall, states)


def _sliding(switch: Switch, rise: Expr, fall: Expr, states: Sequence[Expr]) -> Switch:
    blur = rounding_errors([switch.level], states, {})[0] + EPSILON * TIME * (rise - fall)
    is_near = apply("<=", apply("abs", switch.level), 1e6 * blur)
    attracts = apply("and", apply(">", rise, 0), apply("<", fall, 0))
    holds = apply("and", apply("!=", switch.reading, switch.mode), apply("and", is_near, attracts))
    level = apply("if", apply("==", switch.mode, _SLIDING), rise * fall, switch.level)
    return replace(switch, reading=apply("if", holds, _SLIDING, switch.reading), level=level)
