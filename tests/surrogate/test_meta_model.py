import numpy as np
import pytest

from pricemaker.optim.solvers.external import PyomoSolver
from pricemaker.runtime.arrays import Box
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.conv import NumpyNetwork
from pricemaker.surrogate.meta_model import MetaModel
from pricemaker.surrogate.network import Scale
from pricemaker.surrogate.settings import PaperCnn, PriceCnn
from tests.support import IPOPT

SOLVERS = pytest.mark.parametrize(
    "solver", [None, IPOPT, PyomoSolver("pounce", plugin="pyomo_pounce")]
)


def linear_prices(base, slope, independent=True):
    """A network whose output is base + slope · power; its one neuron never reaches the bend."""
    steps = len(base)
    architecture = PriceCnn(channels=(1,)).architecture(Shape(1, 1, steps, independent))
    weights = np.zeros(sum(architecture.sizes))
    (weight, bias), (weight_out, bias_out) = architecture.split(weights)
    weight[:, weight.shape[1] // 2], bias[:] = 1, 100
    weight_out[:], bias_out[:, 0, 0] = slope, np.array(base) - 100 * slope
    unit = Scale(np.zeros((1, steps)), np.ones((1, steps)))
    return NumpyNetwork(architecture, weights, unit, unit)


@SOLVERS
@pytest.mark.parametrize("independent", [True, False])
def test_the_known_optimum_of_linear_prices(solver, independent):
    fleet = Fleet([Battery(charge_efficiency=1, discharge_efficiency=1, initial_soe=0)], 2)
    network = linear_prices([10, 30], 0.25, independent)
    decision, computed = MetaModel(fleet, solver).solve(network, fleet.bounds, np.zeros((1, 2)))
    assert decision[0] == pytest.approx([20, -20], abs=1e-3)
    assert computed == pytest.approx(200)


@SOLVERS
def test_negative_prices_do_not_charge_and_discharge_at_once(solver):
    """Relaxed, a full battery would burn energy in both steps. It must make room first."""
    fleet = Fleet([Battery(initial_soe=1.0)], 2)
    network = linear_prices([-20, -20], 0.01)
    decision, computed = MetaModel(fleet, solver).solve(network, fleet.bounds, np.zeros((1, 2)))
    assert decision[0] == pytest.approx([-48.6, 60], abs=1e-3)
    assert computed == pytest.approx(20 * 11.4 - 0.01 * (48.6**2 + 3600), rel=1e-4)


def test_the_box_and_the_wear_cost_hold():
    fleet = Fleet([Battery(wear_cost_per_mwh=25)], 2)
    box = Box(np.full((1, 2), -5.0), np.full((1, 2), 5.0))
    decision, computed = MetaModel(fleet).solve(linear_prices([20, 40], 0.0), box, box.centre)
    assert decision[0] == pytest.approx([0, -5], abs=1e-4)
    assert computed == pytest.approx(75, abs=1e-3)


@SOLVERS
def test_a_deep_network_is_climbed_by_every_route(solver):
    fleet, rest = Fleet([Battery()], 6), np.zeros((1, 6))
    architecture = PaperCnn(channels=(6,) * 6, beta=2).architecture(Shape(1, 1, 6))
    weights = architecture.initial_weights(np.random.default_rng(0))
    scales = Scale(rest, rest + 60), Scale(np.zeros((1, 1)), np.full((1, 1), 1000))
    network = NumpyNetwork(architecture, weights, *scales)
    decision, computed = MetaModel(fleet, solver).solve(network, fleet.bounds, rest)
    nearby = fleet.repair(decision + np.random.default_rng(1).normal(0, 0.1, (200, 1, 6)))
    assert computed == pytest.approx(network(decision[None]).item())
    assert computed >= network(nearby).max() - 0.02 * (computed - network(rest[None]).item())
