"""Sparsity patterns and values, given or read from sparse matrices."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import BASIC, BASIC_START, poisson
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import exapen
from exapen._problem import translate

QP: SimpleNamespace = poisson(100)
START = np.zeros(200)
NO_PRODUCTS = dict(jacobian_product=None, jacobian_transpose_product=None)


def counts(**fields: object) -> exapen.Counts:
    report = exapen.solve(replace(QP.problem, **fields), START, tol=1e-9)
    assert report.solved
    assert_allclose(report.x, QP.answer, atol=1e-5)
    return report.counts


def test_a_pattern_saves_products_and_values_save_more() -> None:
    searched, coloured = counts(), counts(jacobian_pattern=QP.jacobian)
    given = counts(jacobian_pattern=QP.jacobian, jacobian_values=lambda x: QP.jacobian.data)
    assert given.products < coloured.products < searched.products
    assert 2 * given.products < searched.products


def test_the_same_for_the_hessian() -> None:
    searched = counts(jacobian_pattern=QP.jacobian)
    patterns = dict(jacobian_pattern=QP.jacobian, hessian_pattern=QP.hessian)
    coloured, given = counts(**patterns), counts(**patterns, hessian_values=lambda x, y: QP.hessian)
    assert given.hessian_products < coloured.hessian_products < searched.hessian_products


@pytest.mark.parametrize("jacobian", [QP.jacobian, lambda x: QP.jacobian.tocsc()])
def test_a_sparse_jacobian_offers_its_own_entries(jacobian: object) -> None:
    listed = counts(jacobian_pattern=QP.jacobian, jacobian_values=lambda x: QP.jacobian)
    matrix = dict(jacobian=jacobian, **NO_PRODUCTS)
    assert counts(**matrix, jacobian_pattern=QP.jacobian).products == listed.products
    # Without a given pattern the Krylov solves are the same, and only the probing is saved.
    inferred, searched = counts(**matrix), counts()
    assert inferred.krylov_iterations == searched.krylov_iterations
    assert inferred.products < searched.products


def test_a_sparse_jacobian_alone_asks_for_no_factor() -> None:
    """These rows are nearly orthogonal, so CG is quick, while a factor would fill in."""
    random = np.random.default_rng(0)
    a = sparse.csr_array(random.normal(size=(100, 2000)) * (random.random((100, 2000)) < 0.02))
    problem = exapen.Problem(
        objective=lambda x: x @ x,
        gradient=lambda x: 2 * x,
        constraints=lambda x: a @ x - 1,
        jacobian=a,
    )
    report = exapen.solve(problem, np.zeros(2000))
    assert report.solved and "none was needed" in report.preconditioner
    asked = exapen.solve(replace(problem, jacobian_pattern=a), np.zeros(2000))
    assert asked.solved and asked.counts.products < report.counts.products


def test_scipys_sparse_constraints_save_products() -> None:
    def products(form: object) -> int:
        top, rest = QP.jacobian[:1].toarray(), QP.jacobian[1:]
        constraints = [
            optimize.LinearConstraint(top, 0, 0),
            optimize.NonlinearConstraint(lambda x: rest @ x, 0, 0, jac=lambda x: form(rest)),
        ]
        arguments = dict(jac=QP.problem.gradient, constraints=constraints, tol=1e-9)
        result = optimize.minimize(
            QP.problem.objective, START, method=exapen.scipy_method, **arguments
        )
        assert_allclose(result.x, QP.answer, atol=1e-5)
        return result.report.counts.products

    assert products(sparse.coo_matrix) < 0.7 * products(aslinearoperator)


def dense(pattern: tuple, values: np.ndarray) -> np.ndarray:
    """What the solver makes of a pattern and its values."""
    columns, starts, indices = pattern
    matrix = sparse.csr_array((values, indices, starts), shape=(len(starts) - 1, columns))
    assert matrix.has_canonical_format
    return matrix.toarray()


J = np.array([[0, 2.0, 0], [3, 0, 5]])
H = np.array([[1.0, 2, 0], [2, 3, 4], [0, 4, 0]])
SMALL = exapen.Problem(
    objective=lambda x: x @ H @ x / 2,
    gradient=lambda x: H @ x,
    constraints=lambda x: J @ x,
    jacobian=J,
    hessian_product=lambda x, y, v: H @ v,
)
FORMATS = ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"]


@pytest.mark.parametrize(
    "pattern, values",
    [
        (([1, 0, 1], [2, 1, 0]), [5, 2, 3]),
        ([np.array([1, 0, 1, 1], dtype=np.uint8), (2, 1, 0, 2)], [1, 2, 3, 4]),
        (J != 0, [2, 3, 5]),
        (sparse.csc_matrix(J), [3, 2, 5]),
        (sparse.coo_array(([0, 0, 0], ([1, 1, 0], [2, 0, 1]))), [5, 3, 2]),
        (sparse.csr_array(([1, 1, 1, 1], [1, 2, 0, 2], [0, 1, 4])), [2, 1, 3, 4]),
        (np.ones((2, 3), dtype=bool), sparse.coo_array(J)),
        (J != 0, sparse.coo_array(([0, 2, 3, 1, 4], ([0, 0, 1, 1, 1], [0, 1, 0, 2, 2])))),
        *((sparse.coo_array(J).asformat(f), sparse.coo_matrix(J).asformat(f)) for f in FORMATS),
    ],
)
def test_every_form_gives_the_solver_the_same_jacobian(pattern: object, values: object) -> None:
    problem = replace(SMALL, jacobian_pattern=pattern, jacobian_values=lambda x: values)
    fields = translate(problem, np.zeros(3))
    assert_allclose(dense(fields["jacobian_pattern"], fields["jacobian_values"](None)), J)


@pytest.mark.parametrize(
    "pattern, values",
    [
        *((part != 0, part[part != 0]) for part in (H, np.tril(H), np.triu(H))),
        *(
            (pattern != 0, sparse.csr_array(values))
            for pattern in (H, np.triu(H))
            for values in (H, np.tril(H), np.triu(H))
        ),
        (([0, 0, 1, 2, 0], [0, 1, 1, 1, 1]), [1, 0.5, 3, 4, 1.5]),
    ],
)
def test_either_triangle_or_both_give_the_lower_one(pattern: object, values: object) -> None:
    problem = replace(SMALL, hessian_pattern=pattern, hessian_values=lambda x, y: values)
    fields = translate(problem, np.zeros(3))
    found = dense(fields["hessian_pattern"], fields["hessian_values"](None, None))
    assert_allclose(found, np.tril(H))


def test_a_sparse_jacobian_may_change_its_entries_and_its_form() -> None:
    """Row i is x[i] + x[i + 1]**2 = 2, so half of J's entries are 0 at the start."""
    n, forms = 40, []

    def jacobian(x: np.ndarray) -> object:
        matrix = np.eye(n - 1, n) + 2 * np.eye(n - 1, n, 1) * x
        forms.append(np.count_nonzero(matrix))
        return matrix if len(forms) % 3 == 0 else sparse.csr_array(matrix)

    problem = exapen.Problem(
        objective=lambda x: (x - 1) @ (x - 1),
        gradient=lambda x: 2 * (x - 1),
        constraints=lambda x: x[:-1] + x[1:] ** 2 - 2,
        jacobian=jacobian,
    )
    assert_allclose(exapen.solve(problem, np.zeros(n), tol=1e-9).x, 1, atol=1e-6)
    assert forms[0] < forms[-1]

    forms.clear()
    fields = translate(problem, np.zeros(n))
    fields["linearize"](np.zeros(n))
    grown = fields["linearize"](np.ones(n))
    assert fields["linearize"](np.ones(n)) is None and fields["jacobian_values"](None) is None
    assert fields["linearize"](np.zeros(n)) is None
    assert_allclose(dense(grown, fields["jacobian_values"](None)), np.eye(n - 1, n))


