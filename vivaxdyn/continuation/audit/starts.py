"""Where the simulations at one value of the parameter start: within the ranges, and with the conserved totals."""

from collections.abc import Callable

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.codegen.kernel import kernel
from vivaxdyn.model.calculus import evaluate
from vivaxdyn.model.expression import TIME, symbol
from vivaxdyn.model.lags.memory import hidden_states
from vivaxdyn.simulation.native.free_run import Start
from vivaxdyn.stability.steady import SteadySystem

# A scattered start moves each state by a normal variate in its logarithm, or in units of its size. The spreads of
# successive starts are these, where zero stands for a spread of each state's own between the next two numbers.
_SPREADS, _NARROWEST, _WIDEST = (2.5, 0.0, 1.0, 0.0), 0.03, 3.0
# A start that breaks a range through a total is drawn back towards its anchor, by halves.
_MOST_HALVINGS = 8
_NEWTON_STEPS = 4
# Pieces of a past that is not constant: at least, and for each period within the lag.
_PIECES, _MOST_PIECES = 24, 2000
# A state below this share of its usual size may be a zero with rounding error.
_ROUNDED_ZERO = 1e-12
# The first step, as a share of the fastest time scale at the start.
_FIRST_STEP = 0.1
# A box is outside a range from the first share of its swing on, and the second of the state's usual size.
_OUTSIDE, _BARELY_OUTSIDE = 1e-3, 1e-5


