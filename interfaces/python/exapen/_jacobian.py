"""The Jacobian at the last point of linearization, whichever way the problem gives it."""

from typing import TYPE_CHECKING

import numpy as np

from ._arrays import Matrix, Vector, is_function, is_sparse, matrix
from ._patterns import CompressedRows, GivenPattern, GrowingPattern

if TYPE_CHECKING:
    from ._problem import Problem


class Jacobian:
    """Products, and the entries of a sparse matrix unless the problem has `jacobian_values`."""

    def __init__(self, problem: "Problem", m: int, n: int, given: GivenPattern | None) -> None:
        self._problem, self._shape, self._x = problem, (m, n), np.empty(0)
        self._pattern = GrowingPattern((m, n), given)
        constant = problem.jacobian is not None and not is_function(problem.jacobian)
        self._hold(
            problem.jacobian if constant else np.empty((0, n)), self._shape if constant else (0, n)
        )

    def _hold(self, value: Matrix, shape: tuple[int, int]) -> None:
        self._matrix = matrix("the Jacobian", value, shape)
        self._transpose = self._matrix.T

    def linearize(self, x: Vector) -> CompressedRows | None:
        """Moves to x. Returns the pattern if the matrix there has added to it."""
        problem, self._x = self._problem, x
        if problem.linearize is not None:
            problem.linearize(x.copy())
        if problem.jacobian is not None and is_function(problem.jacobian):
            self._hold(problem.jacobian(x), self._shape)
        if problem.jacobian_values is None and is_sparse(self._matrix):
            return self._pattern.include(self._matrix)
        return None

    def product(self, v: Vector) -> object:
        own = self._problem.jacobian_product
        return self._matrix @ v if own is None else own(self._x.copy(), v)

    def adjoint(self, w: Vector) -> object:
        own = self._problem.jacobian_transpose_product
        return self._transpose @ w if own is None else own(self._x.copy(), w)

    def values(self, _: Vector) -> Vector | None:
        return self._pattern.values(self._matrix) if is_sparse(self._matrix) else None
