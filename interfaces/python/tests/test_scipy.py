"""`scipy.optimize.minimize` with our method."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import HS71, HS71_START, assert_hs71, hs71_constraint_hessian, hs71_objective_hessian
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import exapen

minimize = partial(optimize.minimize, method=exapen.scipy_method)
nonlinear = partial(NonlinearConstraint, HS71.constraints, *HS71.constraint_bounds)
EXACT = nonlinear(lambda x: sparse.csr_array(HS71.jacobian(x)), hs71_constraint_hessian)
DICTS = [
    dict(type="ineq", fun=lambda x, least: x.prod() - least, args=(25,)),
    dict(type="eq", fun=lambda x: x @ x - 40, jac=lambda x: 2 * x),
]


@pytest.mark.parametrize(
    ("arguments", "exact"),
    [
        (dict(constraints=nonlinear()), False),
        (
            dict(constraints=DICTS, jac="3-point", bounds=[(1, 5), (1, None), (None, 5), (1, 5)]),
            False,
        ),
        (dict(constraints=EXACT, jac=HS71.gradient, hess=optimize.BFGS()), False),
        (dict(constraints=nonlinear(), jac=HS71.gradient, hess=hs71_objective_hessian), False),
        (dict(constraints=[EXACT], jac=HS71.gradient, hess=hs71_objective_hessian), True),
        (dict(constraints=EXACT, hessp=lambda x, v: hs71_objective_hessian(x) @ v), True),
    ],
)
def test_hs71(arguments, exact):
    result = minimize(HS71.objective, HS71_START, **{"bounds": Bounds(1, 5), **arguments})
    assert isinstance(result, optimize.OptimizeResult) and result.success and result.status == 0
    assert_hs71(result.x, result.fun)
    assert_allclose(np.concatenate(result.v), [-0.55229366, 0.16146856], atol=1e-4)
    assert (result.nhev > 0) == exact


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_linear_constraints_args_and_a_joint_gradient(form):
    result = minimize(
        lambda x, scale: (scale * x @ x, 2 * scale * x),
        [2, 0, 1],
        args=3,
        jac=True,
        constraints=[LinearConstraint(form([[1, 1, 0]]), 2, 2), LinearConstraint([0, 0, 1], ub=-1)],
        tol=1e-9,
    )
    assert_allclose(result.x, [1, 1, -1], atol=1e-8)
    assert_allclose(result.v, [[-6], [6]], atol=1e-7)


def test_differences_stay_within_the_bounds():
    lower, upper, points = np.array([0, 2, 0]), np.array([9, 2, 1e-6]), []

    def fun(x):
        points.append(x)
        return x[0] + x[0] ** 1.5 + x[1] + x[2] ** 2

    result = minimize(fun, [1, 2, 0], bounds=Bounds(lower, upper))
    assert result.success and result.nfev == len(points)
    assert_allclose(result.x, [0, 2, 0], atol=1e-5)
    assert ((lower <= points) & (points <= upper)).all()


def test_callbacks_and_limits():
    points = []
    result = minimize(
        rosen, [-1.2, 1], jac=rosen_der, callback=points.append, options=dict(maxiter=4)
    )
    assert (result.success, result.message, len(points)) == (False, "iteration-limit", 4)

    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        raise StopIteration

    result = minimize(rosen, [-1.2, 1], callback=stop)
    assert (result.message, result.nit) == ("stopped", 1)


def test_options_and_mistakes():
    assert_allclose(minimize(rosen, [-1.2, 1], options=dict(method="sqp")).x, 1, atol=1e-4)
    with pytest.warns(optimize.OptimizeWarning, match="ignored: `eps`, `tolerance`$") as caught:
        assert minimize(rosen, [0, 0], options=dict(eps=1e-8, tolerance=1, workers=None)).success
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="`maxiter` takes a number"):
        minimize(rosen, [0, 0], options=dict(maxiter=-1))
    with pytest.raises(ValueError, match=r"`bounds`\[1\] must be a pair"):
        minimize(rosen, [0, 0], bounds=[(0, 1), (0, 1, 2)])
    with pytest.raises(ValueError, match=r"constraints\[0\] needs"):
        minimize(rosen, [0, 0], constraints=dict(type="less", fun=sum))
    with pytest.warns(RuntimeWarning, match="keep_feasible"):
        minimize(rosen, [0, 0], constraints=LinearConstraint([1, 1], ub=1, keep_feasible=True))


@pytest.mark.parametrize("options", [{}, dict(precision=1e-7)])
def test_differences_see_through_single_precision(options):
    def rounded(x):
        return np.float32(1000 + (x[0] - 1) ** 2 + (x[1] - 2) ** 2)

    assert_allclose(minimize(rounded, [0, 0], options=options).x, [1, 2], atol=0.05)


@pytest.mark.parametrize(("start", "options"), [(1e-9, {}), (0, dict(variable_scales=1e-9))])
def test_differences_follow_the_scales(start, options):
    result = minimize(lambda x: np.cosh(x[0] / 1e-9 - 3), [start], options=options)
    assert result.success
    assert_allclose(result.x, [3e-9], rtol=1e-4)


def test_a_status_keeps_its_number():
    assert minimize(rosen, [-1.2, 1], jac=rosen_der, options=dict(maxiter=1)).status == 4


@pytest.mark.parametrize(
    "form",
    [
        lambda: zip([-1, -1], [0.5, 5], strict=True),
        lambda: ((None, high) for high in (0.5, None)),
        lambda: [(np.array([-1]), np.array([0.5])), (-1, np.array(5))],
        lambda: [(-(10**20), 0.5), (0, 10**20)],
        lambda: np.array([[None, 0.5], [-1, None]]),
        lambda: [(None, 0.5)],
    ],
)
def test_each_form_of_bounds_agrees_with_slsqp(form):
    theirs = optimize.minimize(rosen, [0, 0.1], bounds=form(), method="SLSQP", tol=1e-12)
    assert_allclose(minimize(rosen, [0, 0.1], bounds=form()).x, theirs.x, atol=1e-4)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (dict(ftol=0.1), dict(tol=0.1)),
        (dict(gtol=0.1, ftol=1e-12, tol=1e-9), dict(tol=0.1)),
        (dict(gtol=0, ftol=0.1, maxiter=np.inf), dict(tol=0.1)),
        (dict(maxiter=1e1, maxcor=1), dict(max_iterations=10, memory=1)),
        (dict(maxfun=9), dict(max_evaluations=9)),
    ],
)
def test_the_usual_options_are_mapped(theirs, ours):
    found, expected, default = (
        minimize(rosen, [-1.2, 1], jac=rosen_der, options=options).x.tolist()
        for options in (theirs, ours, {})
    )
    assert found == expected != default


@pytest.mark.parametrize("name", ["disp", "verbose"])
@pytest.mark.parametrize("level", [-1, 0, True, 2])
def test_any_positive_level_prints(name, level, capsys):
    minimize(rosen, [0, 0], options={name: level})
    assert ("objective" in capsys.readouterr().out) == (level > 0)


def test_a_callback_of_two_arguments_gets_the_state_and_may_stop():
    def callback(x, state):
        assert state.fun == rosen(x) == rosen(state.x)
        return state.nit == 3

    result = minimize(rosen, [-1.2, 1], callback=callback)
    assert (result.message, result.nit) == ("stopped", 3)


@pytest.mark.parametrize("limit", [0, 1, 15, 50])
@pytest.mark.parametrize("joint", [False, True])
def test_maxfev_limits_every_call(limit, joint):
    start, calls = np.full(10, -1.0), []

    def fun(x):
        calls.append(x)
        return (rosen(x), rosen_der(x)) if joint else rosen(x)

    options = dict(maxfev=limit, hessian="differences" if joint else None)
    result = minimize(fun, start, jac=joint, options=options)
    assert result.nfev == len(calls) == limit
    assert result.message == "evaluation-limit" and result.message in str(result.report)
    if limit == 50:
        assert result.fun == rosen(result.x) < rosen(start)
        assert_allclose(result.jac, rosen_der(result.x), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("jac", [None, HS71.gradient])
@pytest.mark.parametrize("maxiter", [0, 2, 100])
def test_the_result_has_the_gradient_and_the_violation(jac, maxiter):
    arguments = dict(bounds=Bounds(1, 5), constraints=DICTS, options=dict(maxiter=maxiter))
    result = minimize(HS71.objective, HS71_START, jac=jac, **arguments)
    product, squares = HS71.constraints(result.x)
    assert_allclose(result.jac, HS71.gradient(result.x), rtol=1e-7)
    assert_allclose(result.maxcv, max(25 - product, abs(squares - 40)), atol=1e-13)
