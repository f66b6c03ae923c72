"""States, their solves, and the metric."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import exapen

# minimize |y - TARGET|^2 / 2 + u^T M u / 2 subject to A y = B u, where x = (y, u).
A = np.array([[4.0, -1, 0], [-2, 4, -1], [0, -2, 4]])
B = np.array([[1.0, 0], [1, 1], [0, 2]])
M = np.array([[0.2, -0.1], [-0.1, 0.2]])
TARGET = np.array([1.0, 2, 3])
START = np.zeros(5)

CONTROL = exapen.Problem(
    objective=lambda x: ((x[:3] - TARGET) @ (x[:3] - TARGET) + x[3:] @ M @ x[3:]) / 2,
    gradient=lambda x: np.r_[x[:3] - TARGET, M @ x[3:]],
    constraints=lambda x: A @ x[:3] - B @ x[3:],
    jacobian=np.c_[A, -B],
    states=range(3),
    state_solve=lambda x, r: np.linalg.solve(A, r),
    adjoint_solve=lambda x, r: np.linalg.solve(A.T, r),
    metric_product=lambda v: M @ v,
    metric_solve=lambda g: np.linalg.solve(M, g),
)


def answer():
    """From the normal equations of the reduced problem."""
    response = np.linalg.solve(A, B)
    u = np.linalg.solve(response.T @ response + M, response.T @ TARGET)
    return np.r_[response @ u, u]


@pytest.mark.parametrize(
    "states",
    [
        range(3),
        [0, 1, 2],
        np.arange(3, dtype=np.int32),
        np.arange(3).repeat(2)[::2],
        iter(range(3)),
    ],
)
def test_states_may_be_any_sequence_of_integers(states):
    problem = replace(CONTROL, states=states)
    for _ in range(2):
        report = exapen.solve(problem, START, tol=1e-9)
        assert report.solved
        assert_allclose(report.x, answer(), atol=1e-6)


CALLBACKS = ["state_solve", "adjoint_solve", "metric_product", "metric_solve"]


def test_the_solves_are_used_and_counted():
    calls = Counter()

    def counted(name):
        return lambda *arguments: calls.update([name]) or getattr(CONTROL, name)(*arguments)

    report = exapen.solve(replace(CONTROL, **{name: counted(name) for name in CALLBACKS}), START)
    assert report.solved and set(calls) == set(CALLBACKS)
    assert report.counts.state_solves == calls["state_solve"] + calls["adjoint_solve"]
    assert report.counts.metric_solves == calls["metric_solve"]
    assert "null space" in report.steps


def test_the_solves_follow_the_order_of_the_indices():
    states, rows = [2, 0, 1], [3, 2, 1]
    # The first row is an inequality that does not bind.
    jacobian = np.r_[np.ones((1, 5)), CONTROL.jacobian]
    block = jacobian[np.ix_(rows, states)]
    problem = replace(
        CONTROL,
        constraints=lambda x: jacobian @ x,
        jacobian=jacobian,
        constraint_bounds=([-np.inf, 0, 0, 0], [99, 0, 0, 0]),
        states=states,
        state_equations=rows,
        state_solve=lambda x, r: np.linalg.solve(block, r),
        adjoint_solve=lambda x, r: np.linalg.solve(block.T, r),
    )
    report = exapen.solve(problem, START, tol=1e-9)
    assert report.solved and report.counts.state_solves > 0
    assert_allclose(report.x, answer(), atol=1e-6)


def test_states_without_a_metric():
    report = exapen.solve(replace(CONTROL, metric_product=None, metric_solve=None), START, tol=1e-9)
    assert report.counts.state_solves > 0 and report.counts.metric_solves == 0
    assert_allclose(report.x, answer(), atol=1e-6)


def test_a_metric_without_states():
    problem = exapen.Problem(
        objective=lambda u: u @ M @ u / 2 - u[0],
        gradient=lambda u: M @ u - [1, 0],
        metric_product=CONTROL.metric_product,
        metric_solve=CONTROL.metric_solve,
    )
    report = exapen.solve(problem, [0, 0], tol=1e-9)
    assert report.counts.state_solves == 0 and report.counts.metric_solves > 0
    assert_allclose(report.x, np.linalg.solve(M, [1, 0]), atol=1e-6)


@pytest.mark.parametrize("name", CALLBACKS)
def test_a_wrong_length_is_named_and_an_exception_passes_through(name):
    with pytest.raises(exapen.InvalidInput, match=f"`{name}` has length 5, but [23] is needed"):
        exapen.solve(replace(CONTROL, **{name: lambda *_: START}), START)
    with pytest.raises(ZeroDivisionError):
        exapen.solve(replace(CONTROL, **{name: lambda *_: 1 / 0}), START)


@pytest.mark.parametrize("states", [[0, 1, 5], [0, 1, 1], [0, 1], [], range(9), [0, 1, 2**62]])
def test_states_that_do_not_fit_the_problem_are_refused(states):
    with pytest.raises(exapen.InvalidInput, match="states"):
        exapen.solve(replace(CONTROL, states=states), START)


@pytest.mark.parametrize("field", ["states", "state_equations"])
@pytest.mark.parametrize(
    "value, message",
    [
        (np.arange(5) < 3, "is a mask"),
        ([True, True, True], "is a mask"),
        ([0.0, 1.0, 2.0], "must be integers"),
        ([0, 1, -3], "holds -3"),
        ({0, 1, 2}, "needs an order"),
        (3, "a sequence of indices, but is 3"),
        (slice(3), "a sequence of indices, but is slice"),
        ([[0, 1, 2]], r"has shape \(1, 3\)"),
        ([[0, 1], 2], "is not an array"),
    ],
)
def test_what_is_not_a_list_of_indices_is_refused(field, value, message):
    with pytest.raises(exapen.InvalidInput, match=f"`{field}` .*{message}"):
        exapen.solve(replace(CONTROL, **{field: value}), START)


@pytest.mark.parametrize(
    "changes, message",
    [
        (dict(state_solve=None), "`adjoint_solve` needs `state_solve`"),
        (dict(adjoint_solve=None), "`state_solve` needs `adjoint_solve`"),
        (dict(constraints=None, jacobian=None), "`states` needs `constraints`"),
        (dict(states=None), "`state_solve` needs `states`"),
        (dict(states=None, state_solve=None), "`adjoint_solve` needs `states`"),
        (dict(states=None, state_equations=[0]), "`state_equations` needs `states`"),
        (dict(metric_solve=None), "`metric_product` needs `metric_solve`"),
        (dict(metric_product=None), "`metric_solve` needs `metric_product`"),
    ],
)
def test_an_incomplete_set_is_refused(changes, message):
    with pytest.raises(exapen.InvalidInput, match=message):
        replace(CONTROL, **changes)
