import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker import Battery, InputError, Scheme, Study
from pricemaker.app.commands import evaluate_schedule
from pricemaker.app.job import HydraJob
from pricemaker.exchange.curves import ResidualSupply, on_the_clock
from pricemaker.market.exchange import _crossing
from pricemaker.storage.offers import Offers, Segment
from tests.exchanges import hours, jepx_text, orders_table, written
from tests.optimum import best_profit_on_ticks
from tests.support import BASELINES_ALONE, config_of, notes_of, result_of, run_here

LOSSLESS = Battery(
    energy_mwh=60, power_mw=60, initial_soe=0, charge_efficiency=1, discharge_efficiency=1
)


@pytest.fixture(scope="module")
def study():
    """The price is 40 € but for hour 2, with 20 €, and hour 5, with 100 €. It steps by 10 € at
    -60, -20, 20 and 60 MW."""
    costs = np.full(24, 20.0)
    costs[[1, 4]] = 0, 80
    return Study(curves=orders_table(hours(), costs), battery=LOSSLESS)


def test_exact_sells_just_short_of_a_price_step(study):
    result = study.solve(**BASELINES_ALONE, baselines=["exact", "price_taker", "competitive"])
    assert result.schedule.discharge_mw[4] == 59.9
    assert result.profit == pytest.approx(59.9 * 90 + 0.1 * 40 - 60 * 30)
    assert result.baselines.loc["price_taker", "expected_profit"] == pytest.approx(60 * 80)
    assert result.baselines.loc["price_taker", "profit"] == pytest.approx(60 * (80 - 30))
    assert study.evaluate(result.schedule).profit == result.profit
    assert result.summary["currency"] == "EUR"


def test_an_offer_that_the_curve_crosses_sets_the_price_or_shares_it(study):
    rows = [(2, "buy", 25, 50), (5, "sell", 100, 20)]
    result = study.evaluate(pd.DataFrame(rows, columns=["step", "side", "price", "quantity_mw"]))
    awards = result.schedule.iloc[[1, 4]]
    # Half of the 40 MW offered at 100 € were needed, and now 60 MW share those 20.
    assert awards["charge_mw"].tolist() == [20, 0]
    assert awards["discharge_mw"].tolist() == pytest.approx([0, 20 / 3])
    assert awards["price"].tolist() == [25, 100]


def test_what_the_battery_cannot_deliver_is_counted(study):
    market, offers = study._inputs.market, Offers.of([Segment(0, 0, 1, 0, 50)], 1, 24)
    award = market.award(offers, study._inputs.fleet)
    assert not award.decision.any() and market.excess_mwh(offers, award, study._inputs.fleet) == 50


def test_evaluate_names_what_cannot_be_delivered_and_powers_off_the_tick(study, tmp_path, capsys):
    offers = written(
        tmp_path / "o.csv", "step,side,price,quantity_mw\n2,buy,99,20\n5,sell,0,20.3\n"
    )
    result = study.evaluate(offers)
    assert result.summary["excess_mwh"] == 0.3 and "accept 0.3 MWh more" in notes_of(result)
    assert "step 2 is off the tick" in notes_of(study.evaluate([0, 9.99] + [0] * 22))
    orders_table(hours()).to_csv(tmp_path / "curves.csv", index=False)
    case = "case=exchange", f"case.curves={tmp_path / 'curves.csv'}", "storage.initial_soe=0"
    evaluate_schedule(config_of(*case, f"offers={offers}"), HydraJob(tmp_path / "run", (), 0.0))
    shown = capsys.readouterr().out
    assert "cannot follow 4.1 MWh" in shown and "keep to the rules" not in shown


@given(seed=st.integers(0, 999), power_mw=st.sampled_from([0.3, 0.5, 1.2]), full=st.booleans())
def test_a_small_battery_s_exact_schedule_is_the_optimum_on_the_tick(seed, power_mw, full):
    costs = np.random.default_rng(seed).integers(0, 99, 6).repeat(4)
    battery = Battery(energy_mwh=2 * power_mw, power_mw=power_mw, initial_soe=float(full))
    study = Study(curves=orders_table(hours(), costs), battery=battery)
    result = study.solve(**BASELINES_ALONE, baselines=["exact"])
    power = result.schedule.charge_mw - result.schedule.discharge_mw
    assert (10 * power).tolist() == pytest.approx((10 * power).round().tolist())
    assert result.profit == pytest.approx(best_profit_on_ticks(battery, costs + 20), rel=0.01)


def test_exact_stays_idle_where_any_trade_crosses_a_price_step():
    table = orders_table(hours(), np.r_[30, np.full(23, 31)]).replace({100.0: 80.0})
    result = Study(curves=table, battery=LOSSLESS).solve(**BASELINES_ALONE, baselines=["exact"])
    assert result.profit == 0 and not result.schedule.charge_mw.any()


