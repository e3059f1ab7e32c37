from dataclasses import replace
from math import radians

import numpy as np
import pytest

from measure.peers import pypower_case, pypower_prices
from pricemaker.grid.model import Branch, Bus, CapabilityLimit, PiecewiseCost, PolynomialCost
from pricemaker.io.matpower.library import load_grid, published_costs
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.problem import profit
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from tests.support import IPOPT, case_of, clear_hour, hourly, matpower, run_here, two_buses, unit

FLOWS = pytest.mark.parametrize("flow", [AcFlow(), DcFlow()])
CASES = [
    "3_lmbd",
    "5_pjm",
    "14_ieee",
    "24_ieee_rts",
    "30_ieee",
    "57_ieee",
    "73_ieee_rts",
    "118_ieee",
]


@pytest.mark.parametrize("name", [*CASES, "89_pegase", "300_ieee", "14_ieee__sad", "30_as__api"])
def test_ac_cost_is_the_published_one(name):
    assert clear_hour(load_grid(name)).cost == pytest.approx(published_costs()[name].ac, rel=1e-4)


@pytest.mark.parametrize("name", [*CASES, "89_pegase", "300_ieee", "1354_pegase", "2383wp_k"])
def test_dc_cost_is_the_published_one(name):
    cost = clear_hour(load_grid(name), flow=DcFlow()).cost
    assert cost == pytest.approx(published_costs()[name].dc, rel=1e-4)


@pytest.mark.parametrize("name", ["3_lmbd", "5_pjm", "30_ieee", "73_ieee_rts"])
def test_prices_match_pypower(name):
    network = load_grid(name)
    theirs = pypower_prices(pypower_case(name), 0.9, network.buses[-1].number, -5.0)
    assert clear_hour(network, -5.0, factor=0.9).prices[:, 0] == pytest.approx(theirs, abs=5e-3)


@FLOWS
@pytest.mark.parametrize("base", [10.0, 100.0, 1000.0])
def test_a_price_is_the_slope_of_the_cost_per_mwh(flow, base):
    network = two_buses(unit(cost=(5, 10, 0.03, 1e-4)), base=base)
    below, at, above = (clear_hour(network, power, flow) for power in (4.9, 5, 5.1))
    assert at.prices[-1, 0] == pytest.approx((above.cost - below.cost) / 0.2, rel=1e-5)
    assert at.prices[-1, 0] == pytest.approx(10 + 0.06 * 105 + 3e-4 * 105**2, rel=1e-5)


def test_the_known_73_bus_schedule():
    network = load_grid("73_ieee_rts").with_ratings_scaled(0.85)
    market, fleet = HourlyMarket(case_of(network, 101), AcFlow(), IPOPT), Fleet([Battery()])
    schedule = np.zeros((1, 24))
    schedule[0, :6] = -45, 9, 23.1111, 27.9444, 27.9444, 23.1111
    schedule[0, 8:15] = -0.9675, -22.365, -22.365, -0.9675, -0.9675, -0.9675, 60
    schedule[0, 16:19] = -18, -47.52, -24.48
    fleet.check_schedule(schedule)
    assert profit(fleet, schedule, market.respond(schedule)) == pytest.approx(5520.92, abs=0.005)


def test_prices_do_not_depend_on_earlier_clearings():
    market, schedule = hourly("5_pjm", 2, [0.6, 0.9]), np.array([[20.0, -30.0]])
    first = market.respond(schedule)
    assert market.respond(np.array([[9000.0, 0.0]])) is None
    market.respond(-schedule)
    assert (market.respond(schedule) == first).all()


@FLOWS
@pytest.mark.parametrize(("load", "price", "cost"), [(20, 10, 200), (150, 30, 3500)])
def test_piecewise_costs_extrapolate(flow, load, price, cost):
    generator = replace(unit(), cost=PiecewiseCost((10, 30), (0, -1000)))
    cleared = clear_hour(two_buses(generator, load=load), flow=flow)
    assert (cleared.prices[1, 0], cleared.cost) == pytest.approx((price, cost), rel=1e-5)


