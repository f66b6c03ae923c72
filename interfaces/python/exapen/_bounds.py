"""The ways to write bounds. None stands for no bound."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any, TypeAlias

import numpy as np

from ._arrays import Vector, spread, vector
from ._errors import InvalidInput

Box: TypeAlias = tuple[Vector, Vector]


class _Pairs(tuple[Any, ...]):
    """What a `zip` held: pairs, even if there are two."""


def lasting(bounds: Any) -> Any:
    """`bounds` in a form that can be read again."""
    if isinstance(bounds, zip):
        return _Pairs(bounds)
    return list(bounds) if isinstance(bounds, Iterator) else bounds


def from_pairs(name: str, bounds: Any, length: int) -> Box:
    """SciPy's forms: a `Bounds`, or a pair for each entry, or one pair for all."""
    if hasattr(bounds, "lb"):
        return _box(name, bounds.lb, bounds.ub, length)
    items = _items(name, bounds)
    for k, item in enumerate(items):
        if not _is_pair(item):
            raise InvalidInput(f"{name}[{k}] must be a pair (lower, upper), but is {item!r}")
    return _box(name, [low for low, _ in items], [high for _, high in items], length)


def from_sides(name: str, bounds: Any, length: int, *, may_fix_all: bool) -> Box:
    """(lower, upper), a `Bounds`, or a pair for each entry. Two pairs fit two of these forms."""
    if hasattr(bounds, "lb") or isinstance(bounds, _Pairs):
        return from_pairs(name, bounds, length)
    items = _items(name, bounds)
    if len(items) == length != 2:
        return from_pairs(name, items, length)
    if len(items) != 2:
        raise InvalidInput(
            f"{name} must be a pair (lower, upper) or {length} pairs, but has {len(items)} items"
        )
    box = _box(name, items[0], items[1], length)
    if length != 2 or not all(map(_is_pair, items)):
        return box
    pairs = from_pairs(name, items, length)
    plain = isinstance(bounds, tuple) and not any(isinstance(item, tuple) for item in items)
    if not plain and any(entry is None for item in items for entry in item):
        return pairs
    doubtful = not plain or (not may_fix_all and np.array_equal(*box))
    possible = np.all(pairs[0] <= pairs[1]) and np.any(pairs[0] < pairs[1])
    if doubtful and possible and not np.array_equal(box, pairs):
        warnings.warn(
            f"{name} is read as lower = {box[0]} and upper = {box[1]}, not as a pair for each "
            "entry. `scipy.optimize.Bounds(lower, upper)` or `zip(lower, upper)` leaves no doubt.",
            RuntimeWarning,
            stacklevel=5,
        )
    return box


def _items(name: str, bounds: Any) -> list[Any]:
    unordered = isinstance(bounds, Set | Mapping | str)
    if unordered or not isinstance(bounds, Iterable) or getattr(bounds, "ndim", 1) == 0:
        raise InvalidInput(f"{name} must be a sequence or a `Bounds`, but is {bounds!r}")
    return list(np.asarray(bounds) if hasattr(bounds, "__array__") else bounds)


def _is_pair(item: Any) -> bool:
    try:
        return len(item) == 2 and not isinstance(item, Set | Mapping | str)
    except TypeError:
        return False


def _box(name: str, lower: Any, upper: Any, length: int) -> Box:
    return (
        _side(f"the lower side of {name}", lower, -np.inf, length),
        _side(f"the upper side of {name}", upper, np.inf, length),
    )


def _side(name: str, side: Any, unbounded: float, length: int) -> Vector:
    def number(entry: Any) -> Any:
        if isinstance(entry, float | int):
            return entry
        return unbounded if entry is None else vector(f"an entry of {name}", entry, 1)[0]

    if side is None:
        side = unbounded
    elif isinstance(side, np.ndarray) and side.dtype == object:
        side = [number(entry) for entry in side.flat]
    elif isinstance(side, list | tuple) and len(side) == length:
        side = [number(entry) for entry in side]
    elif isinstance(side, list | tuple):
        side = [unbounded if entry is None else entry for entry in side]
    return spread(name, side, length)
