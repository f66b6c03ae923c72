"""Solves from many starts."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import exapen

# In each variable f' = (x + 2) x (x - 1), so the lowest of four minima is at (-2, -2).
WELLS = exapen.Problem(
    objective=lambda x: np.sum(x**4 / 4 + x**3 / 3 - x**2),
    gradient=lambda x: (x + 2) * x * (x - 1),
)
BOX = dict(lower=-3, upper=[3, 3])


def test_it_finds_every_minimum_and_picks_the_lowest() -> None:
    found = exapen.multistart(WELLS, 40, **BOX, tol=1e-8)
    assert_allclose(found.best.x, -2, atol=1e-6)
    assert {tuple(run.x.round(4)) for run in found.runs} == {(-2, -2), (-2, 1), (1, -2), (1, 1)}
    assert found.starts.shape == (40, 2) and np.all(np.abs(found.starts) <= 3)


@pytest.mark.parametrize("threads", [1, 2, 0])
def test_each_run_is_the_plain_solve_from_its_start(threads: int) -> None:
    found = exapen.multistart(lambda: WELLS, 6, **BOX, seed=5, threads=threads, method="sqp")
    assert_array_equal(found.starts, exapen.multistart(WELLS, 9, **BOX, seed=5).starts[:6])
    assert np.all(found.starts != exapen.multistart(WELLS, 6, **BOX).starts)
    for start, run in zip(found.starts, found.runs, strict=True):
        assert_array_equal(run.x, exapen.solve(WELLS, start, method="sqp").x)


def test_threads_solve_at_the_same_time() -> None:
    both = threading.Barrier(2, timeout=60)
    assert exapen.multistart(lambda: (both.wait(), WELLS)[1], 2, **BOX, threads=2).best.solved


def test_an_undefined_start_fails_only_its_run() -> None:
    problem = replace(WELLS, objective=lambda x: WELLS.objective(x) if x[0] < 2 else np.nan)
    found = exapen.multistart(problem, 30, **BOX)
    failed = [isinstance(run, exapen.EvaluationError) for run in found.runs]
    assert any(failed) and failed == list(found.starts[:, 0] >= 2) and found.best.solved


def test_without_a_solution_there_is_no_best() -> None:
    assert exapen.multistart(WELLS, 3, **BOX, max_iterations=0).best is None
    assert exapen.multistart(WELLS, 0, **BOX).runs == []


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError()])
def test_an_exception_ends_all_runs(error: BaseException, threads: int) -> None:
    once = [error]

    def gradient(x: np.ndarray) -> np.ndarray:
        if once:
            raise once.pop()
        return WELLS.gradient(x)

    with pytest.raises(type(error)) as raised:
        exapen.multistart(replace(WELLS, gradient=gradient), 10**15, **BOX, threads=threads)
    assert raised.value is error


def test_the_table_goes_through_pythons_stdout(capsys: pytest.CaptureFixture[str]) -> None:
    exapen.multistart(WELLS, 1, **BOX, verbose=True)
    assert "objective" in capsys.readouterr().out


@pytest.mark.parametrize(
    "changes, message",
    [
        (dict(starts=-1), "`starts` must be a whole number"),
        (dict(starts=2.5), "`starts` must be a whole number"),
        (dict(seed=2**64), "`seed` must be a whole number"),
        (dict(lower=[0, 0, 0]), "`upper` has length 2, but 3"),
        (dict(lower=-np.inf), "cannot be drawn from -inf to 3"),
        (dict(lower=[0, np.nan]), "variable 1 cannot be drawn from NaN"),
        (dict(lower=4), "cannot be drawn from 4 to 3"),
        (dict(problem=lambda: None), "must be or return a Problem, not NoneType"),
        (dict(problem=replace(WELLS, gradient=lambda x: [0])), "`gradient` has length 1"),
        (dict(problem=replace(WELLS, variable_weights=-1)), "weight"),
        (dict(checkpoint="unused"), "cannot use `checkpoint`"),
        (dict(threads=-1), "threads"),
    ],
)
def test_bad_input_is_named(changes: dict, message: str) -> None:
    with pytest.raises(exapen.InvalidInput, match=message):
        exapen.multistart(**dict(problem=WELLS, starts=3, **BOX) | changes)