@FLOWS
@pytest.mark.parametrize("limit", [{"rating_mva": 60}, {"va_diff_max_rad": radians(0.5)}])
def test_a_limit_on_the_line_splits_the_prices(flow, limit):
    cleared = clear_hour(two_buses(unit(), unit(2, cost=(0, 50)), **limit), flow=flow)
    assert cleared.prices[:, 0] == pytest.approx([10, 50], rel=1e-4)


@FLOWS
def test_islands_have_prices_of_their_own(flow):
    first = two_buses(unit(), unit(7, cost=(0, 33)))
    buses = (*first.buses, Bus(7, is_reference=True), Bus(5, pd_mw=10))
    network = replace(first, buses=buses, branches=(*first.branches, Branch(5, 7, 0, 0.1)))
    assert clear_hour(network, flow=flow).prices[:, 0] == pytest.approx([10, 10, 33, 33], rel=1e-5)


def test_a_capability_curve_holds_back_a_cheap_unit():
    edge = CapabilityLimit(p_weight=1, q_weight=1, limit=70)
    cheap = replace(unit(capability=(edge,)), qmin_mvar=0.0)
    assert clear_hour(two_buses(cheap, unit(2, cost=(0, 50)))).cost == pytest.approx(700 + 1500)


def test_a_dispatchable_load_keeps_its_power_factor_and_reactive_power_costs():
    supplier = unit(2, reactive_cost=PolynomialCost((0, 2)))
    load = unit(2, pmin=-40, pmax=0, cost=(0, 100), q_per_p=0.5)
    cleared = clear_hour(two_buses(supplier, load))
    assert cleared.cost == pytest.approx(140 * 10 - 40 * 100 + 20 * 2, rel=1e-5)


@pytest.mark.parametrize("shift", [30, 150, -150, 180, 330])
@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
def test_a_vector_group_changes_no_price(shift, ends):
    def cleared(degrees):
        transformer = Branch(*ends, 0.005, 0.1, shift_rad=radians(degrees))
        buses = Bus(1, is_reference=True), Bus(2), Bus(3, pd_mw=10, qd_mvar=3)
        branches = transformer, Branch(2, 3, 0.01, 0.02, shift_rad=radians(degrees))
        return clear_hour(
            replace(two_buses(unit(cost=(0, 20, 0.01))), buses=buses, branches=branches)
        )

    assert cleared(shift).cost == pytest.approx(cleared(0).cost, rel=1e-7)
    assert cleared(shift).prices == pytest.approx(cleared(0).prices, rel=1e-6)


@pytest.mark.parametrize(
    ("case", "price", "note"),
    [
        (
            matpower(
                "1 0 0 90 -90 1 100 1 200 0; 2 0 0 90 -90 1 100 1 0 0",
                "2 0 0 2 10 0 0 0; 1 0 0 2 0 0 0 0",
            ),
            10,
            "",
        ),
        (
            matpower(
                "1 0 0 90 -90 1 100 1 200 0; 2 0 0 90 -90 1 100 1 5 0", "2 0 0 2 10 0; 1 0 0 1 5 70"
            ),
            10,
            "single point",
        ),
        (
            matpower(
                "3 0 0 90 -90 1 100 1 200 20; 1 0 0 90 -90 1 100 1 200 0",
                "2 0 0 2 5 0; 2 0 0 2 30 0",
                more_buses="3 2 0 0 0 0 1 1 0 110 1 1.1 0.9",
            ),
            30,
            "left out (at bus 3)",
        ),
    ],
    ids=["condenser", "one cost point", "stranded unit"],
)
def test_units_that_play_no_part_do_not_stop_a_run(tmp_path, case, price, note):
    (tmp_path / "grid.m").write_text(case)
    study = f"case.network={tmp_path / 'grid.m'}", "case.storage_bus=2", "case.load_profile=[1]"
    result = run_here(tmp_path / "run", *study, "scheme=none", "logger=none", "parallel.workers=1")
    assert result["profit"] == pytest.approx(45 * price)
    assert note in " ".join(result["notes"])
