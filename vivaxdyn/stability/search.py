"""Looks for all the equilibria within the states' ranges, with no guess from the user.

Starts cover the ranges on linear and logarithmic scales, and the invariant faces where some states are zero. Rounds of
starts go on until two in a row bring nothing new. The starts are fixed, so the result is repeatable.
"""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from vivaxdyn.arrays import Booleans, Floats, Integers
from vivaxdyn.codegen.batches import evaluate_rows
from vivaxdyn.model.expression import ZERO
from vivaxdyn.stability.accuracy import ERRORS_APART, accuracy
from vivaxdyn.stability.continuum import Continuum, continuum_without
from vivaxdyn.stability.newton import (
    DEFLATED,
    FAILED,
    PER_CAPITA,
    PLAIN,
    REGULAR,
    SINGULAR,
    TRANSIENT,
    solve_from_starts,
    work_arrays,
)
from vivaxdyn.stability.steady import SteadySystem

MOST_EQUILIBRIA = 200
_MOST_ROUNDS = 40
#: So many singular equilibria may be bifurcation points, and more lie on a continuum. Many that seem regular may too.
_FEW, _MANY = 4, 20
#: A round's work, as its starts times the cube of the states, and its fewest and most starts.
_THOROUGH_ROUND, _QUICK_ROUND = (2e7, 16, 192), (5e6, 6, 48)
#: A singular root is false if its residual is above this share of the rates' ordinary terms.
_FALSE_RESIDUAL = 1e-6
#: It is false too if a rate has no slope while a state is this many times its typical size: that is underflow.
_FAR_OUT = 100.0
#: From this multiple on, a state could make up for what is left of a switch whose exponent has been bounded.
_BEYOND_A_SWITCH = 1e60
#: Condition numbers from which a root is as good as singular: one that far out, and one beside a continuum.
_ILL_CONDITIONED, _SLIDING = 1e13, 1e8
# Distances between two roots, as a share of a state and one of its typical size. Within the first they are the same,
# and within the second their errors decide.
_SAME, _SAME_NEAR_ZERO = 1e-7, 1e-10
_CLOSE, _CLOSE_NEAR_ZERO = 1e-3, 1e-6


@dataclass(frozen=True)
class Found:
    """One point in each row. Of a continuum of equilibria, only one is kept.

    `continua` has, for each of the last points, the system in which that point is regular. A continuum that has no such
    system makes it `is_singular`, and the point nearest the initial state stands for it.
    """

    points: Floats
    has_continuum: bool
    is_cut_short: bool
    continua: tuple[Continuum, ...] = ()
    is_singular: bool = False

    def with_systems(self, system: SteadySystem) -> list[tuple[SteadySystem, Floats]]:
        """Each point after its own system, given the one that was searched."""
        return list(
            zip([*[system] * (len(self.points) - len(self.continua)), *self.continua], self.points, strict=True)
        )


