"""An exchange that is made of a history of prices, in the layouts of several publishers."""

import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pricemaker import Battery, InputError, Study
from pricemaker.exchange.curves import linear_curves
from pricemaker.exchange.rules import AuctionRules
from pricemaker.runtime.store import Store
from pricemaker.study.case_settings import ExchangeSettings
from pricemaker.study.exchange import exchange_of, first_day, shape_of

BERLIN, PACIFIC = "Europe/Berlin", "America/Los_Angeles"


def read(prices, cache=None, **keys):
    return exchange_of(ExchangeSettings(prices=prices, **keys), cache or Store(None))


def history(first="2024-01-14", days=3, zone=BERLIN, minutes=60):
    start, end = (pd.Timestamp(first) + pd.Timedelta(days=n) for n in (0, days))
    times = pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(0).normal(50, 40, len(times)).round(2), times)


def idle(exchange):
    return [float(one(np.zeros(()))) for day in exchange.days.values() for one in day.periods]


def rows(prices):
    step = prices.index[1] - prices.index[0]
    return [(start, start + step, price) for start, price in prices.items()]


def smard(prices):
    unit = " [€/MWh] Originalauflösungen"
    titles = ("∅ Anrainer DE/LU", "Deutschland/Luxemburg", "Dänemark 1", "DE/AT/LU")
    return ["\ufeffDatum von;Datum bis;" + ";".join(title + unit for title in titles)] + [
        f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};7,00;{str(p).replace('.', ',')};1.001,50;-"
        for a, b, p in rows(prices)
    ]


def smard_english(prices):
    return ["Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions"] + [
        f"{a:%b %d, %Y %I:%M %p};{b:%b %d, %Y %I:%M %p};{p}" for a, b, p in rows(prices)
    ]


def entsoe_old(prices):
    lines = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"']
    for start, _, price in rows(prices):
        start = start.tz_localize(None)
        end = start + pd.Timedelta(hours=1)
        lines.append(f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{price}","EUR"')
        if start == pd.Timestamp("2024-03-31 01:00"):
            lines.append('"31.03.2024 02:00 - 31.03.2024 03:00","",""')
    return lines


def entsoe(prices, clock="CET/CEST"):
    def stamp(time):
        if clock == "UTC":
            return f"{time.tz_convert('UTC'):%d/%m/%Y %H:%M:%S}"
        near = {(time + pd.Timedelta(hours=n)).utcoffset() for n in (-1, 1)}
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * (len(near) > 1)

    titles = f'"Intraday Period ({clock})","Intraday Price (EUR/MWh)"'
    return [f'"MTU ({clock})","Area","Sequence","Day-ahead Price (EUR/MWh)",{titles}'] + [
        f'"{stamp(a)} - {stamp(b)}","BZN|DE-LU","Sequence Sequence {n}","{p * n}","",""'
        for a, b, p in rows(prices)
        for n in (1, 2)
    ]


def entsoe_utc(prices):
    return entsoe(prices, "UTC")


def nord_pool(prices):
    return ["Delivery Start (CET);Delivery End (CET);SE3 Price (SEK);SE4 Price (SEK)"] + [
        f"{a:%d.%m.%Y %H:%M:%S};{b:%d.%m.%Y %H:%M:%S};{p};9.5" for a, b, p in rows(prices)
    ]


def aemo(prices, region="SA1"):
    return ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"] + [
        f"{region},{b:%Y/%m/%d %H:%M:%S},1379.47,{p},TRADE" for _, b, p in rows(prices)
    ]


def caiso(prices):
    lines = [
        f"{a.tz_convert('UTC'):%FT%T}-00:00,{b.tz_convert('UTC'):%FT%T}-00:00,{a:%F},{a.hour + 1},"
        f"0,{node},{node},DAM,{kind},0,{p * share * (node == 'TH_NP15_GEN-APND')},1"
        for a, b, p in rows(prices)
        for node in ("TH_NP15_GEN-APND", "TH_SP15_GEN-APND")
        for kind, share in (("MCC", 0.25), ("LMP", 1))
    ]
    return [
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE_ID,NODE,"
        "MARKET_RUN_ID,LMP_TYPE,POS,MW,GROUP",
        *np.random.default_rng(0).permutation(lines),
    ]


