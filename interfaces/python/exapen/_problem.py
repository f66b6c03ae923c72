"""The problem, and its translation for the compiled solver."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, Self, SupportsFloat, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import (
    Matrix,
    Vector,
    gives_number,
    gives_vector,
    indices,
    spread,
    vector,
)
from ._autodiff import Differentiable, derive
from ._bounds import Box, from_sides, lasting
from ._errors import InvalidInput
from ._jacobian import Jacobian
from ._native import ReadyRegularizer
from ._patterns import GivenPattern, Pattern
from ._preconditioners import Preconditioner, StateControlPreconditioner, translate_preconditioner
from ._regularizers import Regularizer


class _Bounds(Protocol):
    lb: Any
    ub: Any


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """minimize f(x) + r(x) subject to c_lo <= c(x) <= c_hi and x_lo <= x <= x_hi.

    Callbacks may keep or change the arrays that they receive, and may reuse those that they return.
    For a bound, a weight or a scale, one number stands for all entries.
    """

    objective: Callable[[Vector], SupportsFloat]
    gradient: Callable[[Vector], ArrayLike]
    constraints: Callable[[Vector], ArrayLike] | None = None
    constraint_count: int | None = None
    """The length of c. Without it, `constraints` is called once more, at the start."""
    jacobian: Matrix | Callable[[Vector], Matrix] | None = None
    """A dense or sparse matrix or a `LinearOperator`, or a function of x that returns one."""
    jacobian_product: Callable[[Vector, Vector], ArrayLike] | None = None
    """(x, v) -> J v. With the next, it takes the place of `jacobian`."""
    jacobian_transpose_product: Callable[[Vector, Vector], ArrayLike] | None = None
    """(x, w) -> J^T w."""
    hessian_product: Callable[[Vector, Vector, Vector], ArrayLike] | None = None
    """(x, y, v) -> the Hessian of f + y^T c, times v."""
    jacobian_pattern: Pattern | None = None
    """Where J can have entries: (rows, columns), a sparse matrix, or an array of booleans. It saves
    the automatic preconditioner its search. A sparse `jacobian` needs none."""
    jacobian_values: Callable[[Vector], ArrayLike | Matrix] | None = None
    """x -> J as a sparse matrix, or its entries in the pattern's order. Repeated ones are added."""
    hessian_pattern: Pattern | None = None
    """The same for the Hessian of f + y^T c: either triangle, or both."""
    hessian_values: Callable[[Vector, Vector], ArrayLike | Matrix] | None = None
    """(x, y) -> its entries. One above the diagonal is ignored if its mirror image is given too."""
    linearize: Callable[[Vector], object] | None = None
    """Announces the x of all derivatives until its next call: the place to cache shared work."""
    variable_bounds: Iterable[Any] | _Bounds | None = None
    """(x_lo, x_hi), a SciPy `Bounds`, or a pair for each variable. None or inf is no bound."""
    constraint_bounds: Iterable[Any] | _Bounds | None = None
    """(c_lo, c_hi), or the other forms of `variable_bounds`. The default is c(x) = 0."""
    variable_weights: ArrayLike | None = None
    """Positive w, with sum(w * s**2) as the squared size of a step."""
    constraint_weights: ArrayLike | None = None
    """Positive w, with sum(w * c**2) as the squared size of a violation."""
    variable_scales: ArrayLike | None = None
    """The typical size of each variable, which is assumed unless the problem shows another."""
    constraint_scales: ArrayLike | None = None
    """The same for each constraint."""
    objective_scale: float | None = None
    """The same for changes in the objective."""
    states: Iterable[SupportsIndex] | None = None
    """Indices into x. With the state equations, their columns of J form an invertible block A."""
    state_equations: Iterable[SupportsIndex] | None = None
    """Indices into c of the equalities that determine the states. The default is all rows."""
    state_solve: Callable[[Vector, Vector], ArrayLike] | None = None
    """(x, r) -> A^-1 r, from the order of the state equations to that of the states."""
    adjoint_solve: Callable[[Vector, Vector], ArrayLike] | None = None
    """(x, r) -> A^-T r, from the order of the states to that of the state equations."""
    metric_product: Callable[[Vector], ArrayLike] | None = None
    """v -> M v, for a symmetric positive definite M on the variables that are not states."""
    metric_solve: Callable[[Vector], ArrayLike] | None = None
    """g -> M^-1 g."""
    preconditioner: Preconditioner | StateControlPreconditioner | None = None
    regularizer: Regularizer | ReadyRegularizer | None = None

    @classmethod
    def from_jax(
        cls, objective: Differentiable, constraints: Differentiable | None = None, **fields: Any
    ) -> Self:
        """The problem of two JAX functions of x, with all derivatives compiled and in float64.

        `fields` are any other fields, and take the place of derived ones: `hessian_product=None`
        gives L-BFGS. A function that uses a shorter float is refused at its first call.

        >>> problem = Problem.from_jax(lambda x: x @ x, lambda x: x.sum() - 2)
        >>> problem.gradient([1, 3])
        array([2., 6.])
        """
        return cls(**derive("jax", objective, constraints, fields))

    @classmethod
    def from_torch(
        cls, objective: Differentiable, constraints: Differentiable | None = None, **fields: Any
    ) -> Self:
        """The same as `from_jax` for two PyTorch functions, which get x as a float64 tensor."""
        return cls(**derive("torch", objective, constraints, fields))

    def __post_init__(self) -> None:
        given = (self.jacobian, self.jacobian_product, self.jacobian_transpose_product)
        form = [part is not None for part in given]
        if self.constraints is None:
            if any(form) or self.constraint_count or self.constraint_bounds is not None:
                raise InvalidInput("the problem describes constraints, but `constraints` is None")
        elif form not in ([True, False, False], [False, True, True]):
            raise InvalidInput(
                "`constraints` needs either `jacobian`, "
                "or both `jacobian_product` and `jacobian_transpose_product`"
            )
        if self.constraint_count is not None and self.constraint_count < 0:
            raise InvalidInput(f"`constraint_count` is {self.constraint_count}")
        for name, needs in _NEEDS.items():
            missing = [f"`{need}`" for need in needs if getattr(self, need) is None]
            if missing and getattr(self, name) is not None:
                raise InvalidInput(f"`{name}` needs {' and '.join(missing)}")
        for name in ("states", "state_equations"):
            # A generator would be empty in a second solve.
            if isinstance(getattr(self, name), Iterator):
                object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in ("variable_bounds", "constraint_bounds"):
            object.__setattr__(self, name, lasting(getattr(self, name)))


