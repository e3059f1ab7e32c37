"""Reserve that is sold in auctions: on a known day, for tomorrow, and in a backtest."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from pricemaker import Battery, InputError, Study, load_result
from pricemaker.bidding.reserve_offers import best_offers
from pricemaker.exchange.reserve_auctions import Block, MeritOrder, PredictedOrder
from pricemaker.forecast.linear import ridge_forecasts
from pricemaker.grid.reserves import Product
from pricemaker.market.reserve_auction import ReserveMarket, ReserveOffers

QUIET = {"workers": 1, "progress": False}
LOSSLESS = Battery(
    energy_mwh=20, power_mw=10, charge_efficiency=1, discharge_efficiency=1, final_soe="cyclic"
)
BLOCKS = [f"{way}_{hour:02}_{hour + 4:02}" for way in ("POS", "NEG") for hour in range(0, 24, 4)]
COLUMNS = ["day", "product", "price", "quantity_mw"]
DAY = "2024-06-03"


def flat_day(bids, prices=(50,) * 24, battery=LOSSLESS, **reserves):
    table = pd.DataFrame({"time": pd.date_range(DAY, periods=24, freq="h"), "price_eur": prices})
    rows = pd.DataFrame([(DAY, *bid) for bid in bids], columns=COLUMNS)
    return Study(prices=table, battery=battery, reserves={"bids": rows, **reserves})


def history(first, days, seed=0):
    """Prices, forecasts of the sun and bids on Berlin's clock. Down reserve is dear in the sun."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(first, first + timedelta(days), freq="h", tz="Europe/Berlin")[:-1]
    sun = rng.uniform(0, 1, days)
    own = sun[[(time.date() - first).days for time in times]] * (abs(times.hour - 13) < 4)
    prices = 60 + 40 * (times.hour > 17) - 70 * own + rng.normal(0, 5, len(times))
    rows = [
        (str(first + timedelta(n)), name, round(level * share, 2), mw)
        for n in range(days)
        for name in BLOCKS
        for level in [6 * np.exp(1.5 * sun[n] * name.startswith("NEG") + rng.normal(0, 0.1))]
        for share, mw in ((1, 5), (0.9, 10), (0.7, 100))
    ]
    stamps = [time.isoformat() for time in times]
    return (
        pd.DataFrame({"time": stamps, "price_eur": prices.round(2)}),
        pd.DataFrame({"time": stamps, "solar_mw": (1000 * own).round()}),
        pd.DataFrame(rows, columns=COLUMNS),
    )


def on_history(tables, day, battery=LOSSLESS, **reserves):
    prices, forecasts, bids = tables
    case = {"prices": prices, "forecasts": forecasts, "timezone": "Europe/Berlin", "day": str(day)}
    return Study(
        **case, battery=battery, uncertainty="history", reserves={"bids": bids, **reserves}
    )


def before(table, day):
    return table[table.iloc[:, 0].str[:10] < str(day)]


def worst_breach(schedule, battery, hours):
    up, down = schedule["POS_mw"].to_numpy(), schedule["NEG_mw"].to_numpy()
    net = (schedule["charge_mw"] - schedule["discharge_mw"]).to_numpy()
    soe = np.r_[battery.start_mwh, battery.soe_mwh(net, 1.0)]
    breaches = [np.maximum(up, up - net) - battery.power_mw]
    breaches.append(np.maximum(down, down + net) - battery.power_mw)
    for state in (soe[:-1], soe[1:]):
        breaches.append(up * hours / battery.discharge_efficiency - state)
        breaches.append(state + down * hours * battery.charge_efficiency - battery.energy_mwh)
    return np.max(breaches)


@pytest.mark.parametrize("pricing", ["pay_as_bid", "marginal"])
def test_a_price_maker_sells_only_as_deep_as_pays(pricing):
    bids, paid, mw = [("POS_08_12", 30, 4), ("POS_08_12", 10, 50)], 29.99, 4
    result = flat_day(bids, pricing=pricing).solve(**QUIET)
    assert result.reserve_offers.to_numpy().tolist() == [[DAY, "POS_08_12", paid, mw]]
    assert result.profit == pytest.approx(4 * mw * paid)
    assert result.summary["accounts"]["reserves"] == pytest.approx(result.profit)
    assert result.reserves["mw"].tolist() == [0] * 8 + [mw] * 4 + [0] * 12
    assert result.baselines.loc["energy_only", "profit"] == 0


@pytest.mark.parametrize(("price", "profit"), [(1, 2000), (100, 4 * 10 * 99.99)])
def test_power_goes_to_reserve_or_to_arbitrage_whichever_pays_more(price, profit):
    prices = [50] * 9 + [250] + [50] * 14
    result = flat_day([("POS_08_12", price, 100)], prices).solve(**QUIET)
    assert result.profit == pytest.approx(profit)


