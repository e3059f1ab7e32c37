"""Reserve that is cleared with energy: against MATPOWER, PYPOWER and the slope of the cost."""

from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runopf_w_res
from pypower.t.t_case30_userfcns import t_case30_userfcns

from measure.peers import pypower_case
from pricemaker import InputError
from pricemaker.grid.reserves import Product, Requirement, ReserveOffer, Reserves
from pricemaker.market.case import selling_reserve
from pricemaker.market.commitment.fixed import CurveSpec
from pricemaker.market.curves.price_curves import Resolution
from pricemaker.market.kinds import market_settings
from pricemaker.runtime.pool import InlinePool
from pricemaker.scenarios.scenario import Scenario
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from pricemaker.study.case_settings import CaseSettings
from pricemaker.study.inputs import read_case
from pricemaker.study.reserve_settings import CaseReserves
from tests.support import IPOPT, case_of, two_buses, unit

UP, FAST, DOWN = Product("up", True), Product("fast", True), Product("down", False)
MARKETS = "ac", "dc", "ac_ramping", "dc_ramping", "unit_commitment"


def market_of(case, name="dc", **settings):
    market = market_settings(name, **settings).completed(False).build(case, IPOPT)
    market.prepare(InlinePool())
    return market


def with_reserves(case, needs, offers, shortfall_price=1000.0):
    """``needs`` are (product, units, MW by step), and each counts at every bus."""
    buses = tuple(case.grid.position)
    requirements = tuple(
        Requirement(f"zone {r}", product, units, buses, np.broadcast_to(mw, case.load.steps) * 1.0)
        for r, (product, units, mw) in enumerate(needs)
    )
    reserves = Reserves(requirements, tuple(ReserveOffer(*offer) for offer in offers))
    return selling_reserve(replace(case, reserves=reserves), None, shortfall_price)


def two_units(required_mw=30.0, load=(1.0,)):
    """The unit of 110 MW at 10 $/MWh holds reserve for 1 $, and the one at 30 holds 15 MW for 4.

    Under a load of 100 MW, the first 10 MW cost 1 $, the next 15 cost 4, and the rest 21.
    """
    case = case_of(two_buses(unit(pmax=110), unit(cost=(0, 30))), 2, list(load))
    offers = [(0, UP, 1.0, np.inf), (1, UP, 4.0, 15.0)]
    return with_reserves(case, [(UP, (0, 1), required_mw)], offers)


def cleared_file(folder, tables):
    """Write PYPOWER's tables as a MATPOWER case, and clear one hour of it on the AC market."""
    fields = {name: tables[name] for name in ("baseMVA", "bus", "gen", "branch", "gencost")}
    fields |= {f"reserves.{name}": value for name, value in tables["reserves"].items()}
    lines = [
        f"mpc.{name} = [{';'.join(' '.join(map(str, row)) for row in np.atleast_2d(value))}];"
        for name, value in fields.items()
    ]
    (folder / "case.m").write_text("\n".join(["mpc.version = '2';", *lines]))
    buses = np.unique(tables["gen"][:, 0]).astype(int).tolist()
    settings = CaseSettings(network=folder / "case.m", storage_bus=buses[-1], load_profile=[1.0])
    case = read_case(settings, False, reserves=CaseReserves())
    return case, market_of(case, "ac").idle[0]


def test_matpowers_published_reserves_and_prices_come_out(tmp_path):
    case, found = cleared_file(tmp_path, t_case30_userfcns())
    assert found.reserve_mw[:, 0] == pytest.approx([25, 15, 0, 0, 19.3906, 0.6094], abs=2e-4)
    zones = [[k in need.units for need in case.reserves.requirements] for k in range(6)]
    assert zones @ found.requirement_prices[:, 0] == pytest.approx([2] * 4 + [5.5] * 2, abs=1e-4)
    assert market_of(case, "ac").settle(case.idle).reserve_cost == pytest.approx(177.8047, abs=1e-3)


