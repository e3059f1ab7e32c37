import numpy as np
import pytest

from pricemaker.baselines.compare import compare
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.market.ramping import RampingMarket
from pricemaker.storage.battery import Battery
from tests.support import IPOPT, SHORT_LOAD, case_of, hourly, problem_of, two_buses, unit

SETTINGS = BaselineSettings(clearings=150)


def ramping(flow, load=(0.6, 1.0), curved=0.0):
    network = two_buses(
        unit(cost=(0, 10, curved), ramp_mw_per_hour=10), unit(pmax=1000, cost=(0, 50, curved))
    )
    return RampingMarket(case_of(network, 2, list(load)), flow, IPOPT, None)


def test_the_proven_optimum_and_the_saving_match_those_by_hand():
    problem = problem_of(ramping(DcFlow()), Battery(initial_soe=1, power_mw=45))
    found = compare(problem, ["dc_bilevel", "competitive", "gradient"], SETTINGS)
    assert found["dc_bilevel"].details["upper_bound"] == pytest.approx(1800, rel=1e-5)
    assert found["dc_bilevel"].verified.profit == pytest.approx(1800, rel=1e-3)
    assert found["gradient"].verified.profit == pytest.approx(1800, rel=0.02)
    # Idle, the day costs 600 + 700 + 1500. At least cost the battery sells 15 and 45 MW.
    assert found["competitive"].details["upper_bound"] == pytest.approx(2800 - (450 + 550))


@pytest.mark.parametrize(("seed", "curved"), [(0, 0.0), (1, 0.05)])
def test_no_schedule_earns_more_than_the_bounds(seed, curved):
    rng = np.random.default_rng(seed)
    problem = problem_of(ramping(DcFlow(), rng.uniform(0.5, 1.2, 3).tolist(), curved))
    found = compare(problem, ["dc_bilevel", "competitive", "gradient"], SETTINGS)
    proven, saving = (found[name].details["upper_bound"] for name in ("dc_bilevel", "competitive"))
    oracle = problem.oracle()
    oracle.verify(problem.fleet.repair(rng.uniform(-30, 30, (30, 1, 3))), "")
    assert max(oracle.best.profit, found["gradient"].verified.profit) <= proven + 0.01
    assert found["dc_bilevel"].verified.profit == pytest.approx(proven, rel=2e-3)
    assert proven <= saving + 0.01


def test_the_saving_is_a_bound_on_convex_markets_alone():
    concave = ramping(DcFlow(), curved=-1e-4)
    for market in (ramping(AcFlow()), concave, hourly("3_lmbd", 3, SHORT_LOAD)):
        assert compare(problem_of(market), ["competitive"], SETTINGS)["competitive"].details == {}
    problem = problem_of(hourly("3_lmbd", 3, SHORT_LOAD, DcFlow()))
    found = compare(problem, ["competitive", "exact"], SETTINGS)
    saving = problem.market.least_cost(problem.fleet, 60).saving
    assert found["competitive"].details["upper_bound"] == pytest.approx(saving, rel=1e-3)
    assert saving > found["exact"].verified.profit


@pytest.fixture(scope="module")
def solved():
    """A problem and its optimal profit."""
    problem = problem_of(hourly("3_lmbd", 3, SHORT_LOAD))
    return problem, compare(problem, ["exact"], SETTINGS)["exact"].verified.profit


@pytest.mark.parametrize("search", ["cma", "lq_cma", "cobyqa"])
def test_each_direct_search_nears_the_optimum_within_its_budget(solved, search):
    problem, best = solved
    chosen = BaselineSettings(clearings=200, search=search)
    found = compare(problem, ["direct_search"], chosen)
    assert found["direct_search"].details["clearings"] <= 200
    assert found["direct_search"].verified.profit == pytest.approx(best, rel=0.05)
