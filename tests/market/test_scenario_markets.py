"""The two shortcuts of a scenario's market: shared models, and curves by the simplex method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker.market.curves.tracing import curves_by_step
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.runtime.pool import InlinePool
from pricemaker.scenarios.scenario import Scenario
from pricemaker.study.inputs import read_inputs
from tests.support import config_of, hourly


@pytest.mark.parametrize("name", ["ac", "dc", "ac_ramping", "dc_ramping", "unit_commitment"])
def test_a_twin_has_the_prices_of_a_market_built_for_its_scenario(name):
    def prepared(load):
        config = config_of("case=4_commitment", f"market={name}", f"case.load_profile={load}")
        (market := read_inputs(config).market).prepare(InlinePool())
        return market

    forecast, fresh = prepared("[0.8,0.8,0.8]"), prepared("[0.72,0.8,0.84]")
    areas = {bus.area for bus in forecast.case.grid.buses}
    scenario = Scenario("a", load=dict.fromkeys(areas, np.array([0.9, 1, 1.05])))
    twin = forecast.under(scenario.applied_to(forecast.case))
    for decision in (np.zeros((1, 3)), np.array([[5.0, 0, -5]])):
        assert twin.respond(decision) == pytest.approx(fresh.respond(decision), abs=1e-3)
        assert twin.respond(decision) != pytest.approx(forecast.respond(decision), abs=1e-3)


@settings(max_examples=10)
@given(st.floats(0.3, 1.2), st.integers(0, 1000))
def test_the_steps_of_a_linear_market_are_its_real_prices(load, seed):
    market = hourly("5_pjm", 2, [load], DcFlow())
    (curve,) = curves_by_step(market, 0, np.array([-900.0, 900]), 1.0)
    least, most = curve.clearing_range()
    assert market.linear.get().is_linear and len(set(curve.price)) > 2
    for power_mw in np.random.default_rng(seed).uniform(least, most, (8, 1, 1)):
        assert curve(power_mw[0]) == pytest.approx(market.respond(power_mw)[0], abs=1e-3)
    assert most == 900 or market.respond(np.array([[most + 1]])) is None
