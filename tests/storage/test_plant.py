"""A real plant: limits by step, fees, a final value, and generation behind the same meter."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pricemaker import Battery, InputError, Scheme, Study, load_result
from pricemaker.baselines.competitive import price_taker
from pricemaker.baselines.foresight import on_known_curves
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.curves.price_curves import Curve
from pricemaker.market.external import ExternalMarket
from pricemaker.reporting.sweep import collect_sweep
from pricemaker.runtime.workspace import Workspace
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.profile import Profile
from tests.support import BASELINES_ALONE, LinearMarket, notes_of, run_here, sloped_study

QUIET = {"workers": 1, "progress": False}
EMPTY = {"energy_mwh": 40, "power_mw": 40, "initial_soe": 0, "final_soe": 0}
LOSSLESS = EMPTY | {"charge_efficiency": 1, "discharge_efficiency": 1}


def curves(prices, days=("2025-06-02",)):
    """An exchange on which 1000 MW trade either way at each hour's price."""
    rows = [
        (f"{day} {hour:02}:00", *order)
        for day in days
        for hour, price in enumerate(prices)
        for order in (("sell", price, 2000), ("buy", 3000, 1000))
    ]
    return pd.DataFrame(rows, columns=["time", "side", "price_eur", "quantity_mw"])


DAY = [60] * 2 + [20] + [60] * 16 + [100] + [60] * 4  # cheap at 02:00, and dear at 19:00
SUN = pd.DataFrame({"time": [f"{h:02}:00" for h in range(24)], "mw": np.eye(24)[12] * 70})


def study_of(site=None, **battery):
    return Study(curves=curves(DAY), battery=Battery(**LOSSLESS | battery), site=site)


def at(time, **limits):
    return pd.DataFrame({"time": [time]} | {key: [value] for key, value in limits.items()})


@pytest.mark.parametrize(
    ("battery", "profit"),
    [
        ({}, 3200),
        ({"limits": at("2025-06-02 19:00", discharge_mw=10)}, 2000),
        ({"limits": at("19:00", min_soe=0.75)}, 2000),
        ({"limits": pd.DataFrame({"step": [3], "charge_mw": [0]})}, 1600),
        ({"max_soe": 0.5}, 1600),
        ({"initial_mwh": 10}, 3800),
        ({"purchase_fee_per_mwh": 12, "sale_fee_per_mwh": 3}, 2600),
        ({"final_soe": "free", "final_value_per_mwh": 70}, 800),
    ],
)
def test_each_setting_changes_the_profit_as_worked_out_by_hand(battery, profit):
    result = study_of(**battery).solve(**QUIET)
    assert result.profit == pytest.approx(profit)
    assert sum(result.summary["accounts"].values()) == pytest.approx(profit)


def test_the_battery_stores_what_the_connection_cannot_export_and_pays_no_fee_on_it(tmp_path):
    study = study_of({"generation": SUN, "export_mw": 30}, purchase_fee_per_mwh=1)
    result = study.solve(**QUIET, folder=tmp_path)
    assert result.profit == pytest.approx(40 * 39 + 30 * 60 + 30 * 100 + 10 * 60)
    assert result.summary["battery_value"] == pytest.approx(result.profit - 30 * 60)
    assert result.summary["accounts"]["fees"] == pytest.approx(-40)
    noon = result.schedule.iloc[12]
    assert (noon.generation_mw, noon.charge_mw, noon.net_mw) == (70, 40, -30)
    assert study.evaluate(tmp_path / "schedule.csv").profit == pytest.approx(result.profit)
    assert study.evaluate(result.orders.drop(columns="delivery_end")).profit == pytest.approx(
        result.profit
    )
    assert load_result(tmp_path).orders.equals(result.orders)
    report = (tmp_path / "report.html").read_text()
    assert "The site earns 6,960 € on 2025-06-02" in report and "is hindsight" in report


def test_a_battery_comes_as_close_as_it_can_and_the_run_says_so():
    limits = at("01:00", min_soe=1)
    result = study_of(charge_mw=10, min_soe=0.4, final_soe="free", limits=limits).solve(**QUIET)
    assert result.schedule.soe_mwh[:2].tolist() == [10, 20]
    assert "starts with 0 MWh, outside" in notes_of(result)
    assert "cannot hold at least 16 MWh at the end of step 1 (2025-06-02 00:00)" in notes_of(result)


