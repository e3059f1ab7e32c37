import cloudpickle
import numpy as np
import pytest

from examples.pypsa_market import PypsaMarket, study, town
from pricemaker import SolverError

IDLE_PRICES, SLOPE = np.array([20.0, 30.0, 50.0, 40.0]), 0.1


def test_the_battery_earns_the_optimum_that_is_known_in_closed_form():
    """At the optimum, the marginal revenue of every step is the value of stored energy."""
    gain = np.array([0.9, 0.9, 1 / 0.9, 1 / 0.9])  # MWh stored for each MWh at the grid
    value = gain @ IDLE_PRICES / (gain @ gain)  # at which the battery ends as it began
    power = (value * gain - IDLE_PRICES) / (2 * SLOPE)
    result = study().solve(scheme="none", workers=1, progress=False)
    assert result.profit == pytest.approx(-power @ (IDLE_PRICES + SLOPE * power), rel=1e-4)
    assert result.prices.without_battery.tolist() == pytest.approx(IDLE_PRICES, abs=1e-3)


def test_an_infeasible_schedule_has_no_prices_and_leaves_no_trace():
    network = town()
    network.snapshot_weightings.loc[:, :] = 0.5
    market, power = PypsaMarket(network, "town"), np.array([[50.0, 0.0, -20.0, 10.0]])
    assert market.respond(np.array([[0.0, 0.0, 151.0, 0.0]])) is None
    for copy in (market, cloudpickle.loads(cloudpickle.dumps(market))):
        assert copy.respond(power) == pytest.approx(IDLE_PRICES + SLOPE * power, abs=1e-3)


def test_a_failed_solve_is_an_error(monkeypatch):
    monkeypatch.setattr("linopy.Model.solve", lambda *_, **__: ("ok", "time_limit"))
    with pytest.raises(SolverError, match="time_limit"):
        PypsaMarket(town(), "town").respond(np.zeros((1, 4)))