def find_equilibria(system: SteadySystem, values: Floats | tuple[float, ...] = (), *, thorough: bool = True) -> Found:
    """At these values of the system's free parameters. One quiet round is enough when not `thorough`."""
    initial = np.concatenate([list(system.model.states.values()), values])
    limits = np.concatenate([system.bounds(initial), [system.typical]])
    roots = degenerate = np.empty((0, len(initial)))
    quiet, continuum = 0, None
    for round_ in range(_MOST_ROUNDS):
        points, on_edge, methods = _starts(system, initial, limits, roots, round_, _batch(system.size, thorough))
        outcomes = _solve(system, points, on_edge, methods, limits, roots, 0.0)
        degenerate = np.concatenate([degenerate, points[outcomes == SINGULAR]])
        grown = np.concatenate([roots, points[outcomes == REGULAR]])
        grown = _distinct(grown if continuum is None else _off(continuum, grown), system.typical)
        if continuum is None and len(grown) + len(degenerate) > _FEW:
            continuum = _continuum_among(system, np.concatenate([grown, _distinct(degenerate, system.typical)]))
            grown = grown if continuum is None else _off(continuum, grown)
        if len(grown) > (_FEW if len(degenerate) > _FEW else _MANY):
            # Rounding error makes much of a continuum look regular.
            is_loose = np.array([can_slide(system, point) for point in grown])
            grown, degenerate = grown[~is_loose], np.concatenate([degenerate, grown[is_loose]])
        grown = _merged(system, grown) if len(grown) > len(roots) else grown
        quiet, roots = (quiet + 1) * (len(grown) <= len(roots)), grown
        if quiet > thorough or len(roots) >= MOST_EQUILIBRIA:
            break
    degenerate = _merged(system, _distinct(_off(continuum, degenerate) if continuum else degenerate, system.typical))
    is_singular, is_cut_short = len(degenerate) > _FEW, quiet <= thorough
    if len(degenerate):
        roots = np.concatenate([degenerate[:1] if is_singular else degenerate, roots])
        roots = _merged(system, _distinct(roots, system.typical))
    if continuum is None:
        return Found(roots, is_singular, is_cut_short, (), is_singular)
    inner = find_equilibria(continuum, values, thorough=thorough)
    continua = (continuum,) * (len(inner.points) - len(inner.continua)) + inner.continua
    points = np.concatenate([roots, inner.points])
    return Found(points, True, is_cut_short or inner.is_cut_short, continua, is_singular or inner.is_singular)


def _continuum_among(system: SteadySystem, points: Floats) -> Continuum | None:
    """Try the states that many of these equilibria lack. Others are zero only at a continuum's ends."""
    patterns = points[:, : system.size] == 0
    patterns[:, [law.pivot for law in system.laws if law.weights.count(ZERO) == system.size - 1 and not law.memory]] = (
        False
    )
    counts = Counter(map(tuple, patterns.tolist()))
    for pattern in sorted(counts, key=sum):
        infected = tuple(is_zero and k in system.view.infected for k, is_zero in enumerate(pattern))
        is_many = np.count_nonzero(patterns[:, pattern].all(axis=1)) > _FEW and counts[pattern] > 1
        if is_many and (continuum := continuum_without(system, infected) or continuum_without(system, pattern)):
            return continuum
    return None


def _off(continuum: Continuum, points: Floats) -> Floats:
    return points[[not continuum.holds(point) for point in points]]


def find_roaming(system: SteadySystem, values: Floats, low: float, high: float) -> Floats:
    """Equilibria with the first free parameter left free in [low, high], which finds loops too small for any grid."""
    initial = np.concatenate([list(system.model.states.values()), values])
    limits = np.concatenate([system.bounds(initial), [system.typical]])
    nothing = np.empty((0, len(initial)))
    points, on_edge, methods = _starts(system, initial, limits, nothing, 0, 2 * _batch(system.size, True))
    points[:, system.size] = np.linspace(low, high, len(points))
    outcomes = _solve(system, points, on_edge, methods, limits, nothing, high - low)
    reached = points[:, system.size]
    return np.compress((outcomes == REGULAR) & (low <= reached) & (reached <= high), points, axis=0)


def _batch(size: int, thorough: bool) -> int:
    work, fewest, most = _THOROUGH_ROUND if thorough else _QUICK_ROUND
    return int(min(max(work / size**3, fewest), most))


