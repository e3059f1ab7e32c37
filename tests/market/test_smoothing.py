from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.market.ramping import RampingMarket
from tests.support import IPOPT, case_of

LOAD = [0.7, 0.74, 0.78, 0.75]
markets = st.tuples(st.sampled_from([AcFlow(), DcFlow()]), st.sampled_from([30, 60]))


@cache
def market_of(flow, minutes):
    return RampingMarket(case_of("5_pjm", [2, 4], LOAD, step_minutes=minutes), flow, IPOPT, 0.2)


@settings(max_examples=8)
@given(markets, st.integers(0, 99))
def test_derivatives_match_finite_differences(kind, seed):
    market, rng, step = market_of(*kind), np.random.default_rng(seed), 0.02
    decision, way = rng.uniform(-8, 8, (2, 4)), rng.uniform(-1, 1, (2, 4))
    here, up, down = (
        market.respond_smoothly(decision + h * way, 30.0, None) for h in (0, step, -step)
    )
    slope = (here.outcome * way).sum() * market.step_hours
    assert (up.cost - down.cost) / (2 * step) == pytest.approx(slope, abs=0.02)
    change = (up.outcome - down.outcome).ravel() / (2 * step)
    assert change == pytest.approx(here.jacobian @ way.ravel(), abs=1e-3 * np.abs(change).max())
    curvature = (up.jacobian - down.jacobian) / (2 * step)
    expected = -(here.second_order.T * (here.second_order @ way.ravel())) @ here.second_order
    of_the_flows = 3e-3 * isinstance(kind[0], AcFlow)  # their own curvature is left out
    assert curvature == pytest.approx(expected, abs=1e-3 * np.abs(curvature).max() + of_the_flows)


@pytest.mark.parametrize("flow", [AcFlow(), DcFlow()])
def test_the_smoothed_prices_near_the_real_ones(flow):
    market, start, errors = market_of(flow, 60), None, []
    decision = np.random.default_rng(0).uniform(-8, 8, (2, 4))
    for smoothing in (100, 1, 0.001):
        answer = market.respond_smoothly(decision, smoothing, start)
        start = answer.start
        errors.append(np.abs(answer.outcome - market.respond(decision)).max())
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.01


def test_a_schedule_that_does_not_clear_has_no_smoothed_prices():
    assert market_of(DcFlow(), 60).respond_smoothly(np.full((2, 4), 2000.0), 1.0, None) is None
