"""Exapen as a method of `scipy.optimize.minimize`. SciPy is imported only when that is used."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Matrix, Vector, gives_number, gives_vector, is_sparse, matrix, spread, vector
from ._bounds import Box, from_pairs
from ._differences import Differences
from ._errors import InvalidInput, Stop, Undefined
from ._problem import Problem
from ._results import Control, Progress, Status
from ._scipy_objective import Objective
from ._scipy_options import translate_options
from ._solve import Observer, solve

Function = Callable[..., Any]

# Options that belong to the problem.
SCALES = ("variable_scales", "constraint_scales", "objective_scale")


def scipy_method(
    fun: Function,
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Function | None = None,
    hess: Any = None,
    hessp: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Function | None = None,
    **options: Any,
) -> Any:
    """For `scipy.optimize.minimize(..., method=exapen.scipy_method)`.

    `options` are those of `solve`, the scales of a `Problem`, and SciPy's usual ones. Any other
    gets a warning. The `OptimizeResult` has the `Report` as `report`, and each constraint's
    multipliers in the list `v`. Its `status` is the place in `Status`: 0 if solved. `success` also
    holds at the limit of precision.

    >>> from scipy.optimize import minimize
    >>> minimize(lambda x: (x[0] - 2) ** 2, [0], bounds=[(0, 1)], method=scipy_method).x.round(4)
    array([1.])
    """
    from scipy.optimize import OptimizeResult

    x = vector("x0", x0)
    box = from_pairs("`bounds`", [(None, None)] if bounds is None else bounds, len(x))
    scales = {name: options.pop(name, None) for name in SCALES}
    options, call_limit = translate_options(options)
    differences = _differences(x, box, scales["variable_scales"], options.get("precision"))
    objective = Objective(fun, jac, args, differences, call_limit)
    stack = _Stack(_blocks(constraints, np.clip(x, *box), differences), len(x))
    problem = Problem(
        objective=gives_number("fun", objective.value),
        gradient=objective.gradient,
        constraints=stack.values,
        constraint_count=stack.shape[0],
        constraint_bounds=stack.bounds,
        jacobian=stack.jacobian,
        hessian_product=_hessian_product(hess, hessp, args, stack),
        variable_bounds=SimpleNamespace(lb=box[0], ub=box[1]),
        **scales,
    )
    report = solve(problem, x, observer=callback and _observer(callback, objective), **options)
    if objective.exhausted:
        limit = Status.EVALUATION_LIMIT
        summary = report.summary.replace(report.status, limit, 1)
        report = replace(report, status=limit, summary=summary)
    may_call = report.status not in (Status.STOPPED, Status.TIME_LIMIT)
    gradient = objective.final_gradient(report.x, may_call=may_call)
    return OptimizeResult(
        x=report.x,
        fun=report.objective,
        jac=gradient,
        maxcv=stack.violation(report.x),
        success=report.solved or report.status == Status.PRECISION_LIMIT,
        status=list(Status).index(report.status),
        message=str(report.status),
        nit=report.iterations,
        nfev=objective.calls,
        njev=report.counts.gradients,
        nhev=report.counts.hessian_products,
        v=stack.split(report.multipliers),
        report=report,
    )


@dataclass
class _Block:
    """One of SciPy's constraints."""

    values: Callable[[Vector], Vector]
    jacobian: Callable[[Vector], Matrix]
    lower: Vector
    upper: Vector
    linear: bool
    hessian: Function | None


class _Stack:
    """All constraints as one."""

    def __init__(self, blocks: list[_Block], n: int) -> None:
        self.blocks = blocks
        self.bounds = _join(b.lower for b in blocks), _join(b.upper for b in blocks)
        self.shape = len(self.bounds[0]), n
        self._ends = np.cumsum([len(block.lower) for block in blocks], dtype=int)

    def split(self, rows: Vector) -> list[Vector]:
        return np.split(rows, self._ends)[:-1]

    def values(self, x: Vector) -> Vector:
        return _join(block.values(x.copy()).copy() for block in self.blocks)

    def violation(self, x: Vector) -> float:
        """The largest one, without scaling. The bounds on x always hold."""
        try:
            values = self.values(x)
        except (Stop, Undefined):
            return np.nan
        return float(np.max(np.abs(values - np.clip(values, *self.bounds)), initial=0))

    def jacobian(self, x: Vector) -> Matrix:
        """A sparse matrix if at least half of the rows are sparse and none is an operator's."""
        from scipy.sparse import csr_array, vstack
        from scipy.sparse.linalg import LinearOperator

        parts = [block.jacobian(x.copy()) for block in self.blocks]
        sparse_rows = sum(part.shape[0] for part in parts if is_sparse(part))
        has_entries = all(is_sparse(part) or isinstance(part, np.ndarray) for part in parts)
        if has_entries and 2 * sparse_rows >= self.shape[0] > 0:
            return vstack([csr_array(part) for part in parts], format="csr")
        transposes = [part.T for part in parts]

        def adjoint(w: Vector) -> Vector:
            terms = (part @ own for part, own in zip(transposes, self.split(w), strict=True))
            return sum(terms, np.zeros(len(x)))

        return LinearOperator(
            self.shape, lambda v: _join(part @ v for part in parts), adjoint, dtype=float
        )