@pytest.mark.parametrize(
    ("battery", "message"),
    [
        (
            {"limits": at("05:00", min_soe=0.8, max_soe=0.5)},
            r"step 6 .* least 32 MWh and at most 20",
        ),
        ({"limits": at("23:00", min_soe=0.5)}, "step 24 .* storage.final_soe and storage.limits"),
        ({"limits": at("05:00", min_soe=50)}, "put % or MWh into the title"),
        ({"limits": at("05:00", dischrage_mw=0)}, "no limit that is known among 'dischrage_mw'"),
        ({"limits": pd.DataFrame({"hour": [5], "charge_mw": [0]})}, "count from 0 or 1"),
        ({"limits": pd.DataFrame({"step": [25], "charge_mw": [0]})}, "step 25 does not exist"),
        ({"limits": pd.DataFrame({"step": [1, 2], "charge_mw": [5, "#REF!"]})}, "'#REF!', which"),
        ({"initial_mwh": 41}, "more than storage.energy_mwh=40"),
    ],
)
def test_limits_that_make_no_sense_are_named(battery, message):
    with pytest.raises(InputError, match=message):
        study_of(**battery)


@pytest.mark.parametrize(
    ("text", "steps"),
    [
        ("start,end,discharge_mw\n2025-06-01 20:00,2025-06-02 02:30,5", [0, 1, 2]),
        ("from;to;Max discharge (kW);reason\n22:00;01:00;5000;repair", [0, 22, 23]),
        ("date,time,discharge_mw\n2025-06-02,07:00,5", [7]),
        ("date,discharge_mw\n2025-06-02,5\n2025-06-03,0", list(range(24))),
        ("time,discharge_mw,min_soe\n07:15,5,\n07:30,9,\n09:00,,0", [7]),
        ("time,discharge_mw\n2025-06-02T05:00Z,5", [7]),
        ("date,step,discharge_mw\n2025-06-02,2,5\n2025-06-03,4,5", [1]),
    ],
)
def test_a_row_holds_in_the_steps_that_it_touches(tmp_path, text, steps):
    (path := tmp_path / "limits.csv").write_text(text + "\n")
    study = Study(curves=curves(DAY), timezone="Europe/Berlin", battery=Battery(limits=path))
    assert np.flatnonzero(study.leader.bounds.lower[0] == -5).tolist() == steps


def test_a_run_starts_where_the_day_before_ended_and_no_other(tmp_path):
    both = curves(DAY, ("2025-06-02", "2025-06-03"))
    first = Battery(**LOSSLESS | {"final_soe": 0.25})
    Study(curves=both, day="2025-06-02", battery=first).solve(**QUIET, folder=tmp_path)
    battery = Battery(**LOSSLESS, initial_from=tmp_path)
    assert Study(curves=both, battery=battery).solve(**QUIET).profit == pytest.approx(3800)
    with pytest.raises(InputError, match="ends at 2025-06-03 00:00, and this one begins"):
        Study(curves=both, day="2025-06-02", battery=battery).solve(**QUIET)


def test_an_award_that_cannot_be_delivered_is_traded_back_at_its_cost():
    rows = [(3, "buy", 500, 25), (20, "sell", 0, 40)]
    offers = pd.DataFrame(rows, columns=["step", "side", "price", "quantity_mw"])
    stated = study_of().evaluate(offers, excess_cost_per_mwh=7)
    assert (stated.summary["excess_mwh"], stated.profit) == (15, 25 * 80 - 15 * 7)
    assert study_of().evaluate(offers).summary["accounts"]["excess"] == -15 * (100 - 20)


def test_orders_have_delivery_times_also_when_the_clocks_go_back():
    times = pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Berlin")
    table = curves([20 if n == 2 else 100 if n == 3 else 60 for n in range(25)])
    table["time"] = [time.isoformat() for time in times for _ in range(2)]
    battery = Battery(**LOSSLESS, wear_cost_per_mwh=41)
    orders = Study(curves=table, battery=battery).solve(**QUIET).orders
    assert orders.drop(columns="price_eur_per_mwh").to_numpy().tolist() == [
        ["2025-10-26T02:00:00+02:00", "2025-10-26T02:00:00+01:00", "system", "buy", 40],
        ["2025-10-26T02:00:00+01:00", "2025-10-26T03:00:00+01:00", "system", "sell", 40],
    ]


@pytest.mark.parametrize("bid", ["schedule", "offers"])
def test_a_backtest_keeps_each_days_limits_and_runs_only_the_strategies_asked_for(bid):
    days = [f"2025-06-0{n}" for n in range(2, 7)]
    limits = at("2025-06-06 19:00", discharge_mw=0)
    battery, site = Battery(**LOSSLESS, limits=limits), {"generation": SUN, "export_mw": 30}
    study = Study(curves=curves(DAY, days), battery=battery, site=site, uncertainty="history")
    result = study.backtest(2, bid=bid, **QUIET)
    assert result.days[result.summary["method"]].tolist() == pytest.approx([7000, 5800], abs=20)
    assert result.summary["battery_value"] == pytest.approx(result.profit - 2 * 1800)
    assert sum(result.summary["accounts"].values()) == pytest.approx(result.profit)
    assert ("offers" in result.baselines.index) == (bid == "offers")
    assert "network" not in result.baselines.index
    assert set(result.orders.delivery_start.str[:10]) == set(days[-2:])