def test_a_battery_below_the_tick_cannot_trade_on_a_known_day():
    with pytest.raises(InputError, match=r"less than the tick of 0\.1 MW"):
        Study(curves=orders_table(hours()), battery=Battery(power_mw=0.05)).solve(scheme="none")


SEGMENTS = st.lists(st.tuples(st.integers(0, 60), st.integers(1, 30)), max_size=4)


@given(SEGMENTS, SEGMENTS, st.booleans())
def test_an_award_takes_all_offers_in_the_money_and_none_out_of_it(bids, asks, stepped):
    curve = ResidualSupply(
        np.array([-200.0, -30, 5, 40, 200]), np.array([0.0, 0, 35, 70, 130]), stepped
    )
    segments = [Segment(0, 0, 0, p, mw) for p, mw in bids]
    segments += [Segment(0, 0, 1, p + max([-1, *dict(bids)]) + 1, mw) for p, mw in asks]
    power_mw, price = _crossing(curve, Offers.of(segments, 1, 1))

    def net_mw(at):
        taken = (one for one in segments if (one.price - at) * (1 - 2 * one.side) > 0)
        return sum(one.quantity_mw * (1 - 2 * one.side) for one in taken)

    assert net_mw(price + 1e-6) - 1e-9 <= power_mw <= net_mw(price - 1e-6) + 1e-9
    assert curve(power_mw - 1e-5) <= price <= curve(power_mw + 1e-5)


def test_a_day_s_values_keep_their_time_of_day_when_clocks_change():
    short = on_the_clock(np.arange(23.0)[:, None], [0, 60, *range(180, 1440, 60)], 60, 60)
    long = on_the_clock(np.arange(25.0)[:, None], [0, 60, 120, *range(120, 1440, 60)], 60, 120)
    assert (short[0, :4].tolist(), long[0, :3].tolist()) == ([0, 1, 1, 2], [0.5, 3, 5.5])


def test_a_schedule_beyond_the_curves_and_a_missing_day_are_named():
    table = orders_table(hours())
    large = Study(curves=table, battery=Battery(energy_mwh=900, power_mw=300))
    with pytest.raises(
        InputError, match=r"step 2 .* sells 150 MW, and all others bid for only 100"
    ):
        large.evaluate([0, -150] + [0] * 22)
    with pytest.raises(InputError, match=r"no curves for 2024-01-02.*uncertainty=history"):
        Study(curves=table, day="2024-01-02")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("market=dc", "brings its own market"),
        ("uncertainty=normal", "Set uncertainty=history"),
        ("storage.power_mw=[10,20]", "has 1 battery"),
        ("case.holidays=Atlantis", "no calendar"),
        ("case.price_impact=2", "case.price_impact=2 is not allowed"),
        ("case.curves=null", "case.curves is not set"),
    ],
)
def test_settings_that_do_not_suit_an_exchange_are_refused(override, message):
    with pytest.raises(InputError, match=message):
        config_of("case=exchange", override)


def test_a_run_in_yen_prints_no_dollar_and_offers_on_the_exchange_s_tick(tmp_path, capsys):
    path = written(tmp_path / "curves.csv", jepx_text().replace(",9,10.08,", ",9,5.50,"))
    overrides = "case=exchange", f"case.curves={path}", "logger=none", "parallel.workers=1"
    run_here(run := tmp_path / "run", *overrides, "scheme=none", "bid=offers", "baselines=[]")
    shown = capsys.readouterr().out + (run / "report.html").read_text()
    assert ("¥" in shown, "$" in shown, result_of(run)["currency"]) == (True, False, "JPY")
    offers = pd.read_csv(run / "offers.csv")
    assert ((offers["price"] % 10 == 0) & offers["price"].between(10, 999_990)).all()
    study = Study(curves=path)
    assert study.evaluate(offers).profit == result_of(run)["profit"] > 0
    with pytest.raises(InputError, match="off the tick of 10 ¥/MWh"):
        study.evaluate(offers.assign(price=15))


def test_an_output_without_the_yen_sign_gets_its_code(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdout", shown := io.TextIOWrapper(io.BytesIO(), "cp932"))
    for day in ("20240729", "20240730"):
        written(tmp_path / f"{day}.csv", jepx_text(day))
    Study(curves=tmp_path, day="2024-07-30", uncertainty="history").solve(scheme="none", workers=1)
    shown.seek(0)
    assert re.search(r"JPY.*Verified profit: [\d.]+ JPY", shown.read(), re.S)


def test_the_scheme_ends_by_recombining_its_samples(study):
    scheme = Scheme(members=1, epochs=1, samples=200, max_iterations=1)
    result = study.solve(scheme=scheme, baselines=[], workers=1, progress=False)
    assert result.summary["profit_before_local_search"] < 0.95 * 3600 < result.profit <= 3600
