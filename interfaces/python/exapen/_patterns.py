"""Sparsity patterns and their values, from the user's forms and order to the solver's.

An entry (i, j) is known by its key, i * columns + j. The solver's order is that of the keys.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Matrix, Vector, indices, is_sparse, matrix, reals, vector
from ._errors import InvalidInput

Keys: TypeAlias = NDArray[np.int64]
Shape: TypeAlias = tuple[int, int]

# A pair (rows, columns), a sparse matrix, or a dense mask.
Pattern: TypeAlias = tuple[ArrayLike, ArrayLike] | Matrix

# The number of columns, the starts of the rows, and their columns.
CompressedRows: TypeAlias = tuple[int, NDArray[np.uint64], NDArray[np.uint64]]


class GivenPattern:
    """A pattern that the user has listed. A symmetric one becomes its lower triangle."""

    def __init__(self, name: str, pattern: Pattern, shape: Shape, *, symmetric: bool) -> None:
        self._name, self._shape, self._symmetric = name, shape, symmetric
        listed, self._counted = self._fold(_listed(f"`{name}`", pattern, shape))
        self.keys, self._places = np.unique(listed[self._counted], return_inverse=True)

    def compressed(self) -> CompressedRows:
        return _compress(self.keys, self._shape)

    def gives_values(self, name: str, function: Callable[..., object]) -> Callable[..., Vector]:
        """`function`, with its results checked and in the solver's order."""
        return lambda *arguments: self._arrange(f"the result of `{name}`", function(*arguments))

    def _arrange(self, label: str, result: object) -> Vector:
        if not is_sparse(result):
            values = vector(label, result, len(self._counted))
            return _add_up(self._places, values[self._counted], len(self.keys))
        entries = matrix(label, result, self._shape)
        values = reals(label, entries.data[: entries.nnz])
        nonzero = values != 0
        keys, counted = self._fold(_stored(entries)[nonzero])
        places, known = _find(self.keys, keys[counted])
        if not known.all():
            row, column = divmod(int(keys[counted][~known][0]), self._shape[1])
            raise InvalidInput(
                f"{label} has the entry ({row}, {column}), but `{self._name}` has not"
            )
        return _add_up(places, values[nonzero][counted], len(self.keys))

    def _fold(self, keys: Keys) -> tuple[Keys, NDArray[np.bool_]]:
        """The keys in the lower triangle, and which count: no upper one with a mirror image."""
        if not self._symmetric:
            return keys, np.ones(len(keys), dtype=bool)
        rows, columns = np.divmod(keys, max(self._shape[1], 1))
        upper, mirrored = rows < columns, columns * self._shape[1] + rows
        return np.where(upper, mirrored, keys), ~(upper & np.isin(mirrored, keys))


class GrowingPattern:
    """All entries that a series of sparse matrices has stored. SciPy drops those that are zero."""

    def __init__(self, shape: Shape, given: GivenPattern | None) -> None:
        self._shape = shape
        self._keys: Keys | None = None if given is None else given.keys
        self._structure: tuple[Any, ...] = ()
        self._places = np.empty(0, dtype=np.intp)

    def include(self, rows: Matrix) -> CompressedRows | None:
        """Takes in a matrix of compressed rows. Returns the pattern if that has changed."""
        structure = rows.indptr, rows.indices
        if self._structure and all(map(np.array_equal, self._structure, structure)):
            return None
        self._structure = tuple(part.copy() for part in structure)
        stored, before = _stored(rows), self._keys
        self._keys = np.unique(stored) if before is None else np.union1d(before, stored)
        self._places = np.searchsorted(self._keys, stored)
        grown = before is None or len(self._keys) > len(before)
        return _compress(self._keys, self._shape) if grown else None

    def values(self, rows: Matrix) -> Vector:
        """Those of the matrix that was last included, in the solver's order."""
        count = 0 if self._keys is None else len(self._keys)
        return _add_up(self._places, reals("the Jacobian", rows.data[: rows.nnz]), count)


def _listed(name: str, pattern: Any, shape: Shape) -> Keys:
    """The keys in the user's order, with repetitions."""
    if is_sparse(pattern) or getattr(pattern, "dtype", None) == np.bool_:
        if pattern.ndim == 1:
            pattern = pattern.reshape(1, -1)
        if tuple(pattern.shape) != shape:
            raise InvalidInput(f"{name} has shape {tuple(pattern.shape)}, but {shape} is needed")
        if is_sparse(pattern):
            entries = pattern.tocoo()
            pattern = entries.row, entries.col
        else:
            pattern = np.nonzero(pattern)
    is_pair = isinstance(pattern, tuple | list) and len(pattern) == 2
    # An iterator would be empty in a second solve.
    if not is_pair or any(isinstance(part, Iterator) for part in pattern):
        raise InvalidInput(
            f"{name} must be a pair of sequences (rows, columns), a sparse matrix or an array of "
            f"booleans, but is this {type(pattern).__name__}"
        )
    rows, columns = (
        _within(f"the {word} of {name}", part, limit)
        for word, part, limit in zip(("rows", "columns"), pattern, shape, strict=True)
    )
    if len(rows) != len(columns):
        raise InvalidInput(f"{name} lists {len(rows)} rows, but {len(columns)} columns")
    return rows * shape[1] + columns


def _within(name: str, value: object, limit: int) -> Keys:
    places = indices(name, value)
    if len(places) > 0 and places.max() >= limit:
        raise InvalidInput(f"{name} must be below {limit}, but one is {places.max()}")
    return places.astype(np.int64)


def _stored(rows: Matrix) -> Keys:
    """The keys of a matrix of compressed rows, in the order of its data."""
    firsts = np.arange(rows.shape[0], dtype=np.int64) * rows.shape[1]
    keys: Keys = np.repeat(firsts, np.diff(rows.indptr)) + rows.indices[: rows.nnz]
    return keys


def _find(ascending: Keys, keys: Keys) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Each key's place, and whether it is there."""
    places = np.searchsorted(ascending, keys)
    return places, np.append(ascending, -1)[places] == keys


def _add_up(places: NDArray[np.intp], values: Vector, count: int) -> Vector:
    return np.bincount(places, values, count).astype(np.float64, copy=False)


def _compress(ascending: Keys, shape: Shape) -> CompressedRows:
    rows, columns = np.divmod(ascending, max(shape[1], 1))
    starts = np.searchsorted(rows, np.arange(shape[0] + 1))
    return shape[1], starts.astype(np.uint64), columns.astype(np.uint64)