@pytest.mark.parametrize("market", ["dc", "dc_ramping"])
def test_offers_on_a_grid_meet_a_target_and_an_outage(tmp_path, market):
    limits = pd.DataFrame({"step": [1, 2, 3], "max_soe": [0.3, 1, 1], "discharge_mw": [60, 0, 60]})
    site = {"generation": pd.DataFrame({"step": [1, 2, 3], "mw": [0, 30, 0]}), "import_mw": 0}
    study = sloped_study(tmp_path, market, (0.5, 1, 1.5), {"limits": limits}, site=site)
    offers, known = (study.solve(bid=bid, **BASELINES_ALONE) for bid in ("offers", "schedule"))
    assert offers.schedule.soe_mwh[0] <= 30.001 and offers.schedule.discharge_mw[1] == 0
    assert offers.profit == pytest.approx(known.profit, rel=2e-3)


def test_the_scheme_bids_for_a_site_on_a_market_that_gives_only_prices():
    site = {"generation": pd.DataFrame({"step": [1, 2], "mw": [40, 0]}), "import_mw": 0}
    market = LinearMarket(base=(5.0, 70.0))
    study = Study(market=market, steps=2, battery=Battery(**LOSSLESS), site=site)

    result = study.solve(scheme=Scheme(max_clearings=30, epochs=15), baselines=[], **QUIET)
    grid = np.array([[[-a, -b]] for a in range(41) for b in range(41 - a)], dtype=float)
    best = max(-(power * market.respond(power)).sum() for power in grid)
    assert result.profit == pytest.approx(best, rel=0.01)
    assert 0 < result.summary["battery_value"] < result.profit


def random_fleet(rng, steps=8):
    def some(low, high, usual):
        return np.where(rng.random(steps) < 0.3, rng.uniform(low, high, steps), usual)

    battery = Battery(
        energy_mwh=50,
        power_mw=rng.uniform(8, 40),
        initial_soe=rng.random(),
        final_soe=["free", 0.45][rng.integers(2)],
        self_discharge_per_hour=0.02 * rng.integers(2),
        **{
            f"{key}_per_mwh": rng.uniform(0, most) * rng.integers(2)
            for key, most in (
                ("wear_cost", 9),
                ("purchase_fee", 9),
                ("sale_fee", 9),
                ("final_value", 60),
            )
        },
    )
    sun = some(0, 60, 0) * rng.integers(2)
    connection = rng.uniform(5, 50, (2, 1)).repeat(steps, axis=1)
    limits = some(-9, 9, 99).clip(0), some(-9, 9, 99).clip(0), some(0, 0.45, 0), some(0.45, 1, 1)
    return Fleet([battery], steps, profiles=[Profile(*limits, sun, *connection)])


def best_by_milp(plant, prices):
    """The variables are charge, discharge, generation, purchases, sales, states and the mode."""
    battery, n = plant.battery, len(prices)
    eye, zero = np.eye(n), np.zeros((n, n))
    kept, first = 1 - battery.self_discharge_per_hour, np.eye(n)[0]
    carry, start = eye - kept * np.eye(n, k=-1), first * kept * battery.initial_soe * 50
    rows = [
        ([-0.9 * eye, eye / 0.9, zero, zero, zero, carry, zero], start, start),
        ([eye, -eye, -eye, -eye, eye, zero, zero], 0, 0),
        ([eye, zero, zero, zero, zero, zero, -99 * eye], -np.inf, 0),
        ([zero, eye, zero, zero, zero, zero, 99 * eye], -np.inf, 99),
    ]
    lower = np.r_[np.zeros(5 * n), plant.lowest_mwh, np.zeros(n)]
    ratings = plant.charge_mw, plant.discharge_mw, plant.generation_mw, plant.import_mw
    upper = np.r_[*ratings, plant.export_mw, plant.highest_mwh, np.ones(n)]
    if plant.final_mwh is not None:
        lower[6 * n - 1] = upper[6 * n - 1] = plant.final_mwh
    costs = np.zeros((7, n))
    costs[1], costs[5, -1] = battery.wear_cost_per_mwh, -battery.final_value_per_mwh
    costs[3], costs[4] = prices + battery.purchase_fee_per_mwh, battery.sale_fee_per_mwh - prices
    constraints = [LinearConstraint(np.hstack(row), *ends) for row, *ends in rows]
    whole = np.arange(7 * n) >= 6 * n
    bounds = Bounds(lower - 1e-7 * ~whole, upper + 1e-7 * ~whole)
    return -milp(costs.ravel(), integrality=whole, bounds=bounds, constraints=constraints).fun


