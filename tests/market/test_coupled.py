from itertools import groupby, pairwise, product

import numpy as np
import pytest

from pricemaker.market.commitment.market import CommitmentMarket
from pricemaker.market.commitment.model import CommitmentRules
from pricemaker.market.power_flow import dispatch
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.market.ramping import RampingMarket
from pricemaker.optim.solvers.screening import Screen
from tests.support import IPOPT, case_of, two_buses, unit


def test_loose_ramps_give_the_uncoupled_prices():
    market = RampingMarket(case_of("5_pjm", [2, 4]), AcFlow(), IPOPT, 1.0)
    schedule = np.random.default_rng(0).uniform(-40, 40, (2, 24))
    assert market.respond(schedule) == pytest.approx(market.uncoupled().respond(schedule), abs=1e-4)


@pytest.mark.parametrize(
    ("fraction", "minutes", "binds"),
    [(0.1, 60, True), (0.3, 60, False), (0.3, 30, True), (None, 60, False), (None, 30, True)],
)
def test_a_ramp_limit_scales_with_the_step(fraction, minutes, binds):
    network = two_buses(unit(ramp_mw_per_hour=50), unit(pmax=1000, cost=(0, 50)))
    case = case_of(network, 2, [0.6, 1.0], step_minutes=minutes)
    prices = RampingMarket(case, AcFlow(), IPOPT, fraction).respond(case.idle)
    # Load in the first step lets the cheap unit start higher, which saves 40 in the second.
    assert prices[0] == pytest.approx([-30, 50] if binds else [10, 10], abs=1e-4)


def cheapest_by_enumeration(demand, peaker, up, down):
    """A base unit of 100 MW at 10 $/MWh is always on."""
    options = []
    for on in product((0, 1), repeat=len(demand)):
        spells = [(state, len(list(hours))) for state, hours in groupby(on)][1:-1]
        output = [
            state * max(peaker.pmin_mw, mw - 100) for state, mw in zip(on, demand, strict=True)
        ]
        if all(hours >= (up if state else down) for state, hours in spells) and all(
            mw - own <= 100 for mw, own in zip(demand, output, strict=True)
        ):
            starts = sum(b > a for a, b in pairwise(on))
            cost = 40 * sum(output) + 70 * sum(on) + peaker.startup_cost * starts
            options.append((cost, on))
    return options


@pytest.mark.parametrize("seed", range(8))
def test_the_commitment_matches_enumeration(seed):
    rng = np.random.default_rng(seed)
    load, power = rng.uniform(0.6, 1.2, 7), rng.uniform(-10, 10, (1, 7))
    up, down = rng.integers(1, 4, 2).tolist()
    peaker = unit(pmin=10, pmax=50, cost=(70, 50), startup_cost=rng.uniform(0, 900))
    case = case_of(two_buses(unit(pmax=100), peaker), 2, load.tolist())
    market = CommitmentMarket(case, DcFlow(), IPOPT, CommitmentRules(up, down), 0.0)
    demand = 100 * load + power[0]
    costs = {on: cost for cost, on in cheapest_by_enumeration(demand, peaker, up, down)}
    assert costs[tuple(market.commit(power).on[:, 1])] == pytest.approx(min(costs.values()))
    assert market.respond(power)[0] == pytest.approx(np.where(demand > 110, 50, 10), abs=1e-4)


@pytest.mark.parametrize("pricing", [AcFlow(), DcFlow()])
def test_the_battery_changes_which_units_run_in_the_bundled_case(pricing):
    case = case_of("4_commitment", 4)
    market = CommitmentMarket(case, pricing, IPOPT, CommitmentRules(3, 2, 0.03))
    shaving = -20.0 * (case.load.factors[None, :, 0] > 0.955)
    assert market.commit(case.idle).on[:, 2].any()
    assert not market.commit(shaving).on[:, 2].any()
    assert np.isfinite(market.respond(shaving)).all()


@pytest.mark.parametrize("flow", [AcFlow(), DcFlow()])
def test_leaving_out_distant_limits_changes_no_price(flow, monkeypatch):
    """The large schedule runs into limits that are far off while the battery is idle."""
    case, rng = case_of("5_pjm", 2, [0.5, 0.52, 0.55]), np.random.default_rng(0)
    schedules = rng.uniform(-2, 2, (1, 3)), np.array([[0.0, 200, 400]])
    whole = RampingMarket(case, flow, IPOPT, 0.3)
    expected = [
        (whole.respond(x), whole.respond_smoothly(x, 1e-3, None).outcome) for x in schedules
    ]
    monkeypatch.setattr(dispatch, "_WORTH_SCREENING", 0)
    kept, expand = [], Screen.expand
    monkeypatch.setattr(Screen, "expand", lambda *a: kept.append(expand(*a)) or kept[-1])
    screened = RampingMarket(case, flow, IPOPT, 0.3)
    for x, (real, smooth) in zip(schedules, expected, strict=True):
        assert screened.respond(x) == pytest.approx(real, abs=1e-4)
        assert screened.respond_smoothly(x, 1e-3, None).outcome == pytest.approx(smooth, abs=1e-2)
    assert [point is not None for point in kept] == [True, True, False, False]
    first = RampingMarket(case, flow, IPOPT, 0.3).respond(schedules[0])
    assert (screened.respond(schedules[0]) == first).all()
