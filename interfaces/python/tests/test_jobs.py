"""Interrupted jobs, and solves in forked processes."""

import multiprocessing
from dataclasses import replace

import numpy as np
import pytest
from problems import HS71, HS71_START, assert_hs71

import exapen


def test_ctrl_c_saves_the_last_whole_iteration(tmp_path):
    job, seen = {"checkpoint": tmp_path / "state", "resume_if_exists": True}, []

    def observer(progress):
        seen.append(progress.iteration)

    def gradient(x):
        if 3 in seen:
            raise KeyboardInterrupt
        return HS71.gradient(x)

    with pytest.raises(KeyboardInterrupt):
        exapen.solve(replace(HS71, gradient=gradient), HS71_START, observer=observer, **job)
    seen.clear()
    report = exapen.solve(HS71, HS71_START, observer=observer, **job)
    assert_hs71(report.x, report.objective)
    assert seen[0] == 3


def solve_long():
    problem = exapen.Problem(objective=lambda x: x @ x, gradient=lambda x: 2 * x)
    return exapen.solve(problem, np.ones(100_000)).solved


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_solves():
    assert solve_long()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(solve_long).get(timeout=200)