def plain(prices, title="price_eur"):
    return [f"time,{title}"] + [f"{a:%F %H:%M},{p}" for a, _, p in rows(prices)]


def saved(folder, lines, name="prices.csv"):
    (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / name


EUROPE, AMERICA = ("2024-03-30", "2024-10-26"), ("2024-03-09", "2024-11-02")


@pytest.mark.parametrize("season", [0, 1])
@pytest.mark.parametrize(
    ("layout", "column", "zone", "minutes", "facts"),
    [
        (smard, "deutschland", BERLIN, 60, ("Deutschland/Luxemburg", "EUR", "DE")),
        (smard_english, None, BERLIN, 15, ("Germany/Luxembourg", "EUR", "DE")),
        (entsoe_old, None, BERLIN, 60, ("DE-LU", "EUR", "DE")),
        (entsoe, None, BERLIN, 15, ("DE-LU", "EUR", "DE")),
        (entsoe_utc, "Day-ahead", BERLIN, 60, ("DE-LU", "EUR", "DE")),
        (nord_pool, "SE3", BERLIN, 60, ("SE3", "SEK", "SE")),
        (aemo, None, "Australia/Brisbane", 5, ("SA1", "AUD", "AU")),
        (caiso, "NP15", PACIFIC, 60, ("TH_NP15_GEN-APND", "USD", "US-CA")),
    ],
)
def test_each_export_is_read_over_a_clock_change(
    tmp_path, layout, column, zone, minutes, facts, season
):
    prices = history((AMERICA if zone == PACIFIC else EUROPE)[season], 3, zone, minutes)
    found = read(saved(tmp_path, layout(prices)), price_column=column)
    assert idle(found) == prices.tolist()
    walls = [(day, minute) for day, own in found.days.items() for minute in own.minutes]
    assert walls == [(time.date(), 60 * time.hour + time.minute) for time in prices.index]
    rules = found.days[min(found.days)].rules
    assert (found.zone, rules.currency, rules.holidays, rules.timezone) == (*facts, zone)


def test_tomorrow_has_the_hours_of_the_inferred_zone(tmp_path):
    found = read(saved(tmp_path, smard(history("2024-03-28"))), zone="Deutschland")
    assert len(shape_of(found, date(2024, 3, 31)).minutes) == 23


def test_local_time_needs_no_zone_and_a_series_brings_its_own(tmp_path):
    prices = history("2024-10-26")
    found = read(saved(tmp_path, plain(prices)))
    assert idle(found) == idle(read(prices)) == prices.tolist()
    assert any("case.timezone" in note for note in found.notes)
    assert len(shape_of(read(prices), date(2025, 3, 30)).minutes) == 23


def test_days_that_span_two_files_of_an_archive_are_joined_and_cached(tmp_path):
    prices, cache = history("2024-10-25", 5), Store(tmp_path / "cache")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("late.csv", "\n".join(entsoe_utc(prices[50:])))
        archive.writestr("early.csv", "\n".join(entsoe_utc(prices[:53])))
        archive.writestr("README.txt", "Downloaded for the study.")
    for _ in range(2):
        found = read(tmp_path / "all.zip", cache)
        assert idle(found) == prices.tolist()
        assert any("README.txt" in note for note in found.notes)


def test_a_gap_costs_only_its_day_and_a_begun_day_is_tomorrow(tmp_path):
    prices = history(days=4)
    found = read(saved(tmp_path, plain(prices.drop(prices.index[36])[:-9])))
    assert idle(found) == prices[:24].tolist() + prices[48:72].tolist()
    assert any("2024-01-15, 2024-01-17" in note for note in found.notes)
    assert first_day(ExchangeSettings(prices="any"), found, 0) == date(2024, 1, 17)
    with pytest.raises(InputError, match="no value for 2024-01-15 12:00"):
        found.curves_of(date(2024, 1, 15))


@pytest.mark.parametrize(
    ("above", "title", "factor"),
    [
        ([], "Preis (ct/kWh)", 10),
        ([], "price_eur_per_kwh", 1000),
        ([], "GR Price (EUR/MWh)", 1),
        (["Spot prices in öre/kWh"], "SE3", 10),
    ],
)
def test_the_unit_comes_from_the_titles(tmp_path, above, title, factor):
    found = read(saved(tmp_path, above + plain(history(), title)))
    assert idle(found) == pytest.approx((factor * history()).tolist())


def test_a_british_settlement_date_is_not_taken_for_aemos(tmp_path):
    lines = [f"2024-01-15,{n},£{n}.50" for n in range(1, 49)]
    found = read(saved(tmp_path, ["SettlementDate,SettlementPeriod,Price", *lines]))
    (day,) = found.days.values()
    assert (day.rules.currency, day.rules.timezone, idle(found)[0]) == ("GBP", None, 1.5)


def test_regions_in_a_folder_must_be_chosen(tmp_path):
    prices = history(days=1, minutes=30)
    saved(tmp_path, aemo(prices), "sa.csv")
    saved(tmp_path, aemo(prices + 1, "VIC1"), "vic.csv")
    assert idle(read(tmp_path, zone="SA1")) == prices.tolist()
    with pytest.raises(InputError, match=r"mixes two price areas.*case.zone"):
        read(tmp_path)


def test_files_that_disagree_are_refused(tmp_path):
    saved(tmp_path, plain(history()), "a.csv")
    saved(tmp_path, plain(history() + 1), "b.csv")
    with pytest.raises(InputError, match=r"'a.csv' and 'b.csv' have different prices for 2024-01"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"price_column": None}, "set case.price_column to one of 'Deutschland"),
        ({"price_column": "DE/LU"}, "no price column matches 'DE/LU'"),
        ({"price_column": "DE/AT/LU"}, "only blanks"),
        ({"price_slope": -1}, "case.price_slope is -1"),
        ({"price_slope": "steep"}, "no slope column matches 'steep'"),
        ({"curves": "curves.csv"}, "both give the market"),
        ({"currency": "GBP"}, "in EUR, and are not converted"),
        ({"price_cap": 60}, "above case.price_cap=60"),
        ({"timezone": "Europe/Helsinki"}, "on the clock of Europe/Berlin"),
    ],
)
def test_mistakes_are_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        Study(prices=saved(tmp_path, smard(history())), **{"price_column": "Deutschland"} | keys)


