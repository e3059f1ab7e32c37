import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition

import pricemaker


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.need = pyo.Param(mutable=True, initialize=2.0)
    m.x = pyo.Var([0, 1], bounds=(0, 5))
    m.first = pyo.Expression(expr=m.x[0] ** 2)
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == m.need)
    m.goal = pyo.Objective(expr=m.first + m.x[1] ** 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize(
    ("change", "x"),
    [
        (lambda m: m.need.set_value(6), [3, 3]),
        (lambda m: m.x[0].fix(0.5), [0.5, 1.5]),
        (lambda m: m.x.fix(1.0), [1, 1]),
        (lambda m: m.x[0].setub(0.25), [0.25, 1.75]),
        (lambda m: m.total.deactivate(), [0, 0]),
        (lambda m: m.total.set_value(m.x[0] + m.x[1] == 4), [2, 2]),
        (lambda m: m.add_component("more", pyo.Constraint(expr=m.x[1] >= 1.5)), [0.5, 1.5]),
        (lambda m: m.first.set_value(3 * m.x[0] ** 2), [0.5, 1.5]),
        (lambda m: m.goal.set_value(m.x[0]), [0, 2]),
    ],
)
def test_it_solves_the_model_as_it_stands(model, change, x):
    solver = pricemaker.CasadiIpopt()
    solver.solve(model)
    assert model.dual[model.total] == pytest.approx(2)
    change(model)
    assert pyo.check_optimal_termination(solver.solve(model))
    assert [v.value for v in model.x.values()] == pytest.approx(x, abs=1e-3)


def test_it_follows_a_fixed_value_and_its_release(model):
    solver = pricemaker.CasadiIpopt()
    for value in (0.5, 1.5):
        model.x[0].fix(value)
        solver.solve(model)
        assert model.x[1].value == pytest.approx(2 - value)
    model.x[1].fix(4)
    assert solver.solve(model).solver.termination_condition == TerminationCondition.infeasible
    model.x.unfix()
    solver.solve(model)
    assert model.x[1].value == pytest.approx(1)


def test_it_starts_from_the_values_of_the_variables(model):
    solver, model.goal.sense = pricemaker.CasadiIpopt(), pyo.maximize
    for start in ([1.9, 0.1], [0.1, 1.9]):
        model.x.set_values(dict(enumerate(start)))
        solver.solve(model)
        assert model.x[0].value == pytest.approx(round(start[0]), abs=1e-5)


def test_it_takes_pyomos_usual_arguments(model, capfd):
    with pyo.SolverFactory("casadi_ipopt") as solver:
        results = solver.solve(model, tee=True, load_solutions=False, keepfiles=False)
        assert "Optimal Solution Found" in capfd.readouterr().out
        assert model.x[0].value is None
        model.solutions.load_from(results)
        assert (model.x[0].value, model.dual[model.total]) == pytest.approx((1, 2))
        model.need, limit = 3, TerminationCondition.maxIterations
        assert solver.solve(model, options={"max_iter": 0}).solver.termination_condition == limit
        assert pyo.check_optimal_termination(solver.solve(model))
        model.need, solver.options.max_iter = 4, 0
        assert solver.solve(model).solver.termination_condition == limit


def test_it_tells_an_infeasible_model_and_refuses_integers(model):
    solver, model.need = pricemaker.CasadiIpopt(), 20
    assert solver.solve(model).solver.termination_condition == TerminationCondition.infeasible
    model.x[0].domain = pyo.Integers
    with pytest.raises(ValueError, match="integers"):
        solver.solve(model)