def _join(parts: Iterable[Vector]) -> Vector:
    return np.concatenate([np.empty(0), *parts])


def _differences(x: Vector, box: Box, given: ArrayLike | None, precision: Any) -> Differences:
    """Without `given` scales, a start below 1 is taken for a variable's size."""
    scales = np.where(x == 0, 1.0, np.minimum(np.abs(x), 1.0))
    if given is not None:
        scales = spread("`variable_scales`", given, len(x))
    # The solver refuses what is out of range, before it asks for a derivative.
    try:
        stated = float(precision)
    except (TypeError, ValueError):
        stated = 0.0
    return Differences(*box, scales, max(stated, float(np.finfo(float).eps)))


def _blocks(constraints: Any, x: Vector, differences: Differences) -> list[_Block]:
    if constraints is None:
        return []
    several = isinstance(constraints, Iterable) and not isinstance(constraints, dict)
    items = constraints if several else [constraints]
    return [_block(f"constraints[{k}]", item, x, differences) for k, item in enumerate(items)]


def _block(name: str, item: Any, x: Vector, differences: Differences) -> _Block:
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    if isinstance(item, dict):
        item = NonlinearConstraint(*_from_dict(name, item))
    if not isinstance(item, LinearConstraint | NonlinearConstraint):
        raise InvalidInput(f"{name} is of type {type(item).__name__}, which is no constraint")
    if np.any(item.keep_feasible):
        warnings.warn(f"`keep_feasible` is ignored in {name}", RuntimeWarning, stacklevel=2)
    linear = isinstance(item, LinearConstraint)
    m = item.A.shape[0] if linear else len(vector(f"the result of {name}", item.fun(x.copy())))
    lower, upper = spread(f"{name}.lb", item.lb, m), spread(f"{name}.ub", item.ub, m)
    if linear:
        a = matrix(f"{name}.A", item.A, (m, len(x)))
        return _Block(lambda x: a @ x, lambda _: a, lower, upper, True, None)
    values = gives_vector(name, item.fun, m)

    def jacobian(x: Vector) -> Matrix:
        if callable(item.jac):
            return matrix(f"the Jacobian of {name}", item.jac(x), (m, len(x)))
        return differences.jacobian(values, x)

    return _Block(values, jacobian, lower, upper, False, item.hess if callable(item.hess) else None)


def _from_dict(name: str, item: dict[str, Any]) -> tuple[Function, float, float, Function | None]:
    """(fun, lb, ub, jac). Such a constraint has its own `args`, and `ineq` means fun >= 0."""
    upper = {"eq": 0.0, "ineq": np.inf}.get(str(item.get("type")).lower())
    if upper is None or "fun" not in item:
        raise InvalidInput(f"{name} needs a `fun`, and a `type` that is 'eq' or 'ineq'")
    fun, jac, args = item["fun"], item.get("jac"), item.get("args", ())
    return lambda x: fun(x, *args), 0.0, upper, (lambda x: jac(x, *args)) if callable(jac) else None


def _hessian_product(
    hess: Any, hessp: Function | None, args: tuple[Any, ...], stack: _Stack
) -> Function | None:
    """The Lagrangian's Hessian product, if the objective and each constraint give their part."""
    if not (callable(hess) or hessp) or not all(b.linear or b.hessian for b in stack.blocks):
        return None
    n = stack.shape[1]
    point: Vector | None = None
    matrices: list[Matrix] = []

    def product(x: Vector, y: Vector, v: Vector) -> Vector:
        nonlocal point, matrices
        if point is None or not np.array_equal(point, _join([x, y])):
            point = _join([x, y])
            parts = zip(stack.blocks, stack.split(y), strict=True)
            given = [block.hessian(x.copy(), own) for block, own in parts if block.hessian]
            given += [hess(x.copy(), *args)] if callable(hess) else []
            matrices = [matrix("a Hessian", each, (n, n)) for each in given]
        total: Vector = sum((each @ v for each in matrices), np.zeros(n))
        if hessp and not callable(hess):
            total += vector("the result of `hessp`", hessp(x, v, *args), n)
        return total

    return product


def _observer(callback: Function, objective: Objective) -> Observer:
    """Calls `callback` after each iteration, in the form that its signature asks for."""
    from scipy.optimize import OptimizeResult

    try:
        signature = inspect.signature(callback)
    except ValueError:  # Some built-in functions have no signature.
        signature = inspect.Signature()
    wants_result = set(signature.parameters) == {"intermediate_result"}
    wants_state = _takes(signature, 2) and not _takes(signature, 1)

    def observe(progress: Progress) -> Control:
        if progress.iteration == 0:
            return Control.CONTINUE
        state = OptimizeResult(
            x=progress.x,
            fun=progress.objective,
            nit=progress.iteration,
            niter=progress.iteration,
            nfev=objective.calls,
            optimality=progress.dual_residual,
            constr_violation=progress.primal_residual,
        )
        try:
            if wants_result:
                callback(intermediate_result=state)
            elif not wants_state:
                callback(progress.x)
            elif callback(progress.x.copy(), state):
                return Control.STOP
        except StopIteration:
            return Control.STOP
        return Control.CONTINUE

    return observe


def _takes(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
