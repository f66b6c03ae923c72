"""What `solve` reaches."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import BASIC, BASIC_START, HS71, HS71_START, assert_hs71, hs71_hessian_product
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import exapen

OPTIONS = {option.name: option for option in exapen.describe_options()}


@pytest.mark.parametrize("method", OPTIONS["method"].choices)
def test_every_method(method):
    report = exapen.solve(BASIC, BASIC_START, method=method)
    assert report.solved and "solved" in str(report)
    assert_allclose([*report.x, *report.multipliers], [1, 1, -2], atol=1e-5)


@pytest.mark.parametrize(
    "form", [np.asarray, np.ndarray.tolist, sparse.coo_array, sparse.csc_matrix, aslinearoperator]
)
def test_every_form_of_jacobian(form):
    report = exapen.solve(replace(HS71, jacobian=lambda x: form(HS71.jacobian(x))), HS71_START)
    assert_hs71(report.x, report.objective)
    constant = replace(
        BASIC,
        jacobian=form(np.ones((1, 2))),
        jacobian_product=None,
        jacobian_transpose_product=None,
    )
    assert_allclose(exapen.solve(constant, BASIC_START).x, 1, atol=1e-5)


def test_hessian_products_and_a_warm_start():
    report = exapen.solve(replace(HS71, hessian_product=hs71_hessian_product), HS71_START)
    assert_hs71(report.x, report.objective)
    assert report.counts.hessian_products > 0
    x, y, z = report.x, report.multipliers, report.bound_multipliers
    assert_allclose(HS71.gradient(x) + y @ HS71.jacobian(x) + z, 0, atol=1e-4)
    assert exapen.solve(HS71, report).iterations == 0
    assert exapen.solve(HS71, x, multipliers=y).iterations == 0


def test_every_option_can_be_set():
    defaults = {name: option.default for name, option in OPTIONS.items()}
    assert exapen.solve(BASIC, BASIC_START, **defaults).solved
    report = exapen.solve(HS71, HS71_START, max_iterations=np.int64(2), verbose=False, tol=None)
    assert (report.status, report.iterations) == ("iteration-limit", 2)


def test_weights_reach_the_preconditioner():
    class Exact:
        def update(self, x, d, e):
            self.d, self.schur = d, d.sum() + e

        def apply(self, r):
            return r / self.schur

    own = Exact()
    problem = replace(BASIC, preconditioner=own, variable_weights=[1, 4], constraint_weights=2)
    report = exapen.solve(problem, BASIC_START)
    assert report.solved and "own" in report.preconditioner
    assert_allclose(own.d[0] / own.d[1], 4)


@pytest.mark.parametrize(
    ("regularizer", "answer"),
    [
        (exapen.l1_norm(3.5), [0, -0.5]),
        (exapen.l1_norm([1, 2]), [2, -2]),
        (exapen.l1_norm(1, indices=np.array([1])), [3, -3]),
        (exapen.elastic_net(1, 1, [0]), [1, -4]),
        (exapen.group_norm([(range(2), 2.5)]), [1.5, -2]),
        (exapen.box_indicator([0, -1], [np.inf, 1]), [3, -1]),
        (exapen.Regularizer(value=lambda x: x @ x / 2, prox=lambda v, t: v / (1 + t)), [1.5, -2]),
    ],
)
def test_regularizers(regularizer, answer):
    target = np.array([3, -4])
    problem = exapen.Problem(
        objective=lambda x: np.sum((x - target) ** 2) / 2,
        gradient=lambda x: x - target,
        regularizer=regularizer,
    )
    assert_allclose(exapen.solve(problem, [0, 0], method="prox-gradient").x, answer, atol=1e-5)


def test_an_observer_checkpoints_and_stops(tmp_path):
    seen, path = [], tmp_path / "state"

    def observer(progress):
        seen.append(progress)
        assert path.exists() == (progress.iteration > 1)
        return {1: exapen.Control.CHECKPOINT, 3: "stop"}.get(progress.iteration)

    options = dict(preconditioner="none")
    stopped = exapen.solve(HS71, HS71_START, observer=observer, checkpoint=path, **options)
    assert stopped.status is exapen.Status.STOPPED
    assert [progress.iteration for progress in seen] == [0, 1, 2, 3]
    assert all(progress.objective == HS71.objective(progress.x) for progress in seen)
    resumed = exapen.solve(HS71, HS71_START, resume=path, **options)
    assert_array_equal(resumed.x, exapen.solve(HS71, HS71_START, **options).x)
    with pytest.raises(exapen.CheckpointError, match="another problem"):
        exapen.solve(BASIC, BASIC_START, resume=path)


def test_the_checker_names_the_wrong_entry():
    x = [1.5, 2.5, 3.5, 4.5]
    right = exapen.check_derivatives(replace(HS71, hessian_product=hs71_hessian_product), x)
    assert right.passed and "hessian_product" in right.checked
    wrong = replace(HS71, gradient=lambda x: HS71.gradient(x) + [0, 0, 1, 0])
    (mismatch,) = exapen.check_derivatives(wrong, x).mismatches
    assert (mismatch.callback, mismatch.column) == ("gradient", 2)


def test_no_variables():
    report = exapen.solve(exapen.Problem(objective=lambda x: 7, gradient=lambda x: []), [])
    assert report.solved and report.objective == 7


@pytest.mark.parametrize(
    ("fields", "arguments", "cause"),
    [
        ({}, dict(tolerance=1), "unknown option `tolerance`"),
        ({}, dict(tolerance=None), "unknown option `tolerance`"),
        ({}, dict(tol=-1), "`tol` must be positive"),
        ({}, dict(start=[np.nan] * 4), "entry 0 of the start is NaN"),
        ({}, dict(start=np.ones((2, 2))), r"has shape \(2, 2\)"),
        ({}, dict(multipliers=[1]), "has length 1"),
        ({}, dict(observer=lambda progress: True), "Control or None"),
        (dict(variable_bounds=(5, 1)), {}, "bound"),
        (dict(variable_bounds=([1] * 3, 5)), {}, "has length 3, but 4"),
        (dict(variable_bounds=[(1, 5)] * 3), {}, "or 4 pairs, but has 3 items"),
        (dict(variable_bounds=[1, 1, 1, 1]), {}, r"\[0\] must be a pair"),
        (dict(variable_bounds=5), {}, "must be a sequence"),
        (dict(variable_bounds=(1, 10**400)), {}, "too large"),
        (dict(variable_weights=0), {}, "weight"),
        (dict(objective=lambda x: None), {}, "`objective` must be real numbers, but is None"),
        (dict(gradient=lambda x: x * 1j), {}, "`gradient` must be real"),
        (dict(gradient=lambda x: x[:3]), {}, "`gradient` has length 3, but 4"),
        (dict(jacobian=np.ones((4, 2))), {}, r"shape \(4, 2\), but \(2, 4\)"),
        (dict(jacobian=None), {}, "needs either"),
        (dict(constraints=None), {}, "`constraints` is None"),
    ],
)
def test_bad_input_names_its_cause(fields, arguments, cause):
    with pytest.raises(exapen.InvalidInput, match=cause):
        exapen.solve(replace(HS71, **fields), **{"start": HS71_START, **arguments})


def test_krylov_solvers():
    rng = np.random.default_rng(0)
    root, b = rng.normal(size=(20, 20)), rng.normal(size=20)
    a = root @ root.T + np.eye(20)
    for solver in (exapen.cg, exapen.minres_qlp):
        for form in (a, sparse.csr_array(a), aslinearoperator(a), lambda v: a @ v):
            result = solver(form, b, shift=1.0, weights=np.full(20, 2), relative_tolerance=1e-12)
            assert result.ending == "converged"
            assert_allclose(result.x, np.linalg.solve(a + np.eye(20), b), atol=1e-9)
        assert solver(a, b, preconditioner=np.linalg.inv(a)).iterations == 1
        assert solver(a, b, x0=np.linalg.solve(a, b)).iterations == 0
        assert solver(a, b, max_iterations=2).ending == "iteration-limit"
        with pytest.raises(exapen.Error, match="preconditioner is not positive"):
            solver(a, b, preconditioner=lambda r: -r)
        with pytest.raises(exapen.InvalidInput, match="unknown keyword `rtol`"):
            solver(a, b, rtol=1)
    assert_allclose(exapen.minres_qlp(np.diag([2, 1, 0]), [2, 1, 1]).x, [1, 1, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ("variable_scales", "variable 0 has scale -1"),
        ("constraint_scales", "constraint 0 has scale -1"),
        ("objective_scale", "the objective has scale -1"),
    ],
)
def test_scales_reach_the_solver(field, words):
    assert exapen.solve(replace(BASIC, **{field: 2}), BASIC_START).solved
    with pytest.raises(exapen.InvalidInput, match=words):
        exapen.solve(replace(BASIC, **{field: -1}), BASIC_START)
