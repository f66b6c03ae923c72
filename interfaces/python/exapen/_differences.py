"""Derivatives for functions that come without any."""

from collections.abc import Callable

import numpy as np

from ._arrays import Vector

# The relative step that balances truncation and rounding in a second-order formula.
STEP = float(np.finfo(float).eps) ** (1 / 3)


def differentiate(
    function: Callable[[Vector], Vector], x: Vector, lower: Vector, upper: Vector
) -> Vector:
    """The dense Jacobian, to second order, from two points per variable within the bounds."""

    def moved(j: int, step: float) -> Vector:
        point = x.copy()
        point[j] = min(max(x[j] + step, lower[j]), upper[j])
        return function(point).copy()

    centre = function(x.copy()).copy()
    jacobian = np.zeros((len(centre), len(x)))
    for j in range(len(x)):
        below, above, h = x[j] - lower[j], upper[j] - x[j], STEP * max(1.0, abs(x[j]))
        if min(below, above) >= h:
            jacobian[:, j] = (moved(j, h) - moved(j, -h)) / (2 * h)
        elif max(below, above) > 0:
            h = min(h, above / 2) if above >= below else -min(h, below / 2)
            jacobian[:, j] = (4 * moved(j, h) - moved(j, 2 * h) - 3 * centre) / (2 * h)
    return jacobian
