"""Krylov solvers for symmetric systems (A + shift I) x = b."""

import math
from dataclasses import dataclass
from typing import Any, TypedDict, Unpack

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Operator, Vector, product, vector
from ._errors import InvalidInput
from ._ranks import Communicator, together


class Settings(TypedDict, total=False):
    """The keywords of `cg` and `minres_qlp`."""

    x0: ArrayLike | None
    preconditioner: Operator | None
    shift: float
    weights: ArrayLike | None
    relative_tolerance: float | None
    absolute_tolerance: float
    max_iterations: int | None
    max_solution_norm: float
    stop_on_nonpositive_curvature: bool
    verify: bool
    communicator: Communicator | None


_DEFAULTS: dict[str, Any] = dict.fromkeys(Settings.__annotations__) | dict(
    shift=0.0,
    absolute_tolerance=0.0,
    max_solution_norm=math.inf,
    stop_on_nonpositive_curvature=False,
    verify=True,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class KrylovResult:
    """The solution, or else the last iterate."""

    x: Vector
    ending: str
    """converged, least-squares, nonpositive-curvature, solution-norm-limit, iteration-limit or
    stagnated."""
    iterations: int
    residual_norm: float
    solution_norm: float
    nonpositive_curvature: bool


def cg(a: Operator, b: ArrayLike, **settings: Unpack[Settings]) -> KrylovResult:
    """Solves a positive definite system by conjugate gradients.

    `a`, and a `preconditioner` that approximates the inverse, are matrices or functions of a
    vector. The solve has converged when the residual's norm is at most `absolute_tolerance`, or
    `relative_tolerance` (1.5e-8) times that of `b`. With `weights` w, that norm is
    sqrt(sum(w * r**2)). `verify=False` saves the product that confirms it.

    >>> cg(lambda v: 2 * v, [2.0, 4.0]).x.round(6)
    array([1., 2.])
    """
    return _run(True, a, b, settings)


def minres_qlp(a: Operator, b: ArrayLike, **settings: Unpack[Settings]) -> KrylovResult:
    """Solves any symmetric system, or finds the shortest best fit. The keywords are `cg`'s.

    >>> minres_qlp([[2.0, 0.0], [0.0, 0.0]], [2.0, 1.0]).ending
    'least-squares'
    """
    return _run(False, a, b, settings)


def _run(definite: bool, a: Operator, b: ArrayLike, settings: Settings) -> KrylovResult:
    with together(settings.get("communicator")) as ranks:
        if unknown := sorted(settings.keys() - _DEFAULTS.keys()):
            raise InvalidInput(f"unknown keyword `{unknown[0]}`; they are {', '.join(_DEFAULTS)}")
        task = {**_DEFAULTS, **settings, "b": vector("b", b)}
        n = len(task["b"])
        task["operator"] = product("a", a, n)
        if task["preconditioner"] is not None:
            task["preconditioner"] = product("preconditioner", task["preconditioner"], n)
        for name in ("x0", "weights"):
            if task[name] is not None:
                task[name] = vector(f"`{name}`", task[name], n)
        if (task["max_iterations"] or 0) < 0:
            raise InvalidInput(f"`max_iterations` is {task['max_iterations']}, but must be >= 0")
    return KrylovResult(**_native.krylov(definite, task, ranks))
