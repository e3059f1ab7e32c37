import numpy as np
import pyomo.environ as pyo
import pytest

from pricemaker.io.matpower.library import load_grid
from pricemaker.optim.formulations.decision import nearest_feasible
from pricemaker.optim.solvers.base import Program, Start
from pricemaker.optim.solvers.external import PyomoSolver
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.runtime.arrays import Box
from pricemaker.runtime.errors import InputError
from tests.support import IPOPT, clear_hour

POUNCE = PyomoSolver("pounce", plugin="pyomo_pounce")


def parabola(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.need = pyo.Param(mutable=True, initialize=2.0)
    m.x = pyo.Var([0, 1], bounds=(0, 5))
    m.total = pyo.Constraint(expr=m.x[0] + m.x[1] == m.need)
    m.goal = pyo.Objective(expr=int(sense) * (m.x[0] ** 2 + m.x[1] ** 2), sense=sense)
    return Program(m, [m.need], [m.total], [m.x[0]])


@pytest.mark.parametrize("solver", [IPOPT, POUNCE])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_slope_of_the_objective(solver, sense):
    session = solver.open(parabola(sense))
    below, at, above = (session.solve(np.array([need])) for need in (2.99, 3.0, 3.01))
    assert at.duals[0] == pytest.approx((above.objective - below.objective) / 0.02, rel=1e-5)
    assert at.values[0] == pytest.approx(1.5)


@pytest.mark.parametrize("solver", [IPOPT, POUNCE])
def test_a_failed_solve_gives_nothing_and_spoils_nothing(solver):
    session = solver.open(parabola())
    first = session.solve(np.array([2.0]))
    assert session.solve(np.array([11.0]), first.start) is None
    assert session.solve(np.array([2.0])).objective == first.objective


def test_a_failed_warm_start_is_retried_cold():
    broken = Start(np.full(2, np.nan), np.zeros(2), np.zeros(1))
    assert IPOPT.open(parabola()).solve(np.array([2.0]), broken).objective == pytest.approx(2)


def test_an_ordinary_pyomo_solver_gives_the_same_prices_and_the_slope_of_its_cost():
    network = load_grid("14_ieee")
    below, at, above = (clear_hour(network, p, solver=POUNCE) for p in (9.9, 10, 10.1))
    assert at.prices == pytest.approx(clear_hour(network, 10).prices, abs=1e-4)
    assert at.prices[-1, 0] == pytest.approx((above.cost - below.cost) / 0.2, rel=1e-4)


def test_a_missing_solver_and_a_wrong_option_are_named():
    with pytest.raises(InputError, match=r"no_such_solver.*solver=casadi"):
        PyomoSolver("no_such_solver").create()
    with pytest.raises(InputError, match="tolerence"):
        InProcessIpopt({"tolerence": 1}).open(parabola())


def test_projection_onto_a_curved_set():
    def disc(block, x):
        block.inside = pyo.Constraint(expr=x[0, 0] ** 2 + x[0, 1] ** 2 <= 1)

    box = Box(np.full((1, 2), -2.0), np.full((1, 2), 2.0))
    nearest = nearest_feasible(disc, box, np.array([[[2.0, 2.0]], [[0.1, 0.2]]]))
    assert nearest.ravel() == pytest.approx([0.5**0.5, 0.5**0.5, 0.1, 0.2], abs=1e-5)