@pytest.mark.parametrize(("name", "seed"), [("5_pjm", 0), ("24_ieee_rts", 1), ("39_epri", 2)])
def test_pypower_agrees(tmp_path, name, seed):
    tables, rng = pypower_case(name), np.random.default_rng(seed)
    tables["bus"][:, 2:4] *= 0.8
    pmax = tables["gen"][:, 8]
    zones = np.array([np.ones(len(pmax)), np.arange(len(pmax)) % 2]) * (pmax > 0)
    tables["gen"][::3, 17] = 0.13 * pmax[::3]  # RAMP_10
    tables["reserves"] = {
        "zones": zones,
        "req": [0.08, 0.1] * (zones @ pmax),
        "cost": rng.uniform(1, 9, len(pmax)),
        "qty": rng.uniform(0.2, 0.4, len(pmax)) * pmax,
    }
    ours = cleared_file(tmp_path, tables)[1]
    tight = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-8)
    theirs = runopf_w_res(tables, ppoption(VERBOSE=0, OUT_ALL=0, **tight))
    assert theirs["success"]
    assert ours.cost == pytest.approx(theirs["f"], rel=1e-6)
    assert ours.reserve_mw[:, 0] == pytest.approx(theirs["reserves"]["R"][pmax > 0], abs=1e-2)
    assert ours.bus_prices[:, 0] == pytest.approx(theirs["bus"][:, 13], abs=1e-3)
    duals = theirs["lin"]["mu"]["l"]["Rreq"] / tables["baseMVA"]
    assert ours.requirement_prices[:, 0] == pytest.approx(duals, abs=1e-3)


def random_case(rng):
    """Two batteries, a wind farm that is calm in one step, overlapping zones and three products."""
    case = case_of("4_commitment", [4, 2], rng.uniform(0.8, 0.9, 3).tolist())
    units = (*case.grid.generators, unit(4, pmax=40, cost=(0, 0)))
    wind = {3: (np.zeros(3), np.array([30.0, 0.0, 12.0]))}
    case = replace(case, grid=replace(case.grid, generators=units), output=wind)
    sizes = (UP, (0, 1, 2, 3), 70), (UP, (1, 2), 45), (FAST, (0, 1, 3), 40), (DOWN, (0, 1, 3), 70)
    needs = [(product, own, rng.uniform(0.5, 1, 3) * mw) for product, own, mw in sizes]
    offers = [
        (k, product, rng.uniform(1, 9), rng.uniform(15, 50))
        for product, own, _ in sizes[:1] + sizes[2:]
        for k in own
    ]
    return with_reserves(case, needs, offers, 200.0)


def cost_of(market, decision, record):
    found = market.settle(decision, record)
    return found.generation_cost + found.reserve_cost + 200 * found.shortfall_mw.sum()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MARKETS)
def test_every_price_is_the_slope_of_the_cost(name, seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng)
    market = market_of(case, name, **({"ramp_fraction": 0.15} if "ramping" in name else {}))
    decision = np.r_[rng.uniform(-10, 10, (2, 3)), rng.uniform(-8, 0, (6, 3))]
    recording = getattr(market, "respond_with_record", lambda d: (market.respond(d), None))
    prices, record = recording(decision)
    assert prices[2:].max() > 1
    for row in range(len(decision)):
        move = np.zeros(decision.shape)
        move[row] = rng.uniform(0.002, 0.01, 3)
        above, below = (cost_of(market, decision + sign * move, record) for sign in (1, -1))
        assert (above - below) / 2 == pytest.approx((prices * move).sum(), rel=1e-3, abs=2e-5)


@pytest.mark.parametrize("name", ["ac_ramping", "dc_ramping"])
def test_the_smoothed_jacobian_covers_all_rows(name):
    rng = np.random.default_rng(0)
    market = market_of(random_case(rng), name, ramp_fraction=0.15)
    decision, move = rng.uniform(-8, 0, (8, 3)), rng.normal(0, 1e-3, (8, 3))
    at, above, below = (market.respond_smoothly(decision + s * move, 5, None) for s in (0, 1, -1))
    slope = (above.outcome - below.outcome).ravel() / 2
    assert at.jacobian @ move.ravel() == pytest.approx(slope, rel=1e-2, abs=1e-5)
    sharp = market.respond_smoothly(decision, 1e-3, at.start)
    assert sharp.outcome == pytest.approx(market.respond(decision), abs=0.05)


@pytest.mark.parametrize("name", MARKETS)
def test_selling_walks_down_the_merit_order_to_zero(name):
    ramps = {"ramp_fraction": 1} if "ramping" in name else {}
    market = market_of(two_units(load=[1.0] * 4), name, **ramps)
    prices = market.respond(np.array([[0.0] * 4, [-2, -10, -25, -40]]))
    assert prices == pytest.approx(np.array([[30, 13, 10, 10], [21, 4, 1, 0]]), abs=1e-3)


