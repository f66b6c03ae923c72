"""The nonsmooth term r, which `method="prox-gradient"` takes."""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Vector, reals, spread, vector
from ._errors import InvalidInput
from ._native import ReadyRegularizer


@dataclass(frozen=True, kw_only=True)
class Regularizer:
    """A convex function of your own."""

    value: Callable[[Vector], SupportsFloat]
    """r(x), which is infinite outside its domain."""
    prox: Callable[[Vector, Vector], ArrayLike]
    """(v, steps) -> the u that minimizes r(u) + sum((u - v)**2 / (2 * steps))."""
    prox_derivative: Callable[[Vector, Vector], ArrayLike] | None = None
    """(v, steps) -> du_i/dv_i, or an estimate in [0, 1]. It affects only the speed."""
    separable: bool = False
    """Whether r is a sum of functions of one variable each. Only then can x have bounds."""


def l1_norm(weight: ArrayLike, indices: Iterable[int] | None = None) -> ReadyRegularizer:
    """sum(weight * abs(x[indices])), for one weight or one per entry. By default, all of x."""
    weights = reals("the weight", weight)
    if indices is None and weights.ndim == 0:
        return _native.l1_norm(float(weights))
    on = _indices(range(weights.size) if indices is None else indices)
    each = spread("the weight", weights, len(on)).tolist()
    return _native.l1_norm(list(zip(on, each, strict=True)))


def elastic_net(l1: float, l2: float, indices: Iterable[int] | None = None) -> ReadyRegularizer:
    """sum(l1 * abs(u) + l2 / 2 * u**2), for u = x[indices]. By default, all of x."""
    return _native.elastic_net(l1, l2, None if indices is None else _indices(indices))


def group_norm(groups: Iterable[tuple[Iterable[int], float]]) -> ReadyRegularizer:
    """The sum of weight * norm(x[indices]) over disjoint groups (indices, weight)."""
    return _native.group_norm([(_indices(indices), weight) for indices, weight in groups])


def box_indicator(lower: ArrayLike, upper: ArrayLike) -> ReadyRegularizer:
    """0 for lower <= x <= upper, and infinite elsewhere. Each side has an entry per variable."""
    return _native.box_indicator(vector("lower", lower), vector("upper", upper))


def _indices(indices: Iterable[int]) -> list[int]:
    result = []
    for index in indices:
        if isinstance(index, bool | np.bool_) or index < 0:
            raise InvalidInput(f"an index must be a whole number from 0 up, not {index}")
        result.append(operator.index(index))
    return result