# Fields that mean nothing without others.
_NEEDS = dict(
    jacobian_pattern=("constraints",),
    jacobian_values=("jacobian_pattern",),
    hessian_values=("hessian_pattern", "hessian_product"),
    states=("constraints",),
    state_equations=("states",),
    state_solve=("states", "adjoint_solve"),
    adjoint_solve=("states", "state_solve"),
    metric_product=("metric_solve",),
    metric_solve=("metric_product",),
)


def translate(problem: Problem, start: Vector) -> dict[str, Any]:
    """The fields that the compiled solver reads. Every callback's result is checked."""
    n, m = len(start), problem.constraint_count
    bounds = _sides("variable_bounds", problem.variable_bounds, n)
    constraints = problem.constraints or (lambda _: ())
    if m is None:
        inside = start.copy() if bounds is None else np.clip(start, *bounds)
        m = len(vector("the result of `constraints`", constraints(inside)))
    pattern = _pattern("jacobian_pattern", problem, (m, n))
    jacobian, hessian = Jacobian(problem, m, n, pattern), problem.hessian_product
    entries = _entries("jacobian", problem, pattern)
    entries |= _entries("hessian", problem, _pattern("hessian_pattern", problem, (n, n)))
    if problem.jacobian_values is None and problem.jacobian is not None:
        entries.update(jacobian_values=jacobian.values)
    return dict(
        variable_count=n,
        constraint_count=m,
        objective=gives_number("objective", problem.objective),
        gradient=gives_vector("gradient", problem.gradient, n),
        constraints=gives_vector("constraints", constraints, m),
        linearize=jacobian.linearize,
        jacobian_product=gives_vector("jacobian_product", jacobian.product, m),
        jacobian_transpose_product=gives_vector("jacobian_transpose_product", jacobian.adjoint, n),
        hessian_product=hessian and gives_vector("hessian_product", hessian, n),
        variable_bounds=bounds,
        constraint_bounds=_sides("constraint_bounds", problem.constraint_bounds, m),
        variable_weights=_weights("variable_weights", problem.variable_weights, n),
        constraint_weights=_weights("constraint_weights", problem.constraint_weights, m),
        variable_scales=_weights("variable_scales", problem.variable_scales, n),
        constraint_scales=_weights("constraint_scales", problem.constraint_scales, m),
        objective_scale=_weights("objective_scale", problem.objective_scale, 1),
        preconditioner=translate_preconditioner(problem.preconditioner, m),
        regularizer=_regularizer(problem.regularizer, n),
        is_jacobian_pattern_inferred=pattern is None,
        **entries,
        **_solves(problem, m, n),
    )


def _solves(problem: Problem, m: int, n: int) -> dict[str, Any]:
    """The states, the metric and their callbacks. The solver checks the indices' range."""
    states, rows = (
        None if getattr(problem, name) is None else indices(f"`{name}`", getattr(problem, name))
        for name in ("states", "state_equations")
    )
    state_count = 0 if states is None else len(states)
    lengths = dict(
        state_solve=state_count,
        adjoint_solve=m if rows is None else len(rows),
        metric_product=n - state_count,
        metric_solve=n - state_count,
    )
    fields: dict[str, Any] = dict(states=states, state_equations=rows)
    for name, length in lengths.items():
        function = getattr(problem, name)
        fields[name] = None if function is None else gives_vector(name, function, length)
    return fields


def _pattern(name: str, problem: Problem, shape: tuple[int, int]) -> GivenPattern | None:
    given, symmetric = getattr(problem, name), name == "hessian_pattern"
    return None if given is None else GivenPattern(name, given, shape, symmetric=symmetric)


def _entries(name: str, problem: Problem, pattern: GivenPattern | None) -> dict[str, Any]:
    """The pattern and the values of the "jacobian" or the "hessian", as the problem lists them."""
    values = getattr(problem, f"{name}_values")
    return {
        f"{name}_pattern": pattern and pattern.compressed(),
        f"{name}_values": pattern and values and pattern.gives_values(f"{name}_values", values),
    }


def _sides(name: str, bounds: object, length: int) -> Box | None:
    if bounds is None:
        return None
    return from_sides(f"`{name}`", bounds, length, may_fix_all=name == "constraint_bounds")


def _weights(name: str, weights: ArrayLike | None, length: int) -> Vector | None:
    return None if weights is None else spread(f"`{name}`", weights, length)


def _regularizer(r: Regularizer | ReadyRegularizer | None, n: int) -> object:
    if r is None or isinstance(r, ReadyRegularizer):
        return r
    slope = r.prox_derivative
    return dict(
        value=gives_number("regularizer.value", r.value),
        prox=gives_vector("regularizer.prox", r.prox, n),
        prox_derivative=slope and gives_vector("regularizer.prox_derivative", slope, n),
        separable=bool(r.separable),
    )