@pytest.mark.parametrize("seed", range(20))
def test_a_curve_is_the_line_within_its_limits(seed):
    rng = np.random.default_rng(seed)
    rules = AuctionRules("any", "EUR", rng.choice([None, -20.0]), rng.choice([None, 90.0]))
    prices, slopes = np.r_[-20, 90, rng.uniform(-20, 90, 6)], rng.choice([0, 1e-9, 0.02, 3], 8)
    powers = rng.normal(0, 500, 30)
    for price, slope, curve in zip(
        prices, slopes, linear_curves(prices, slopes, rules), strict=True
    ):
        assert (np.diff(curve.power_mw) > 0).all()
        line = np.clip(price + slope * powers, rules.floor, rules.cap)
        assert curve(powers) == pytest.approx(line, abs=1e-7)


@pytest.mark.parametrize(("slope", "profit"), [(0, 144_000), (0.1, 54_000), ("rise", 54_000)])
def test_a_known_day_earns_what_the_closed_form_says(slope, profit):
    """At a slope of 0.1 the battery trades 150 MW, and as a price taker all of its 200 MW."""
    times = pd.date_range("2024-01-15", periods=24, freq="h")
    prices = pd.DataFrame({"price_eur": np.repeat([20.0, 80.0], 12), "rise": 0.1}, times)
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soe": 0}
    battery = Battery(power_mw=200, energy_mwh=2400, **lossless)
    study = Study(prices=prices, price_slope=slope, battery=battery)
    result = study.solve(baselines=["exact"], workers=1, progress=False)
    assert result.profit == pytest.approx(profit, rel=1e-4)
    assert any("price taker" in note for note in result.summary["notes"]) == (slope == 0)
