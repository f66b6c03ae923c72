"""The `exapen` program that comes with the package."""

import shutil
import signal
import subprocess
import sys
import sysconfig

import pyomo.environ as pyo
import pytest

SCRIPT = shutil.which("exapen", path=sysconfig.get_path("scripts"))


def chain(n):
    """Rosenbrock's function, whose minimum is at 1. The iterations grow with n."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(n), initialize=0)
    terms = (100 * (x[j + 1] - x[j] ** 2) ** 2 + (1 - x[j]) ** 2 for j in range(n - 1))
    model.cost = pyo.Objective(expr=sum(terms))
    return model


def test_pyomo_solves_with_it():
    assert SCRIPT, "the package was installed without its script"
    model = chain(2)
    pyo.assert_optimal_termination(pyo.SolverFactory("asl:exapen", executable=SCRIPT).solve(model))
    assert model.x[1].value == pytest.approx(1, abs=1e-4)


def test_its_exit_code_is_the_programs():
    done = subprocess.run([SCRIPT, "--tol"], capture_output=True, text=True)
    assert done.returncode == 2 and "unknown flag `--tol`" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_leaves_the_best_point(tmp_path):
    chain(3000).write(str(tmp_path / "model.nl"))
    command = [SCRIPT, "model", "-AMPL"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        child.communicate()
    assert child.returncode == 0 and "objno 0 403" in (tmp_path / "model.sol").read_text()
