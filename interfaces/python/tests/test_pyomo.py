"""Pyomo with the `exapen` program, which must be on the path."""

import pyomo.environ as pyo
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


def ending(model, **arguments):
    return pyo.SolverFactory("asl:exapen").solve(model, **arguments).solver.termination_condition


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
