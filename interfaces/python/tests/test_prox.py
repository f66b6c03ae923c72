"""The prox of a norm penalty."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import exapen

RANDOM = np.random.default_rng(0)
A, B, W = RANDOM.normal(size=(3, 5)), RANDOM.normal(size=3), RANDOM.normal(size=5)
HESSIAN = np.diag([-1.0, 0, 1, 2, 3]) + 0.1
STEP = 0.5


def answer(penalty: float, hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """u, y and alpha, from dense solves and a bracketing search for the norm of y."""
    inverse = np.linalg.inv(hessian + np.eye(5) / STEP)

    def dual(alpha: float) -> np.ndarray:
        return np.linalg.solve(A @ inverse @ A.T + alpha * np.eye(3), A @ inverse @ W / STEP + B)

    def excess(alpha: float) -> float:
        return np.linalg.norm(dual(alpha)) - penalty

    alpha = optimize.brentq(excess, 0, 1e6) if excess(0) > 0 else 0.0
    return inverse @ (W / STEP - A.T @ dual(alpha)), dual(alpha), alpha


@pytest.mark.parametrize("penalty", [0.1, 100])
@pytest.mark.parametrize("hessian", [None, HESSIAN, lambda v: HESSIAN @ v])
@pytest.mark.parametrize(
    "a", [A, sparse.coo_array(A), aslinearoperator(A), (lambda v: A @ v, lambda y: y @ A)]
)
def test_every_form_agrees_with_dense_solves(a: object, hessian: object, penalty: float) -> None:
    point = exapen.norm_penalty_prox(a, B, W, penalty=penalty, step=STEP, hessian=hessian)
    u, y, alpha = answer(penalty, 0 * HESSIAN if hessian is None else HESSIAN)
    assert point.converged and point.products > 0 and (alpha > 0) == (penalty < 1)
    assert_allclose(np.r_[point.u, point.multipliers, point.alpha], np.r_[u, y, alpha], atol=1e-7)


def test_preconditioners_are_used() -> None:
    held, block = {}, A[:, :3]
    own = SimpleNamespace(
        update=lambda x, d, e: held.update(matrix=A * d @ A.T + np.diag(e)),
        apply=lambda r: held.update(used=True) or np.linalg.solve(held["matrix"], r),
    )
    made = exapen.StateControlPreconditioner(
        states=range(3),
        state_solve=lambda x, r: np.linalg.solve(block, r),
        adjoint_solve=lambda x, r: held.update(used=True) or np.linalg.solve(block.T, r),
    )
    for given in (own, made):
        point = exapen.norm_penalty_prox(A, B, W, penalty=0.1, step=STEP, preconditioner=given)
        assert held.pop("used")
        assert_allclose(point.u, answer(0.1, 0 * HESSIAN)[0], atol=1e-7)


@pytest.mark.parametrize(
    "changes, error, message",
    [
        (dict(a=A.T), exapen.InvalidInput, r"`a` has shape \(5, 3\), but \(3, 5\)"),
        (dict(a=lambda v: A @ v), exapen.InvalidInput, "a pair"),
        (dict(a=(lambda v: v, lambda y: y @ A)), exapen.InvalidInput, "`A v` has length 5"),
        (dict(a=(lambda v: 1 / 0, lambda y: y @ A)), ZeroDivisionError, "division"),
        (dict(a=A * np.nan), exapen.EvaluationError, "product"),
        (dict(b=[0, np.nan, 0]), exapen.InvalidInput, "entry 1 of b is NaN"),
        (dict(w=W * np.inf), exapen.InvalidInput, "entry 0 of w is"),
        (dict(penalty=-1), exapen.InvalidInput, "penalty must be positive"),
        (dict(penalty=None), exapen.InvalidInput, "`penalty` must be real"),
        (dict(step=np.nan), exapen.InvalidInput, "step must be positive"),
        (dict(hessian=np.eye(4)), exapen.InvalidInput, "`hessian` has shape"),
        (dict(hessian=-9 * np.eye(5)), exapen.InvalidInput, "positive definite"),
        (dict(toll=1), exapen.InvalidInput, "toll"),
        (dict(max_products=1), exapen.Error, "the limit on products"),
    ],
)
def test_bad_input_is_named(changes: dict, error: type, message: str) -> None:
    with pytest.raises(error, match=message):
        exapen.norm_penalty_prox(**dict(a=A, b=B, w=W, penalty=1) | changes)
