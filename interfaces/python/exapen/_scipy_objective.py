"""The objective of `scipy.optimize.minimize`, with a count of its calls and a limit on them."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Vector, gives_vector, vector
from ._differences import Differences
from ._errors import Stop, Undefined

# The point that a solve returns is nearly always among the last few with a gradient.
KEPT_GRADIENTS = 3


class Objective:
    """`fun` and `jac`. The calls for differences count, too."""

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        args: tuple[Any, ...],
        differences: Differences,
        limit: int | None,
    ) -> None:
        self._fun, self._jac, self._args = fun, jac, args
        self._differences, self._limit = differences, limit
        self._gradients: deque[tuple[Vector, Vector]] = deque(maxlen=KEPT_GRADIENTS)
        # For `jac=True`, SciPy passes a method of `fun` that calls it anew at any other point.
        self._joint = getattr(jac, "__self__", None) is fun
        self._point = np.empty(0)
        self.calls = 0
        self.exhausted = False

    def value(self, x: Vector) -> object:
        self._count(x)
        return self._fun(x, *self._args)

    def gradient(self, x: Vector) -> Vector:
        if self._joint and not np.array_equal(x, self._point):
            self._count(x)
        if callable(self._jac):
            found = self._jac(x.copy(), *self._args)
        else:
            found = self._differences.jacobian(gives_vector("fun", self.value, 1), x)
        gradient = vector("the result of `jac`", found, len(x)).copy()
        self._gradients.append((x, gradient))
        return gradient

    def final_gradient(self, x: Vector, *, may_call: bool) -> Vector:
        """The gradient at the result, or NaN where it can no longer be had."""
        for point, gradient in self._gradients:
            if np.array_equal(point, x):
                return gradient
        try:
            return self.gradient(x) if may_call else np.full(len(x), np.nan)
        except (Stop, Undefined):
            return np.full(len(x), np.nan)

    def _count(self, x: Vector) -> None:
        if self._limit is not None and self.calls >= self._limit:
            self.exhausted = True
            raise Stop
        self.calls += 1
        if self._joint:
            self._point = x.copy()
