"""Pyomo with the `exapen` program, which must be on the path."""

import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from problems import HS71_START, assert_hs71


def hs71():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate(HS71_START)))
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in range(4)) == 40)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def solve(model, **arguments):
    return pyo.SolverFactory("asl:exapen").solve(model, **arguments).solver


def ending(model, **arguments):
    return solve(model, **arguments).termination_condition


def box(sense):
    """The objective is 13, or -13, at (1, 2, 0). Its slopes there are 4, -6 and 0 in a minimum."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(3), bounds={0: (1, 9), 1: (None, 2), 2: (-5, 5)}, initialize=1.5)
    cost = (x[0] + 1) ** 2 + (x[1] - 5) ** 2 + x[2] ** 2
    model.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    for side in "LU":
        model.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        model.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    return model


def test_values_and_duals_are_loaded():
    model = hs71()
    assert ending(model) == pyo.TerminationCondition.optimal
    assert_hs71([model.x[i].value for i in range(4)], pyo.value(model.cost))
    duals = [model.dual[model.product], model.dual[model.sphere]]
    assert_allclose(duals, [0.55229366, -0.16146856], atol=1e-5)


def test_other_endings():
    model = hs71()
    assert ending(model, options={"max_iterations": 1}) == pyo.TerminationCondition.maxIterations
    model.far = pyo.Constraint(expr=sum(model.x.values()) >= 14)
    assert ending(model) == pyo.TerminationCondition.infeasible


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_bound_duals_come_in_ipopts_suffixes_and_warm_start(sense):
    model = box(sense)
    solve(model, options={"tol": 1e-9})
    lower = [model.ipopt_zL_out[model.x[j]] for j in (0, 2)]
    upper = [model.ipopt_zU_out[model.x[j]] for j in range(3)]
    assert_allclose(lower + upper, [int(sense) * z for z in (4, 0, 0, -6, 0)], atol=1e-6)
    assert "iterations=0 " not in solve(model).message
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    assert "iterations=0 " in solve(model).message
    assert "iterations=0 " not in solve(model, options={"warm_start_init_point": "no"}).message


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_tee_shows_the_iterations_with_the_models_sign(sense, capsys):
    solve(box(sense), tee=True)
    rows = [
        row.split() for row in capsys.readouterr().out.splitlines() if row[:4].strip().isdigit()
    ]
    assert len(rows) > 1 and float(rows[-1][1]) == pytest.approx(13 * int(sense), abs=1e-4)
    solve(box(sense), tee=True, options={"print_level": 0})
    assert not capsys.readouterr().out.strip()


def test_ipopts_options(capsys):
    assert solve(hs71(), options={"max_iter": 1}).id == 400
    assert solve(hs71(), options={"max_cpu_time": 0, "max_wall_time": 99}).id == 402
    options = {"hessian_approximation": "limited-memory", "linear_solver": "ma57"}
    assert solve(hs71(), options=options, tee=True).message.endswith("hessian_products=0")
    assert "`linear_solver` is ignored" in capsys.readouterr().out


def test_the_limit_of_rounding_is_loaded_and_a_stall_is_not():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(initialize=1)
    model.cost = pyo.Objective(expr=1e12 * (x**2 - 2) ** 2)
    assert solve(model, options={"tol": 1e-30}).id == 100
    assert x.value == pytest.approx(2**0.5, rel=1e-14)
    model.cost = abs(x - 0.3) + x / 2
    assert solve(model, load_solutions=False).id == 500
    model = hs71()
    assert solve(model, options={"tol": 1e-30}).id == 100
    assert_hs71([model.x[i].value for i in range(4)], pyo.value(model.cost))


def test_an_undefined_row_is_named_by_its_label():
    model = hs71()
    model.y = pyo.Var(initialize=0)
    model.entropy = pyo.Constraint(expr=pyo.log(model.y) >= -1)
    result = solve(model, load_solutions=False, symbolic_solver_labels=True)
    assert result.id == 501 and "(`entropy`) is undefined" in result.message
