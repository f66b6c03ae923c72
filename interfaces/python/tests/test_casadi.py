"""CasADi with the `exapen` program, which must be on the path."""

import casadi
from numpy.testing import assert_allclose
from problems import HS71_START, assert_hs71


def test_values_and_multipliers_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = casadi.SX.sym("x", 4)
    cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    rows = casadi.vertcat(x[0] * x[1] * x[2] * x[3], casadi.sumsqr(x))
    solver = casadi.nlpsol("solver", "ampl", dict(x=x, f=cost, g=rows), dict(solver="exapen"))
    result = solver(x0=HS71_START, lbx=1, ubx=5, lbg=[25, 40], ubg=[casadi.inf, 40])
    assert_hs71(result["x"].full().ravel(), float(casadi.Function("f", [x], [cost])(result["x"])))
    assert_allclose(result["lam_g"].full().ravel(), [-0.55229366, 0.16146856], atol=1e-5)
