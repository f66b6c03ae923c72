"""A host that traps floating-point exceptions and rounds upward. Each case has its own process."""

import ctypes
import platform
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
from problems import BASIC, BASIC_START

import exapen

# glibc's numbers on x86-64, for invalid operations, division by zero and overflow.
TRAPS, UPWARD = 0x01 | 0x04 | 0x08, 0x800

pytestmark = pytest.mark.skipif(
    (platform.libc_ver()[0], platform.machine()) != ("glibc", "x86_64"),
    reason="turns traps on with glibc's constants for x86-64",
)


def expect_own_settings(*_: object, tiny: float = 1e-30) -> None:
    assert 1 + tiny > 1


def invalid_operation(*_: object, infinity: float = np.inf) -> None:
    print("reached", flush=True)
    print(infinity - infinity)


def every_entry_point() -> None:
    free = replace(BASIC, linearize=expect_own_settings)
    problem = replace(free, variable_bounds=(0, np.inf))
    for method in next(o for o in exapen.describe_options() if o.name == "method").choices:
        taken = free if method == "lq-penalty" else problem  # It takes no bounds.
        assert exapen.solve(taken, BASIC_START, method=method, observer=expect_own_settings).solved
    assert exapen.solve(problem, BASIC_START, verbose=True).solved
    long = exapen.Problem(objective=lambda x: x @ x, gradient=lambda x: 2 * x)
    for threads in (0, 2):
        bounded = replace(long, variable_bounds=(np.r_[-1, np.full(99_999, -np.inf)], np.inf))
        assert exapen.solve(bounded, np.ones(100_000), threads=threads).solved
    assert exapen.check_derivatives(problem, BASIC_START).passed
    assert exapen.minres_qlp(np.diag([1.0, 0]), [1, 1]).ending == "least-squares"
    assert exapen.norm_penalty_prox([[1, 1]], [-2], [4, 0], penalty=10).converged
    both = threading.Barrier(2, timeout=60)
    found = exapen.multistart(lambda: (both.wait(), problem)[1], 2, [0, 0], [1, 1], threads=2)
    assert all(run.solved for run in found.runs)
    for refused in (
        lambda: exapen.solve(problem, BASIC_START, tol=np.nan),
        lambda: exapen.l1_norm(np.nan),
        lambda: exapen.box_indicator([np.nan], [1]),
    ):
        with pytest.raises(exapen.InvalidInput):
            refused()
    expect_own_settings()


def trap_in_a_callback() -> None:
    exapen.solve(replace(BASIC, linearize=invalid_operation), BASIC_START)


def trap_after_a_solve() -> None:
    exapen.solve(BASIC, BASIC_START)
    invalid_operation()


def run(case: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, __file__, case]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


def test_the_library_sets_off_no_trap() -> None:
    ended = run("every_entry_point")
    assert ended.returncode == 0, ended.stderr


@pytest.mark.parametrize("case", ["trap_in_a_callback", "trap_after_a_solve"])
def test_the_host_keeps_its_traps(case: str) -> None:
    ended = run(case)
    assert (ended.returncode, ended.stdout) == (-signal.SIGFPE, "reached\n")


if __name__ == "__main__":
    libm = ctypes.CDLL("libm.so.6")
    assert libm.feenableexcept(TRAPS) >= 0 and libm.fesetround(UPWARD) == 0
    globals()[sys.argv[1]]()