def _solve(
    system: SteadySystem, points: Floats, on_edge: Floats, methods: Integers, limits: Floats, known: Floats, roam: float
) -> Integers:
    size, function = system.size, system.function
    outcomes = np.empty(len(points), dtype=np.int64)
    work = work_arrays(function.size, system.places)
    solve = partial(solve_from_starts, function.address, system.parameters, points)
    solve(on_edge, methods, limits, known, roam, outcomes, *work)
    if system.angles:
        # A root many turns away has lost digits, which a further solve restores.
        points[:] = system.angles.wrapped(points)
        solve((points[:, :size] == 0).astype(float), np.full_like(methods, PLAIN), limits, known, 0.0, outcomes, *work)
        points[:] = system.angles.wrapped(points)
    is_far_out = np.logical_or.reduce(np.abs(points[:, :size]) > _FAR_OUT * system.typical, axis=1)
    suspects = ((outcomes == SINGULAR) | ((outcomes == REGULAR) & is_far_out)).nonzero()[0]
    if suspects.size:
        is_regular = outcomes[suspects] == REGULAR
        outcomes[suspects[_are_false(system, points[suspects], is_regular, is_far_out[suspects])]] = FAILED
    return outcomes


def _are_false(system: SteadySystem, points: Floats, is_regular: Booleans, is_far_out: Booleans) -> Booleans:
    """Where the terms are astronomically large, their rounding error can hide any residual."""
    size = system.size
    rates, slopes = system.evaluate(np.append(system.generic_point()[:size], points[0, size:]))
    ordinary = np.abs(rates) + np.abs(slopes[:, :size]) @ system.typical
    rows = evaluate_rows(system.function, 0.0, points, system.parameters)
    tables = rows[:, size:].reshape(len(rows), size, -1)[:, :, :size]
    is_false = np.logical_or.reduce(np.abs(rows[:, :size]) > _FALSE_RESIDUAL * ordinary, axis=1)
    for k in (is_false & is_regular).nonzero()[0]:
        is_false[k] = _is_undetermined(tables[k], np.abs(points[k, :size]) + system.typical)
    is_false |= np.logical_or.reduce(np.abs(points[:, :size]) > _BEYOND_A_SWITCH * system.typical, axis=1)
    return np.asarray(is_false | (is_far_out & ~is_regular & ~np.logical_and.reduce(tables.any(axis=2), axis=1)))


def can_slide(system: SteadySystem, point: Floats) -> bool:
    """Whether an equilibrium is singular even with its absent states held at zero."""
    present = np.flatnonzero(point[: system.size])
    slopes = system.evaluate(point)[1][np.ix_(present, present)]
    return bool(present.size) and _is_undetermined(slopes, np.abs(point[present]) + system.typical[present], _SLIDING)


def _is_undetermined(slopes: Floats, sizes: Floats, condition: float = _ILL_CONDITIONED) -> bool:
    """Whether the Jacobian is singular but for rounding error, by Skeel's condition number."""
    scaled = slopes * sizes
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    try:
        return not (np.abs(np.linalg.inv(scaled)) @ np.abs(scaled)).max() < condition
    except np.linalg.LinAlgError:
        return True