def test_the_kth_mw_is_accepted_if_it_is_below_the_kth_dearest_of_the_others():
    horizon = flat_day([("POS_00_04", 1, 1)]).follower.horizon
    blocks = [Block("POS_00_04", Product("POS", True), 0, 240)]
    order = MeritOrder.of(np.array([9.0, 7, 5]), np.array([2.0, 3, 4]))
    for is_marginal, price, mw, accepted in (
        (False, 7, 8, (7, 2)),
        (False, 6.99, 8, (6.99, 5)),
        (False, 0, 20, (0, 9)),
        (True, 1, 3, (7, 3)),
        (True, 6, 8, (6, 5)),
    ):
        market = ReserveMarket(blocks, horizon, 1.0, is_marginal)
        found = market.accepted(ReserveOffers(np.array([price]), np.array([mw])), [order])
        assert (found.price.item(), found.mw.item()) == accepted
        expected = market.expected(order, np.arange(1.0, mw + 1), np.array([price]))
        assert expected[1][-1].item() == pytest.approx(np.prod(accepted))


@pytest.mark.parametrize(
    ("high", "spike", "price"), [(15, 50, 9.99), (30, 50, 29.99), (15, 80, 14.99)]
)
def test_offers_weigh_a_higher_price_against_winning_nothing(high, spike, price):
    """At even odds, 15 is worth less than a sure 10, unless a lost offer can do arbitrage."""
    study = flat_day([("POS_08_12", 1, 1)], [50] * 9 + [spike] + [50] * 14)
    market = ReserveMarket(
        [Block("POS_08_12", Product("POS", True), 480, 720)], study.follower.horizon
    )
    order = PredictedOrder(np.array([[10.0, 10], [high, high]]), np.array([1.0, 10]))
    offers = best_offers(study.leader, study.follower, market, [order], 1e-5).offers
    assert (offers.price.item(), offers.mw.item()) == (price, 10)


FIRST, LAST = date(2024, 1, 1), date(2024, 3, 10)
TABLES = history(FIRST, (LAST - FIRST).days + 3)
SMALL = {"forecast": {"members": 2, "epochs": 3}}


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    """The first command, which has only what is published at 09:00 on the day before."""
    prices, forecasts, bids = TABLES
    known = before(prices, LAST), forecasts, before(bids, LAST)
    folder = tmp_path_factory.mktemp("morning") / "run"
    return known, on_history(known, LAST).solve(**SMALL, **QUIET, folder=folder), folder


def test_the_first_command_leaves_reserve_offers_and_no_orders(morning):
    _, result, folder = morning
    assert list(result.reserve_offers) == COLUMNS
    assert set(result.reserve_offers["product"]) >= {"POS_00_04", "NEG_12_16"}
    assert load_result(folder).reserve_offers.equals(result.reserve_offers)
    assert result.orders.empty
    assert result.reserves.empty
    assert np.isnan(result.profit)
    facts = result.summary["reserves"]
    assert len(facts["trainings"]) == 1
    assert result.summary["accounts"]["reserves"] == pytest.approx(facts["expected_income"])
    assert "leaves out the risk of losing reserve" in (folder / "report.html").read_text()


def test_reserve_offers_do_not_depend_on_anything_published_after_nine(morning):
    prices, forecasts, bids = TABLES
    other = history(FIRST, (LAST - FIRST).days + 3, seed=1)
    later = [
        pd.concat([before(own, LAST), new.drop(before(new, LAST).index)])
        for own, new in ((prices, other[0]), (bids, other[2].assign(price=other[2]["price"] * 3)))
    ]
    result = on_history((later[0], forecasts, later[1]), LAST).solve(**SMALL, **QUIET)
    assert result.reserve_offers.equals(morning[1].reserve_offers)
    assert result.profit > 0


def test_the_second_command_bids_for_energy_with_what_the_award_leaves(morning):
    known, first, _ = morning
    award = first.reserve_offers.query("product.str.startswith('NEG')")
    study = on_history(known, LAST, award=award)
    result = study.solve(forecast="recent_days", **QUIET)
    assert result.summary["accounts"]["reserves"] == pytest.approx(
        4 * (award["price"] * award["quantity_mw"]).sum()
    )
    assert not result.schedule["POS_mw"].any()
    assert worst_breach(result.schedule, LOSSLESS, 1) < 1e-6
    assert result.reserve_offers.empty
    assert "delivery_start" in result.orders


def test_an_award_that_cannot_be_backed_is_refused(morning):
    def award(*rows):
        return pd.DataFrame([(str(LAST), name, 5, mw) for name, mw in rows], columns=COLUMNS)

    with pytest.raises(
        InputError, match="11 MW of up reserve in step 5, and the battery can back 10"
    ):
        on_history(morning[0], LAST, award=award(("POS_04_08", 11))).solve(**QUIET)
    both = award(("POS_04_08", 10), ("NEG_04_08", 10))
    with pytest.raises(InputError, match="No schedule backs the award"):
        on_history(morning[0], LAST, award=both, backing_hours=1.5).solve(**QUIET)


