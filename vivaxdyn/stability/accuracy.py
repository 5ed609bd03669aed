"""How well floating point determines an equilibrium."""

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.stability.steady import SteadySystem

_EPSILON = float(np.finfo(float).eps)


def accuracy(system: SteadySystem, point: Floats) -> tuple[Floats, bool]:
    """Each state's absolute error, and whether the Jacobian is singular within that error, as at a multiple root.

    This is the componentwise bound of Skeel 1979, J. ACM 26, 494. The rounding error of the residual is measured, by
    second differences too short to feel any curvature (Moré and Wild 2011, SIAM J. Sci. Comput. 33, 1292).
    """
    size = system.size

    def shifted(shift: Floats) -> tuple[Floats, Floats]:
        residual, slopes = system.evaluate(np.concatenate([point[:size] + shift, point[size:]]))
        return residual, np.nan_to_num(slopes[:, :size], posinf=1e100, neginf=-1e100)

    states = point[:size]
    residual, slopes = shifted(0 * states)
    noise = np.abs(np.diff([shifted(k * 7.37e-9 * states)[0] for k in range(-6, 7)], 2, axis=0)).max(axis=0)
    uncertainty = np.abs(residual) + np.nan_to_num(noise) + _EPSILON * np.abs(slopes) @ np.abs(states)
    # Even at a triple root, a third of the digits can be trusted.
    most = 30 * _EPSILON ** (1 / 3) * (np.abs(states) + 1e-3 * system.typical)
    try:
        inverse = np.linalg.inv(slopes)
    except np.linalg.LinAlgError:
        return _EPSILON**0.5 * np.abs(states), True
    errors = np.minimum(np.abs(inverse) @ uncertainty, most)
    shift = 4 * errors * np.sign(inverse[:, (np.abs(inverse) * uncertainty).max(axis=0).argmax()])
    is_multiple = any(abs(np.trace(inverse @ (shifted(side * shift)[1] - slopes))) > 0.5 for side in (-1, 1))
    return np.minimum(errors * (1 + 2 * is_multiple), most), is_multiple