class Fixed(LinearMarket):
    independent_steps = True

    def respond(self, decision):
        return np.array([self.base])


@pytest.mark.parametrize("seed", range(30))
def test_a_random_plant_earns_what_an_independent_milp_does_and_breaks_no_limit(seed):

    rng = np.random.default_rng(seed)
    fleet, prices = random_fleet(rng), rng.uniform(-20, 90, 8)
    (plant,), flat = fleet.plants, [Curve(np.array([-200.0, 200]), np.full(2, p)) for p in prices]
    best = best_by_milp(plant, prices)
    market = ExternalMarket(Fixed(base=tuple(prices)), 1, 8, 1.0)
    by_milp = price_taker(StorageProblem(fleet, market, None, Workspace()), BaselineSettings())
    found = fleet.repair(np.array([by_milp.decision, on_known_curves(fleet, [flat])]))
    accounts = fleet.accounts(found, prices[None], 0.0)
    assert sum(accounts.values()) + fleet.final_value(found) == pytest.approx(best, abs=3)

    for net in (*found[:, 0], *fleet.repair(rng.uniform(-90, 60, (5, 1, 8)))[:, 0]):
        own, soe = plant.battery_mw(net), plant.soe_mwh(net)
        for low, value, high in (
            (-plant.discharge_mw, own, plant.charge_mw),
            (0, own - net, plant.generation_mw),
            (-plant.export_mw, net, plant.import_mw),
            (plant.lowest_mwh, soe, plant.highest_mwh),
        ):
            assert np.all((low - 1e-3 <= value) & (value <= high + 1e-3))


@pytest.mark.parametrize("seed", range(8))
def test_no_award_of_random_offers_breaks_a_limit(seed):
    rng = np.random.default_rng(seed)
    limits = pd.DataFrame({"step": rng.permutation(23)[:6] + 1, "min_soe": rng.uniform(0, 0.5, 6)})
    limits = limits.assign(max_soe=rng.uniform(0.5, 1, 6), discharge_mw=rng.uniform(0, 9, 6))
    site = {"generation": SUN, "export_mw": 35} if seed % 2 else None
    study = study_of(site, limits=limits, wear_cost_per_mwh=2, sale_fee_per_mwh=1)
    offers = pd.DataFrame({"step": range(1, 25), "side": rng.choice(["buy", "sell"], 24)})
    result = study.evaluate(offers.assign(price=rng.integers(99, size=24), quantity_mw=40))
    own = result.schedule.set_index("step").loc[limits.step].reset_index()
    assert own.soe_mwh.between(40 * limits.min_soe - 1e-3, 40 * limits.max_soe + 1e-3).all()
    assert (own.discharge_mw <= limits.discharge_mw + 1e-6).all()
    assert result.summary["excess_mwh"] > 0
    assert sum(result.summary["accounts"].values()) == pytest.approx(result.profit)


def test_a_sweep_over_two_keys_has_one_report_with_paired_errors(tmp_path):
    days = [f"2025-06-0{n}" for n in range(2, 7)]
    table = pd.concat([curves([x + n * (x == 100) for x in DAY], [d]) for n, d in enumerate(days)])
    table.to_csv(tmp_path / "curves.csv", index=False)
    battery = [f"storage.{key}={value}" for key, value in LOSSLESS.items() if key != "energy_mwh"]
    common = "case=exchange", f"case.curves={tmp_path / 'curves.csv'}", "backtest.days=2", *battery
    for n, (mwh, wear) in enumerate([(20, 0), (40, 0), (40, 5)]):
        own = f"storage.energy_mwh={mwh}", f"storage.wear_cost_per_mwh={wear}"
        run_here(tmp_path / str(n), *common, *own, "logger=none", "parallel.workers=1")
    found = collect_sweep(tmp_path)
    assert found.profit.tolist() == pytest.approx([3340, 6680, 6280])
    assert found.paired_error.tolist() == pytest.approx([20, 0, 0], abs=1e-6)
    report = (tmp_path / "report.html").read_text()
    assert "storage.energy_mwh=40, storage.wear_cost_per_mwh=0 earns most: 6,680 € in 2 d" in report
