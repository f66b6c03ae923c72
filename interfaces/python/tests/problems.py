"""Small problems with known answers."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

import exapen

BASIC_START = [2.0, 0.0]

# The answer is (1, 1), with y = -2.
BASIC = exapen.Problem(
    objective=lambda x: x @ x,
    gradient=lambda x: 2 * x,
    constraints=lambda x: [x.sum() - 2],
    constraint_count=1,
    jacobian_product=lambda x, v: [v.sum()],
    jacobian_transpose_product=lambda x, w: np.full(2, w[0]),
)

HS71_START = [1, 5, 5, 1]


def hs71_objective_hessian(x):
    upper = np.zeros((4, 4))
    upper[0] = [x[3], x[3], x[3], 2 * x[0] + x[1] + x[2]]
    upper[1:3, 3] = x[0]
    return upper + upper.T


def hs71_constraint_hessian(x, y):
    return y[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * y[1] * np.eye(4)


def hs71_hessian_product(x, y, v):
    return (hs71_objective_hessian(x) + hs71_constraint_hessian(x, y)) @ v


# Hock and Schittkowski's problem 71.
HS71 = exapen.Problem(
    objective=lambda x: x[0] * x[3] * x[:3].sum() + x[2],
    gradient=lambda x: np.array(
        [x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]
    ),
    constraints=lambda x: np.array([x.prod(), x @ x]),
    jacobian=lambda x: np.array([x.prod() / x, 2 * x]),
    variable_bounds=(1, 5),
    constraint_bounds=([25, 40], [np.inf, 40]),
)


def assert_hs71(x, objective):
    assert_allclose(x, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-5, rtol=0)
    assert abs(objective - 17.0140173) < 1e-5


def with_every_callback(wrap):
    """Pairs (problem, method) in which each callback is `wrap(name, callback)`."""
    names = ["objective", "gradient", "constraints"]
    products = ["jacobian_product", "jacobian_transpose_product"]
    basic = replace(BASIC, **{name: wrap(name, getattr(BASIC, name)) for name in names + products})
    smooth = replace(
        basic,
        linearize=wrap("linearize", lambda x: None),
        hessian_product=wrap("hessian_product", lambda x, y, v: 2 * v),
        preconditioner=SimpleNamespace(
            update=wrap("update", lambda x, d, e: None), apply=wrap("apply", lambda r: 1 * r)
        ),
    )
    nonsmooth = replace(
        basic,
        jacobian=wrap("jacobian", lambda x: np.ones((1, 2))),
        **dict.fromkeys(products),
        regularizer=exapen.Regularizer(
            value=wrap("value", lambda x: x @ x / 2),
            prox=wrap("prox", lambda v, steps: v / (1 + steps)),
            prox_derivative=wrap("prox_derivative", lambda v, steps: 1 / (1 + steps)),
        ),
    )
    return [(smooth, "exact-penalty"), (nonsmooth, "prox-gradient")]


def poisson(m: int) -> SimpleNamespace:
    """A quadratic program, with x = (y, u) and y'' = -u on m points, as matrices and its answer."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    a = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m), format="csc")
    jacobian = sparse.hstack([a, -10 / m**2 * sparse.eye_array(m)], format="csr")
    hessian = sparse.block_diag([sparse.eye_array(m), sparse.eye_array(m) + a], format="csr")
    slope = np.r_[-np.linspace(0, 1, m), np.zeros(m)]
    system = sparse.block_array([[hessian, jacobian.T], [jacobian, None]], format="csc")
    problem = exapen.Problem(
        objective=lambda x: x @ (hessian @ x) / 2 + slope @ x,
        gradient=lambda x: hessian @ x + slope,
        constraints=lambda x: jacobian @ x,
        jacobian_product=lambda x, v: jacobian @ v,
        jacobian_transpose_product=lambda x, w: jacobian.T @ w,
        hessian_product=lambda x, y, v: hessian @ v,
    )
    answer = spsolve(system, np.r_[-slope, np.zeros(m)])[: 2 * m]
    return SimpleNamespace(problem=problem, a=a, jacobian=jacobian, hessian=hessian, answer=answer)
