"""The proximal operator of a norm penalty."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from . import _native
from ._arrays import Matrix, Operator, Vector, gives_vector, is_function, matrix, product, vector
from ._errors import InvalidInput
from ._preconditioners import Preconditioner, StateControlPreconditioner, translate_preconditioner
from ._solve import OptionValue, settings_of

Product: TypeAlias = Callable[[Vector], ArrayLike]


@dataclass(frozen=True, kw_only=True, eq=False)
class ProxPoint:
    """The value of `norm_penalty_prox`."""

    u: Vector
    """The minimizer."""
    multipliers: Vector
    """The shortest y with (u - w) / step + B u + A^T y = 0. Its norm is at most `penalty`."""
    alpha: float
    """The number with A u + b = alpha y. If it is positive, the norm of y is `penalty`."""
    converged: bool
    """Whether the Krylov solves and the secular equation met their tolerances."""
    products: int
    """Products with A and its transpose."""


def norm_penalty_prox(
    a: Matrix | tuple[Product, Product],
    b: ArrayLike,
    w: ArrayLike,
    *,
    penalty: float,
    step: float = 1.0,
    hessian: Operator | None = None,
    preconditioner: Preconditioner | StateControlPreconditioner | None = None,
    **options: OptionValue,
) -> ProxPoint:
    """Minimizes |u - w|^2 / (2 step) + penalty |A u + b| + u^T B u / 2, in 2-norms.

    `a` is a matrix of any rank, or a pair of functions for A v and A^T y. `hessian` is B, as a
    symmetric matrix or a function of a vector; B + I / step must be positive definite. Of `solve`'s
    options, those on Krylov solves, threads and limits apply, and a limit raises an `Error`. `tol`
    is the relative accuracy. Messages call A the Jacobian.

    >>> norm_penalty_prox([[1, 1]], [-2], [4, 0], penalty=10).u.round(6)
    array([ 3., -1.])
    """
    offset, centre = vector("b", b), vector("w", w)
    m, n = len(offset), len(centre)
    if is_function(a):
        raise InvalidInput("`a` is one function, but a pair for A v and A^T y is needed")
    if isinstance(a, tuple | list) and len(a) == 2 and all(map(callable, a)):
        forward, backward = a
    else:
        held = matrix("`a`", a, (m, n))
        forward, backward = held.__matmul__, held.T.__matmul__
    task = dict(
        product=gives_vector("A v", forward, m),
        transpose_product=gives_vector("A^T y", backward, n),
        b=offset,
        w=centre,
        penalty=float(vector("`penalty`", penalty, 1)[0]),
        step=float(vector("`step`", step, 1)[0]),
        hessian=None if hessian is None else product("hessian", hessian, n),
        preconditioner=translate_preconditioner(preconditioner, m),
    )
    return ProxPoint(**_native.prox(task, settings_of(options)))
