"""What can be made of a problem's states: a preconditioner, and automatic solves."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import poisson
from scipy.sparse.linalg import splu

import exapen

M = 60
QP, START = poisson(M), np.zeros(2 * M)
FACTOR = splu(QP.a)

# The states are listed backwards, so the two solves differ.
SOLVES = exapen.StateControlPreconditioner(
    states=reversed(range(M)),
    state_solve=lambda x, r: FACTOR.solve(r)[::-1],
    adjoint_solve=lambda x, r: FACTOR.solve(r[::-1]),
)


def solved(problem: exapen.Problem, **options: str | bool) -> exapen.Report:
    report = exapen.solve(problem, START, tol=1e-9, **options)
    assert report.solved
    assert_allclose(report.x, QP.answer, atol=1e-5)
    return report


def test_automatic_solves_need_only_the_states() -> None:
    problem = replace(QP.problem, states=range(M))
    with pytest.raises(exapen.InvalidInput, match="_solve`"):
        exapen.solve(problem, START)
    report = solved(problem, automatic_solves=True)
    assert report.counts.state_solves > 0 and "null space" in report.steps


@pytest.mark.parametrize("method", ["exact-penalty", "primal-dual"])
def test_the_preconditioner_saves_products(method: str) -> None:
    problem = replace(QP.problem, preconditioner=SOLVES)
    plain = solved(problem, method=method, preconditioner="none").counts
    counts = solved(problem, method=method).counts
    assert counts.preconditioner_applications > 0 and 3 * counts.products < plain.products


def test_it_is_exact_without_controls_in_j() -> None:
    """With J = [0 A] and uneven weights, that takes the right entries of D in the right order."""
    jacobian = np.c_[np.zeros((M, M)), QP.a.toarray()]
    weights = np.random.default_rng(0).uniform(1, 1e3, 2 * M)
    problem = exapen.Problem(
        objective=lambda x: weights @ x**2 / 2,
        gradient=lambda x: weights * x,
        constraints=lambda x: jacobian @ (x - 1),
        jacobian=jacobian,
        variable_weights=weights,
    )

    def iterations(states: range) -> int:
        made = replace(problem, preconditioner=replace(SOLVES, states=states))
        report = exapen.solve(made, START, tol=1e-9)
        assert_allclose(report.x, np.arange(2 * M) >= M, atol=1e-5)
        return report.counts.preconditioner_applications

    assert 3 * iterations(range(2 * M - 1, M - 1, -1)) < iterations(range(M, 2 * M))


@pytest.mark.parametrize(
    "changes, error, message",
    [
        (dict(states=range(M - 1)), exapen.InvalidInput, "each of the 60 constraints, but has 59"),
        (dict(states=range(61, 121)), exapen.InvalidInput, "120, but there are only 120"),
        (dict(states=range(-1, 59)), exapen.InvalidInput, "must not be negative"),
        (dict(states=[7] * M), exapen.InvalidInput, "the state 7 twice"),
        (dict(state_solve=lambda x, r: x), exapen.InvalidInput, "state_solve` has length 120"),
        (dict(adjoint_solve=lambda x, r: r * np.nan), exapen.EvaluationError, "preconditioner"),
        (dict(adjoint_solve=lambda x, r: 1 / 0), ZeroDivisionError, "division"),
    ],
)
def test_bad_input_is_named(changes: dict, error: type, message: str) -> None:
    with pytest.raises(error, match=message):
        exapen.solve(replace(QP.problem, preconditioner=replace(SOLVES, **changes)), START)