def test_a_reserve_row_has_an_exact_curve_and_a_pricer():
    market = market_of(two_units())
    (curve,) = market.exact_curves(1, np.array([-50.0, 0.0]))
    powers = [-40, -30.1, -29.9, -20.1, -19.9, -5.1, -4.9]
    expected = pytest.approx([0, 0, 1, 1, 4, 4, 21], abs=1e-3)
    assert np.interp(powers, curve.power_mw, curve.price) == expected
    assert [market.pricer(1)({0: mw})[0] for mw in powers] == expected
    assert market.idle_prices()[:, 0] == pytest.approx([30, 21], abs=1e-4)


@pytest.mark.parametrize("name", MARKETS)
def test_no_requirement_has_no_price_even_where_no_unit_could_meet_it(name):
    case = case_of(two_buses(unit()), 2, [1.0, 1.0])
    market = market_of(with_reserves(case, [(UP, (), [0, 20])], [], 700.0), name)
    assert market.respond(market.case.idle)[1] == pytest.approx([0, 700], abs=1e-4)
    assert market.settle(np.array([[0.0, 0], [0, -5]])).shortfall_mw == pytest.approx([0, 15])


def test_each_mw_of_room_serves_one_product_and_a_unit_that_is_off_gives_none():
    case = case_of(two_buses(unit(pmin=90, pmax=125), unit(cost=(0, 30))), 2, [1.0, 1.0])
    needs = [(product, (0, 1), 20) for product in (UP, FAST, DOWN)]
    offers = [(k, product, 0.0, 50.0) for k in (0, 1) for product in (UP, FAST, DOWN)]
    case = with_reserves(replace(case, on=np.array([[1.0, 0], [1, 1]])), needs, offers)
    assert market_of(case).settle(case.idle).shortfall_mw == pytest.approx([15 + 10, 10], abs=1e-4)


@pytest.mark.parametrize("pricing", ["dc", "ac"])
def test_a_unit_starts_for_reserve_unless_the_battery_holds_it(pricing):
    case = case_of("4_commitment", 4, [0.9])
    case = with_reserves(case, [(UP, (0, 1, 2), 30)], [(k, UP, 1.0, 60.0) for k in range(3)])
    market = market_of(case, "unit_commitment", pricing=pricing)
    selling = np.array([[0.0], [-20.0]])
    assert [market.commit(d).on[0, 2] for d in (case.idle, selling)] == [1, 0]
    assert not market.settle(case.idle).shortfall_mw.any()  # the margin for losses comes on top


def test_a_fixed_commitment_limits_energy_alone_and_traces_reserve():
    market = market_of(two_units(), "unit_commitment", pricing="dc")
    idle, selling = (market.fixed.room(np.ones((1, 2)), np.array([[0.0], [mw]])) for mw in (0, -9))
    assert selling.upper[0] == idle.upper[0] == pytest.approx(310 - 103, abs=1e-2)
    assert selling.lower[1] == -np.inf
    spec = CurveSpec(0, (1.0, 1.0), 1, (0.0, 0.0), (-40.0, 0.0))
    points = market.fixed.trace(spec, Resolution(1e-2, 0.1, 0.1, 1e3))["points"]
    assert np.interp([-35, -25, -10, -2], *points) == pytest.approx([0, 1, 4, 21], abs=0.05)


@pytest.mark.parametrize("name", MARKETS)
def test_a_scenario_clears_as_a_market_of_its_own_would(name):
    case = random_case(np.random.default_rng(3))
    scenario = Scenario("calm", load={1: np.full(3, 0.95)}, output_mw={3: np.array([0.0, 20, 5])})
    decision = np.full(case.idle.shape, -3.0)
    own = market_of(scenario.applied_to(case), name).respond(decision)
    assert market_of(case, name).in_scenario(scenario).respond(decision) == pytest.approx(
        own, abs=1e-3
    )


@pytest.mark.parametrize("name", ["dc", "dc_ramping", "unit_commitment"])
def test_the_least_cost_schedule_holds_reserve(name):
    case = two_units(load=[1.0, 1.0])
    battery = Battery(energy_mwh=100, power_mw=8, wear_cost_per_mwh=100)
    fleet = Fleet([battery], 2, 1.0, reserves=case.reserve_channels)
    found = market_of(case, name).least_cost(fleet, 10.0)
    assert found.decision == pytest.approx(np.array([[0, 0], [-8, -8]]), abs=1e-2)
    assert found.saving in (None, pytest.approx(2 * (5 * 21 + 3 * 4), abs=1e-2))


def test_reserve_is_never_blamed_for_a_market_that_does_not_clear():
    market = market_of(two_units())
    assert "the capacity of the unit" in market.why_not(np.array([[250.0], [-5.0]]))
    with pytest.raises(InputError, match="too little capacity"):
        market_of(two_units(load=[4.0]))