def _starts(
    system: SteadySystem, initial: Floats, limits: Floats, known: Floats, round_: int, count: int
) -> tuple[Floats, Floats, Integers]:
    size = system.size
    low, high, _ = limits
    share, _, sign, _ = _unit_starts(size, round_, count)
    states, on_edge, methods = _scattered(limits.tobytes(), round_, count)
    states, on_edge, methods = states.copy(), on_edge.copy(), methods.copy()
    if round_ == 0:
        states[:4], on_edge[:4] = initial[:size].clip(low, high), False
        on_edge[:2, system.view.infected] = low[system.view.infected] <= 0
    elif len(known):
        # Saddles lie between the known roots, and twins close beside them.
        rows = np.arange(count // 3)
        first, second = known[rows % len(known), :size], known[(rows // len(known) + rows + round_) % len(known), :size]
        between = first + share[rows, :1] * (second - first)
        states[rows] = (between * (1 + sign[rows] * share[rows[::-1]] / 4)).clip(low, high)
        methods[rows[::2]], on_edge[rows] = DEFLATED, False
        # Others lie on the neighbouring faces, where one state more or one fewer is present.
        near, toggled = rows + len(rows), (rows // len(known) + round_ * (len(rows) // len(known) + 1)) % size
        states[near], on_edge[near], methods[near] = np.where(first == 0, states[near], first), first == 0, PER_CAPITA
        on_edge[near, toggled] = ~on_edge[near, toggled] & (low[toggled] == 0)
    points = np.empty((count, len(initial)))
    points[:, :size], points[:, size:] = states, initial[size:]
    return points, on_edge.astype(float), methods


@lru_cache(maxsize=16)
def _scattered(limits: bytes, round_: int, count: int) -> tuple[Floats, Booleans, Integers]:
    """The states, those to try at zero, and the methods. As a rule they serve every value of a parameter."""
    low, high, typical = np.frombuffer(limits).reshape(3, -1)
    share, spread, sign, is_zeroed = _unit_starts(len(low), round_, count)
    # Small states are often fractions of the largest, so half the starts take their scale from it.
    offsets = spread * np.where(np.arange(count)[:, None] % 2, typical, typical.max())
    with np.errstate(invalid="ignore"):
        states = np.where(np.isfinite(low), low + offsets, np.where(np.isfinite(high), high - offsets, sign * offsets))
        states = np.where(np.isfinite(high - low), low + share * (high - low), states)
    methods = np.resize([PER_CAPITA, TRANSIENT, PLAIN, PER_CAPITA, DEFLATED], count)
    return states, is_zeroed & (low <= 0) & (high >= 0), methods


@lru_cache(maxsize=16)
def _unit_starts(size: int, round_: int, count: int) -> tuple[Floats, Floats, Floats, Booleans]:
    """Shares of a closed range, multiples of a typical value, signs, and the states to try at zero.

    Shares are even, or spread over seven decades, or just below one. Multiples are even up to 4, or spread over three
    decades, or over twelve. Half the starts have some states at zero.
    """
    random = np.random.default_rng(round_)
    own, common = random.random((count, size)), random.random((count, 1))
    # With many states, independent draws never make them all large or all small together.
    level = np.where(random.random((count, 1)) < 0.5, own, 0.8 * common + 0.2 * own)
    style = random.random((count, 1))
    share = np.where(style < 0.5, level, 10 ** (-7 * level))
    share = np.where((style > 0.8) & (random.random((count, size)) < 0.3), 1 - share / 2, share)
    spread = np.where(style < 0.3, 4 * level, np.where(style < 0.6, 10 ** (3 * level - 1.5), 10 ** (12 * level - 7)))
    is_zeroed = random.random((count, size)) < random.choice([0, 0, 0, 0.3, 0.6, 0.9], (count, 1))
    return share, spread, random.choice([-1.0, 1.0], (count, size)), is_zeroed


def _distinct(points: Floats, typical: Floats) -> Floats:
    kept: list[Floats] = []
    while len(points) and len(kept) < MOST_EQUILIBRIA:
        kept.append(points[0])
        states = points[:, : len(typical)]
        points = points[
            (np.abs(states - states[0]) > _SAME * np.abs(states[0]) + _SAME_NEAR_ZERO * typical).any(axis=1)
        ]
    return np.array(kept).reshape(-1, points.shape[1])


def _merged(system: SteadySystem, points: Floats) -> Floats:
    """Rounding error spreads a multiple root into a cluster, of which the first stays."""
    states, is_kept = points[:, : system.size], np.ones(len(points), dtype=bool)
    for index in range(1, len(points)):
        gaps = np.abs(states[:index][is_kept[:index]] - states[index])
        near = gaps[(gaps < _CLOSE * np.abs(states[index]) + _CLOSE_NEAR_ZERO * system.typical).all(axis=1)]
        if near.size:
            reach = ERRORS_APART * accuracy(system, points[index])[0] + _SAME_NEAR_ZERO * system.typical
            is_kept[index] = not (near <= reach).all(axis=1).any()
    return points[is_kept]
