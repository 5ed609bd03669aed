"""Finds the equilibria at each point of a sweep, at a small share of the cost of a full search.

A few fixed points of the sweep, the anchors, get the full search. Any other point starts from its nearest anchors'
equilibria and from scattered copies of them, and gets a search of its own unless that finds just as many as each of
those anchors has. So the answer at a point depends on that point and on the anchors, and on nothing computed before.
"""

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.stability.newton import FAILED, PER_CAPITA, PLAIN, SINGULAR, solve_from_starts
from vivaxdyn.stability.search import Found, find_equilibria
from vivaxdyn.stability.steady import SteadySystem

_ANCHORS = 32
_NEIGHBOURS = 3
_SCATTERED_STARTS = 6


def anchors_of(points: Floats) -> Floats:
    """None for a small sweep, which can afford the full search everywhere."""
    if len(points) <= 4 * _ANCHORS:
        return points[:0]
    shares = np.random.default_rng(0).random(4096)
    candidates = points[np.concatenate([[0, len(points) - 1], (shares * len(points)).astype(int)])]
    # Each next anchor is the candidate farthest from those before, by rank so that log scales are covered evenly.
    ranks = np.transpose([np.searchsorted(np.sort(column), column) for column in candidates.T])
    chosen, distances = [0], np.full(len(candidates), np.inf)
    while len(chosen) < _ANCHORS:
        distances = np.minimum(distances, ((ranks - ranks[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(distances.argmax()))
    return candidates[chosen]


class Tracker:
    def __init__(self, system: SteadySystem, anchors: Floats) -> None:
        self._system, self._anchors = system, anchors
        self._searched: dict[int, Floats] = {}
        self._prepared: dict[tuple[int, ...], tuple[Floats, int]] = {}
        self._weights = 1 / (np.ptp(anchors, axis=0) + 1e-100) ** 2 if len(anchors) else np.empty(0)

    def equilibria(self, values: Floats) -> Found:
        system = self._system
        if not len(self._anchors):
            return find_equilibria(system, values)
        nearest = np.argsort((self._anchors - values) ** 2 @ self._weights)[:_NEIGHBOURS]
        starts, expected = self._starts(tuple(nearest.tolist()))
        points, is_singular = self._solved(starts, values)
        if len(points) == expected and not is_singular:
            return Found(points, False, False)
        found = find_equilibria(system, values, thorough=False)
        return Found(self._distinct(np.vstack([found.points, points])), found.has_continuum, found.is_cut_short)

    def _starts(self, nearest: tuple[int, ...]) -> tuple[Floats, int]:
        """The starts, and how many equilibria each of these anchors has: -1 if they differ or have none."""
        if nearest not in self._prepared:
            known = [self._at_anchor(index) for index in nearest]
            counts = {len(points) for points in known}
            roots, size = np.vstack(known), self._system.size
            random = np.random.default_rng(nearest)
            scattered = roots[:0]
            if len(roots):
                # The last factor leaves some states alone, so that the starts include lesser epidemics.
                shape = (_SCATTERED_STARTS, size)
                scattered = np.tile(roots[np.abs(roots[:, :size]).argmax(axis=0), range(size)], (shape[0], 1))
                scattered *= 10 ** (-4 * random.random((shape[0], 1)) * (random.random(shape) < 0.7))
                scattered = np.hstack([scattered, np.tile(roots[0, size:], (shape[0], 1))])
            if len(self._prepared) > 4096:
                self._prepared = {}
            prepared = np.vstack([roots, scattered]), (max(counts) or -1) if len(counts) == 1 else -1
            self._prepared[nearest] = prepared
            return prepared
        return self._prepared[nearest]

    def _at_anchor(self, index: int) -> Floats:
        if index not in self._searched:
            self._searched[index] = find_equilibria(self._system, self._anchors[index]).points
        return self._searched[index]

    def _solved(self, starts: Floats, values: Floats) -> tuple[Floats, bool]:
        """The distinct regular equilibria that the starts lead to, and whether any led to a singular one."""
        system, size, points = self._system, self._system.size, starts.copy()
        if not len(points):
            return points, False
        points[:, size:] = values
        limits = np.vstack([system.bounds(points[0]), system.typical])
        points[:, :size] = points[:, :size].clip(limits[0], limits[1])
        on_edge = (points[:, :size] == 0).astype(float)
        methods, outcomes = np.where(on_edge.any(axis=1), PLAIN, PER_CAPITA), np.empty(len(points), dtype=np.int64)
        function = system.function
        work = (np.empty(function.size), np.empty((size, size)), np.empty((3, size)), np.empty(size, dtype=np.int64))
        solve_from_starts(
            function.address, system.parameters, points, on_edge, methods, limits, points[:0], 0.0, outcomes, *work
        )
        return self._distinct(points[(outcomes != FAILED) & (outcomes != SINGULAR)]), SINGULAR in outcomes

    def _distinct(self, points: Floats) -> Floats:
        states = points[:, : self._system.size]
        is_same = (np.abs(states - states[:, None]) <= 1e-7 * np.abs(states) + 1e-10 * self._system.typical).all(axis=2)
        return points[is_same.argmax(axis=0) == np.arange(len(points))] if len(points) else points
