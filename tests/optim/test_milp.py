import numpy as np
import pyomo.environ as pyo
import pytest

from pricemaker.optim.solvers.milp import OutOfTime, solve_milp


@pytest.mark.parametrize("seed", range(2))
def test_a_warm_search_keeps_a_solution_that_a_cold_one_does_not_find(seed):
    rng = np.random.default_rng(seed)
    weights, planted = rng.integers(100, size=(5, 40)), rng.integers(2, size=40)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(40), domain=pyo.Binary, initialize=dict(enumerate(planted.tolist())))
    model.sums = pyo.ConstraintList()
    for row in weights:
        model.sums.add(np.dot(row, list(model.x.values())) == int(row @ planted))
    model.count = pyo.Objective(expr=sum(model.x.values()))
    with pytest.raises(OutOfTime):
        solve_milp(model, nodes=1)
    assert solve_milp(model, nodes=1, warm=True).objective == pytest.approx(planted.sum())
