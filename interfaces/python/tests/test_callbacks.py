"""Callbacks that fail, keep their arrays, solve problems of their own, or communicate."""

import gc
import io
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import BASIC, BASIC_START, HS71, HS71_START, with_every_callback

import exapen

CALLBACKS = [
    "objective",
    "gradient",
    "constraints",
    "linearize",
    "jacobian",
    "jacobian_product",
    "jacobian_transpose_product",
    "hessian_product",
    "update",
    "apply",
    "value",
    "prox",
    "prox_derivative",
    "observer",
]


def solve_all(wrap):
    observer = wrap("observer", lambda progress: None)
    return [
        exapen.solve(problem, BASIC_START, method=method, observer=observer)
        for problem, method in with_every_callback(wrap)
    ]


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration])
@pytest.mark.parametrize("culprit", CALLBACKS)
def test_an_exception_comes_through_and_ends_the_calls(culprit, kind):
    calls, error = [], kind()

    def wrap(name, callback):
        def failing(*arguments):
            calls.append(name)
            if name == culprit:
                raise error
            return callback(*arguments)

        return failing

    with pytest.raises(kind) as caught:
        solve_all(wrap)
    assert caught.value is error and caught.traceback[-1].name == "failing"
    assert calls.index(culprit) == len(calls) - 1


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("culprit", ["gradient", "observer"])
def test_an_exception_carries_the_best_point(culprit, kind):
    seen = []

    def gradient(x):
        if culprit == "gradient" and len(seen) == 5:
            raise kind
        return HS71.gradient(x)

    def observer(progress):
        seen.append(progress.x.tolist())
        if culprit == "observer" and len(seen) == 5:
            raise kind

    with pytest.raises(kind) as caught:
        exapen.solve(replace(HS71, gradient=gradient), HS71_START, observer=observer)
    best = caught.value.exapen_report
    assert best.status == ("failed" if culprit == "gradient" else "stopped")
    assert best.x.tolist() in seen[1:] and best.objective == HS71.objective(best.x)
    assert exapen.solve(HS71, best).solved


def test_the_table_goes_through_sys_stdout(capfd):
    with redirect_stdout(io.StringIO()) as out:
        report = exapen.solve(BASIC, BASIC_START, verbose=True)
    header, *rows = out.getvalue().splitlines()
    assert "objective" in header and len(rows) == report.iterations + 1
    assert capfd.readouterr().out == ""


def test_ctrl_c_while_printing_is_not_lost():
    class Interrupted(io.StringIO):
        def write(self, text):
            raise KeyboardInterrupt

    with redirect_stdout(Interrupted()), pytest.raises(KeyboardInterrupt):
        exapen.solve(BASIC, BASIC_START, verbose=True)


def test_ctrl_c():
    def gradient(x):
        os.kill(os.getpid(), signal.SIGINT)
        return 2 * x

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        exapen.solve(replace(BASIC, gradient=gradient), BASIC_START)
    signal.signal(signal.SIGINT, previous)


def test_undefined_and_stop():
    def solve(exception, at):
        calls = iter(range(1000))

        def objective(x):
            if next(calls) == at:
                raise exception
            return x @ x

        return exapen.solve(replace(BASIC, objective=objective), BASIC_START)

    assert solve(exapen.Undefined, 1).solved
    assert solve(exapen.Stop, 1).status == "stopped"
    with pytest.raises(exapen.EvaluationError, match="`objective`"):
        solve(exapen.Undefined, 0)


def test_callbacks_may_keep_or_spoil_inputs_and_reuse_outputs():
    kept, outputs = [], {}

    def wrap(name, callback):
        def careless(*arguments):
            result = callback(*arguments)
            for array in (a for a in arguments if isinstance(a, np.ndarray)):
                array[:] = -len(kept)
                kept.append(array)
            if isinstance(result, np.ndarray):
                outputs.setdefault(name, result)[:] = result
            return outputs.get(name, result)

        return careless

    for careless, plain in zip(solve_all(wrap), solve_all(lambda _, f: f), strict=True):
        assert careless.solved
        assert_array_equal(careless.x, plain.x)
    assert all((array == -k).all() for k, array in enumerate(kept))


def test_a_solve_inside_a_callback():
    def inner(t):
        return exapen.solve(replace(BASIC, constraints=lambda x: x.sum() - t), [0, 0], tol=1e-10)

    outer = exapen.Problem(
        objective=lambda t: (t - 3) ** 2 + inner(t).objective,
        gradient=lambda t: 2 * (t - 3) - inner(t).multipliers,
    )
    report = exapen.solve(outer, [0])
    assert_allclose([*report.x, report.objective], [2, 3], atol=1e-5)


def test_concurrent_solves_match_serial_ones():
    starts = np.random.default_rng(0).uniform(1, 5, (8, 4))
    with ThreadPoolExecutor(4) as pool:
        concurrent = list(pool.map(lambda start: exapen.solve(HS71, start).x, starts))
    assert_array_equal(concurrent, [exapen.solve(HS71, start).x for start in starts])


@pytest.mark.skipif(sys.platform != "linux", reason="reads the process's size from /proc")
def test_memory_is_flat_over_solves_of_which_half_fail():
    def use_after(solves):
        for _ in range(solves // 2):
            assert exapen.solve(BASIC, BASIC_START).solved
            with suppress(ZeroDivisionError):
                exapen.solve(replace(BASIC, gradient=lambda x: 1 / 0), BASIC_START)
        gc.collect()
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        return np.array([pages * os.sysconf("SC_PAGE_SIZE"), sys.getallocatedblocks()])

    before = use_after(1000)
    grown_bytes, grown_objects = use_after(10_000) - before
    assert grown_bytes < 300_000 and grown_objects < 500


def on_two_ranks(work):
    """What `work(communicator)` returns or raises in each of two threads."""
    barrier, posted = threading.Barrier(2, timeout=60), [None, None]

    def run(rank):
        def all_reduce(values, operation):
            posted[rank] = values
            barrier.wait()
            result = getattr(np, operation)(posted, axis=0)
            barrier.wait()
            return result

        return work(exapen.Communicator(rank=rank, size=2, all_reduce=all_reduce))

    with ThreadPoolExecutor(2) as pool:
        return [run.exception() or run.result() for run in [pool.submit(run, r) for r in (0, 1)]]


def test_two_ranks_share_a_solve():
    slices = [(replace(HS71, constraint_count=2), HS71_START), (BASIC, BASIC_START)]
    reports = on_two_ranks(lambda c: exapen.solve(*slices[c.rank], communicator=c))
    assert_allclose([report.objective for report in reports], 17.0140173 + 2, atol=1e-5)
    results = on_two_ranks(lambda c: exapen.cg([[c.rank + 1]], [2], communicator=c))
    assert [result.iterations for result in results] == [2, 2]
    assert_allclose([result.x[0] for result in results], [2, 1])


@pytest.mark.parametrize(
    ("mistake", "kind"),
    [
        (dict(problem=replace(BASIC, gradient=lambda x: 1 / 0)), ZeroDivisionError),
        (dict(observer=lambda progress: 1 / 0), ZeroDivisionError),
        (dict(start="here"), exapen.InvalidInput),
        (dict(tol=-1), exapen.InvalidInput),
    ],
)
def test_a_failure_on_one_rank_ends_both(mistake, kind):
    right = dict(problem=BASIC, start=BASIC_START)
    errors = on_two_ranks(lambda c: exapen.solve(**right | [{}, mistake][c.rank], communicator=c))
    assert [type(error) for error in errors] == [exapen.OtherRankError, kind]