def test_a_given_schedule_is_priced_beside_its_award():
    bids = [("POS_08_12", 30, 50)]
    award = pd.DataFrame([(DAY, "POS_08_12", 20, 10)], columns=COLUMNS)
    assert flat_day(bids, award=award).evaluate([0] * 24).profit == 800
    with pytest.raises(InputError, match="Step 9"):
        flat_day(bids, award=award).evaluate([0] * 8 + [-5, 5] + [0] * 14)
    with pytest.raises(InputError, match=r"Set reserves\.award"):
        flat_day(bids).evaluate([0] * 24)


@pytest.mark.parametrize("seed", range(4))
def test_every_award_of_a_backtest_is_backed_also_when_clocks_change(seed):
    rng = np.random.default_rng(seed)
    change, steps = [(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)][seed % 2]
    battery = Battery(
        energy_mwh=round(rng.uniform(15, 45)),
        power_mw=round(rng.uniform(10, 20)),
        charge_efficiency=rng.uniform(0.85, 1),
        discharge_efficiency=rng.uniform(0.85, 1),
        final_soe=["cyclic", "free"][seed // 2],
    )
    hours, tables = rng.choice([0.25, 1, 1.5]).item(), history(change - timedelta(12), 14, seed)
    study = on_history(tables, change, battery, backing_hours=hours)
    result = study.backtest(2, bid="schedule", forecast="recent_days", **QUIET)
    for name in ("recent_days", "scenario_schedule", "perfect_foresight"):
        schedule = result.baseline_schedule(name)
        assert schedule[["POS_mw", "NEG_mw"]].to_numpy().any()
        assert worst_breach(schedule, battery, hours) < 1e-3
    sold = result.reserves.query("day == @change.isoformat()")
    assert len(sold) == 2 * steps
    first = sold.query("product == 'NEG'")["mw"].to_numpy()[: steps - 20]
    assert (first == first[0]).all()
    paid = result.reserves["mw"] @ result.reserves["price"]
    assert result.summary["accounts"]["reserves"] == pytest.approx(paid)
    assert sum(result.summary["accounts"].values()) == pytest.approx(result.profit)


def test_a_backtest_ranks_its_strategies_and_shows_an_index_s_claim(tmp_path):
    first = date(2024, 2, 10)
    result = on_history(TABLES, first).backtest(3, **QUIET, folder=tmp_path)
    earned = result.baselines["profit"]
    order = ["energy_only", "recent_days", "linear", "perfect_foresight"]
    assert earned[order].is_monotonic_increasing
    assert result.profit == pytest.approx(earned["linear"], rel=0.02)
    bids = TABLES[2].query("'2024-02-10' <= day <= '2024-02-12'")
    claim = (bids["price"] * bids["quantity_mw"]).sum() / 115 * 4 / 3
    assert result.summary["reserves"]["index_claims_per_mw_day"] == pytest.approx(claim)
    sizes = pd.read_csv(tmp_path / "sizes.csv")
    assert sizes["power_mw"].tolist() == [1, 10, 50, 100]
    assert sizes["perfect_foresight"].is_monotonic_decreasing
    assert "revenue index" in (tmp_path / "report.html").read_text()


def test_the_linear_forecast_learns_from_earlier_days_alone():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(200, 12, 3)) * [1, 1000, 0]
    targets = features @ [0.1, -1e-4, 5]
    predicted = ridge_forecasts(features, targets)
    assert not predicted[0].any()
    assert np.abs(predicted - targets)[-20:].mean() < 0.15 * np.abs(targets).mean()
    targets[100:] += 1
    assert np.array_equal(ridge_forecasts(features, targets)[:101], predicted[:101])


@pytest.mark.parametrize(
    ("case", "more", "message"),
    [
        ({"network": "3_lmbd", "storage_bus": 3, "reserves": "auction"}, {}, "goes with case=exch"),
        ({"curves": "synthetic", "reserves": "case"}, {}, "Set reserves=auction"),
        ({"curves": "synthetic", "reserves": "auction"}, {"stage": "fit"}, "Leave out reserves"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(case, more, message):
    with pytest.raises(InputError, match=message):
        Study(**case).solve(**more)


def test_a_day_without_auctions_is_named():
    prices, forecasts, bids = TABLES
    with pytest.raises(InputError, match="no reserve auctions for 2024-02-11"):
        on_history((prices, forecasts, bids[bids["day"] != "2024-02-11"]), "2024-02-10").backtest(3)
    with pytest.raises(InputError, match="no reserve auctions before 2024-02-10"):
        on_history((prices, forecasts, bids[bids["day"] >= "2024-02-10"]), "2024-02-10").solve()