def test_empty_patterns() -> None:
    problem = replace(
        BASIC,
        objective=lambda x: x[0] - x[1],
        gradient=lambda x: [1, -1],
        variable_bounds=(0, 5),
        hessian_product=lambda x, y, v: 0 * v,
        hessian_pattern=([], []),
        hessian_values=lambda x, y: [],
    )
    assert_allclose(exapen.solve(problem, BASIC_START).x, [0, 2], atol=1e-5)


def test_a_pair_needs_no_scipy() -> None:
    code = """if True:
        import sys
        sys.modules["scipy"] = None
        from dataclasses import replace
        import exapen, problems
        entries = dict(jacobian_pattern=([0, 0], [1, 0]), jacobian_values=lambda x: [1, 1])
        assert exapen.solve(replace(problems.BASIC, **entries), [2, 0]).solved
    """
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)


@pytest.mark.parametrize("field", ["jacobian_pattern", "hessian_pattern"])
@pytest.mark.parametrize(
    "pattern, message",
    [
        (([0, -1], [0, 1]), "the rows of `{}` must not be negative, but holds -1"),
        (([0, 1], [0, 3]), "the columns of `{}` must be below 3, but one is 3"),
        (([2**63], [0]), "the rows of `{}` must be below"),
        (([0, 1], [0]), "`{}` lists 2 rows, but 1 columns"),
        (([0, np.nan], [0, 1]), "the rows of `{}` must be integers"),
        (sparse.eye_array(4), r"`{}` has shape \(4, 4\)"),
        (np.ones((3, 2), dtype=bool), r"`{}` has shape \(3, 2\)"),
        (J, "`{}` must be a pair"),
        ([(0, 0), (0, 1), (1, 1)], "`{}` must be a pair"),
        ((iter([0]), iter([0])), "`{}` must be a pair"),
    ],
)
def test_a_bad_pattern_is_refused(field: str, pattern: object, message: str) -> None:
    with pytest.raises(exapen.InvalidInput, match=message.format(field)):
        exapen.solve(replace(SMALL, **{field: pattern}), np.ones(3))


@pytest.mark.parametrize("name", ["jacobian", "hessian"])
@pytest.mark.parametrize(
    "values, error, message",
    [
        (lambda a: a.data[1:], exapen.InvalidInput, "`{}_values` has length"),
        (lambda a: None, exapen.InvalidInput, "`{}_values` must be real numbers"),
        (lambda a: 1j * a, exapen.InvalidInput, "`{}_values` must be real numbers"),
        (lambda a: a[1:], exapen.InvalidInput, "`{}_values` has shape"),
        (lambda a: a[:, ::-1], exapen.InvalidInput, r"has the entry \(.*but `{}_pattern` has not"),
        (lambda a: np.nan * a.data, exapen.EvaluationError, "`{}_values`"),
        (lambda a: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_bad_values_are_named(name: str, values: object, error: type, message: str) -> None:
    matrix = getattr(QP, name)
    with pytest.raises(error, match=message.format(name)):
        counts(**{f"{name}_pattern": matrix, f"{name}_values": lambda *_: values(matrix)})


@pytest.mark.parametrize(
    "fields, message",
    [
        (dict(jacobian_values=abs), "`jacobian_values` needs `jacobian_pattern`"),
        (dict(hessian_values=abs), "needs `hessian_pattern` and `hessian_product`"),
    ],
)
def test_values_need_a_pattern(fields: dict, message: str) -> None:
    with pytest.raises(exapen.InvalidInput, match=message):
        replace(BASIC, **fields)
