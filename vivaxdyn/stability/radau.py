"""Polynomials on [0, 1], held by their values at 0 and at the Radau points, the last of which is 1.

Collocation at these points is the Radau IIA method (Hairer and Wanner 1996, Solving Ordinary Differential Equations
II, IV.5). It damps stiff components, where Gauss points would turn them into spurious slow ones.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from vivaxdyn.arrays import Floats


@dataclass(frozen=True)
class RadauRule:
    """`derivative` maps values at the nodes to slopes there; `quadrature` weighs all nodes but the first."""

    nodes: Floats
    barycentric: Floats
    derivative: Floats
    quadrature: Floats


@cache
def radau_rule(degree: int) -> RadauRule:
    """Barycentric formulas from Berrut and Trefethen 2004, SIAM Review 46, 501."""
    series = np.zeros(degree + 1)
    series[-2:] = -1, 1
    points = np.sort(legendre.legroots(series).real)
    points -= legendre.legval(points, series) / legendre.legval(points, legendre.legder(series))
    points[-1] = 1
    nodes = np.concatenate([[0], (points + 1) / 2])
    gaps = nodes[:, None] - nodes + np.eye(degree + 1)
    barycentric = 1 / gaps.prod(axis=1)
    derivative = barycentric / barycentric[:, None] / gaps
    derivative -= np.diag(derivative.sum(axis=1))
    quadrature = (1 + points) / (2 * (degree * legendre.legval(points, np.eye(degree)[-1])) ** 2)
    return RadauRule(nodes, barycentric, derivative, quadrature)