class Starts:
    """`sizes` are the states' usual magnitudes. The same `seed` gives the same starts."""

    def __init__(self, system: SteadySystem, value: float, sizes: Floats, seed: int) -> None:
        self._system, self._value, self._sizes = system, value, sizes
        self._random, self._seed, self._count = np.random.default_rng(seed), seed, seed
        self._values = {**system.view.values, symbol(system.free[0]): value}
        self.initial = np.array(evaluate(system.view.initial, self._values), dtype=float)
        self.bounds = system.bounds(np.append(self.initial, value))
        hidden = range(system.size - len(hidden_states(system.model)), system.size)
        self._pivots = np.array(sorted({*system.pivots.tolist(), *hidden}), dtype=np.int64)
        # A population takes a lifetime to regain its size, and all that while a season's longer cycles are other ones.
        self._keeps_the_sum = not (system.view.field.autonomous or self._pivots.size or self.bounds[0].any())

    def is_inside(self, box: Floats) -> bool:
        return _is_inside(box, self.bounds, self._sizes)

    def units(self, box: Floats) -> Floats:
        """A population that is present is measured by itself, and any other state by its usual size too."""
        units = np.empty(len(self._sizes))
        _fill_units(box, self.bounds, self._sizes, units)
        return units

    def first_step(self, state: Floats) -> float:
        slopes = self._system.evaluate(np.concatenate([state, [self._value]]))[1]
        slopes[self._system.pivots] = 0.0
        return _FIRST_STEP / (_fastest_rate(slopes, np.abs(state) + self._sizes) or 1.0)

    def own(self) -> Start | None:
        """The model's own. Where totals count those in transit, a history with jumps would be laid too roughly."""
        system = self._system
        is_constant = list(system.view.history) == list(system.view.initial)
        if not system.field.delayed or is_constant or any(law.memory for law in system.laws):
            return self._resting(self.initial, self.initial)

        def past(times: Floats) -> Floats:
            columns = evaluate(system.view.history, {**self._values, TIME: times})
            return np.column_stack(np.broadcast_arrays(times, *columns)[1:])

        return Start(self.initial, past, _PIECES)

    def scattered(self, anchor: Floats, reach: float = 1.0) -> Start | None:
        random, (low, high) = self._random, self.bounds
        self._count, is_first = self._count + 1, self._count == self._seed
        own = _NARROWEST * (_WIDEST / _NARROWEST) ** random.random(len(anchor))
        moves = (_SPREADS[self._count % len(_SPREADS)] or own) * random.standard_normal(len(anchor))
        # The first lies far out in every state, where the outermost attractor has its basin.
        moves = reach * (np.copysign(max(_SPREADS), moves) if is_first else moves)
        # In the odds of the distances to the two ends, of which an open one counts as infinite.
        below, above = (np.where(gap > 0, gap, self._sizes) for gap in (anchor - low, high - anchor))
        odds = np.exp(moves) * below / above
        bounded = np.where(np.isfinite(high), high - above * np.exp(moves), low + below * np.exp(moves))
        bounded = np.where(np.isfinite(high - low), low + (high - low) * odds / (1 + odds), bounded)
        # A state with no range is often a population all the same, so some starts keep its sign.
        kept = np.where(anchor != 0, anchor, self._sizes) * np.exp(moves)
        free = kept if random.random() < 0.5 and not is_first else anchor + moves * (np.abs(anchor) + self._sizes)
        state = np.where(np.isinf(low) & np.isinf(high), free, bounded)
        if self._keeps_the_sum and self._count % len(_SPREADS) and anchor.any():
            state *= anchor.sum() / state.sum()
        return self._resting(state, anchor)

    def direction(self, units: Floats) -> Floats:
        """Every state moves by at least half its unit."""
        shares = self._random.random(len(units)) - 0.5
        return np.asarray(units * (shares + np.copysign(0.5, shares)))

    def beside_equilibrium(self, state: Floats, move: Floats) -> Start | None:
        return self._resting(self._inwards(state, move), state)

    def beside_cycle(self, states: Callable[[Floats], Floats], period: float, move: Floats) -> Start:
        """The past is the cycle's own, and only the present is moved."""
        state = states(np.zeros(1))[0]
        linear = self._system.linearised(np.append(state, self._value))
        move = self._inwards(state, move) - state
        move[linear.pivots] -= linear.weights @ move
        pieces = _PIECES * (1 + linear.lags.max(initial=0.0) / period)
        return Start(state + move, states, int(min(pieces, _MOST_PIECES)))

    def _inwards(self, state: Floats, move: Floats) -> Floats:
        return np.where((state + move < self.bounds[0]) | (state + move > self.bounds[1]), state - move, state + move)

    def _resting(self, state: Floats, anchor: Floats) -> Start | None:
        """A constant past, with each law's pivot set to keep its total, and with the stages of integrals at rest."""
        pivots = self._pivots
        for _ in range(_MOST_HALVINGS):
            point = np.concatenate([state, [self._value]])
            for _ in range(_NEWTON_STEPS if pivots.size else 0):
                gaps, slopes = self._system.evaluate(point)
                if not np.isfinite(block := slopes[np.ix_(pivots, pivots)]).all():
                    return None
                point[pivots] -= np.linalg.lstsq(block, gaps[pivots])[0]
            if all((self.bounds[0] <= point[:-1]) & (point[:-1] <= self.bounds[1])):
                return Start(point[:-1])
            state = (state + anchor) / 2
        return None


@kernel
def _fill_units(box: Floats, bounds: Floats, sizes: Floats, units: Floats) -> None:
    """See `Starts.units`. `box` and `bounds` are 2 by states."""
    for k in range(sizes.size):
        is_population = bounds[0, k] == 0 and box[0, k] > 0 and box[1, k] > _ROUNDED_ZERO * sizes[k]
        units[k] = max(abs(box[0, k]), abs(box[1, k])) + (0.0 if is_population else sizes[k])


@kernel
def _is_inside(box: Floats, bounds: Floats, sizes: Floats) -> bool:
    """See `Starts.is_inside`. `box` and `bounds` are 2 by states."""
    for k in range(sizes.size):
        slack = _OUTSIDE * (box[1, k] - box[0, k]) + _BARELY_OUTSIDE * sizes[k]
        if not (bounds[0, k] - slack <= box[0, k] and box[1, k] <= bounds[1, k] + slack):
            return False
    return True


@kernel
def _fastest_rate(slopes: Floats, units: Floats) -> float:
    """The largest finite |slopes[i, j]|*units[j]/units[i]."""
    fastest = 0.0
    for i in range(units.size):
        for j in range(units.size):
            rate = abs(slopes[i, j]) * units[j] / units[i]
            fastest = rate if fastest < rate < np.inf else fastest
    return fastest
