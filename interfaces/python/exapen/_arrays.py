"""Checks the user's arrays and matrices, and brings them into one form."""

from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InvalidInput

Vector: TypeAlias = NDArray[np.float64]

# A dense or sparse matrix, or a `LinearOperator`: anything with `shape`, `@` and `T`.
Matrix: TypeAlias = Any

# A square matrix, or the function that multiplies a vector by it.
Operator: TypeAlias = Matrix | Callable[[Vector], ArrayLike]


def reals(name: str, value: object) -> Vector:
    """`value` as an array of floats. NumPy alone would take None for NaN, and drop an i."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InvalidInput(f"{name} is not an array: {error}") from None
    if array.dtype == object and all(isinstance(entry, Real | Decimal) for entry in array.flat):
        try:
            array = array.astype(np.float64)
        except OverflowError:
            raise InvalidInput(f"{name} holds a number that is too large for a float") from None
    if array.dtype.kind not in "fiub":
        found = "None" if value is None else f"of type {array.dtype}"
        raise InvalidInput(f"{name} must be real numbers, but is {found}")
    # The view drops a byte order that is spelled out, as in `<f8`, which the solver would refuse.
    return array.astype(np.float64, copy=not array.flags.aligned).view(np.float64)


def vector(name: str, value: object, length: int | None = None) -> Vector:
    """`value` as a vector. A row, a column or a single number will do."""
    array = reals(name, value)
    if array.size != max(array.shape, default=1) and array.size > 0:
        raise InvalidInput(f"{name} must be a vector, but has shape {array.shape}")
    if length is not None and array.size != length:
        raise InvalidInput(f"{name} has length {array.size}, but {length} is needed")
    return array.ravel()


def spread(name: str, value: ArrayLike, length: int) -> Vector:
    """`value` as a vector, where a single number stands for all entries."""
    array = vector(name, value)
    return np.full(length, array[0]) if array.size == 1 else vector(name, array, length)


def indices(name: str, value: object) -> NDArray[np.uint64]:
    """`value` as places in a vector. Whatever could be read in two ways is refused."""
    if isinstance(value, Set | Mapping):
        raise InvalidInput(f"{name} needs an order, but is a {type(value).__name__}")
    if isinstance(value, range):
        value = np.arange(value.start, value.stop, value.step)
    elif isinstance(value, Iterable) and not hasattr(value, "__array__"):
        value = list(value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InvalidInput(f"{name} is not an array: {error}") from None
    if array.ndim != 1:
        found = f"has shape {array.shape}" if array.ndim else f"is {value!r}"
        raise InvalidInput(f"{name} must be a sequence of indices, but {found}")
    if array.size > 0:
        if array.dtype.kind == "b":
            raise InvalidInput(f"{name} must be indices, but is a mask: use `numpy.flatnonzero`")
        if array.dtype.kind not in "iu":
            raise InvalidInput(f"{name} must be integers, but is of type {array.dtype}")
        if array.min() < 0:
            raise InvalidInput(f"{name} must not be negative, but holds {array.min()}")
    return array.astype(np.uint64).view(np.uint64)


def gives_vector(name: str, function: Callable[..., object], length: int) -> Callable[..., Vector]:
    """`function`, with its results checked."""
    label = f"the result of `{name}`"
    return lambda *arguments: vector(label, function(*arguments), length)


def gives_number(name: str, function: Callable[..., object]) -> Callable[..., float]:
    """`function`, with its results checked."""
    checked = gives_vector(name, function, 1)
    return lambda *arguments: float(checked(*arguments)[0])


def is_function(value: object) -> bool:
    """Tells a function from a matrix. A `LinearOperator` can be called, too."""
    return callable(value) and not hasattr(value, "shape")


def is_sparse(value: object) -> bool:
    """Tells one of SciPy's sparse matrices or arrays, without importing SciPy."""
    return hasattr(value, "tocsr")


def product(name: str, operator: Operator, n: int) -> Callable[..., Vector]:
    """The product with an n by n operator, with its results checked."""
    apply = operator if is_function(operator) else matrix(f"`{name}`", operator, (n, n)).__matmul__
    return gives_vector(name, apply, n)


def matrix(name: str, value: Matrix, shape: tuple[int, int]) -> Matrix:
    """`value` as a matrix of this shape. A single row or column may be given as a vector."""
    if is_sparse(value):
        value = (value.reshape(1, -1) if value.ndim == 1 else value).tocsr()
    elif not hasattr(value, "matvec"):
        value = reals(name, value)
        if value.ndim < 2 and 1 in shape and value.size == shape[0] * shape[1]:
            value = value.reshape(shape)
    if tuple(value.shape) != shape:
        raise InvalidInput(f"{name} has shape {tuple(value.shape)}, but {shape} is needed")
    return value
