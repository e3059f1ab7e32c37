"""Plain tables of curves as exchanges and spreadsheets give them: read right, or refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker import InputError, Study
from pricemaker.io.tables import long
from tests.exchanges import hours, orders_table, prices_of, read, written

DAY = orders_table(hours(), np.arange(24))
POWERS = -60, 0, 20, 21, 141


def all_prices(exchange, day=0):
    return [prices_of(exchange, mw, day) for mw in POWERS]


RIGHT = all_prices(read(DAY))


def totals_of(orders):
    """Each side's running total in merit order."""
    merit = orders.assign(key=orders.price_eur.where(orders.side == "sell", -orders.price_eur))
    merit = merit.sort_values(["time", "side", "key"], ignore_index=True).drop(columns="key")
    return merit.assign(quantity_mw=merit.groupby(["time", "side"]).quantity_mw.cumsum())


def corners_of(orders):
    ends = totals_of(orders)
    starts = ends.assign(quantity_mw=ends.groupby(["time", "side"]).quantity_mw.shift().fillna(0))
    return pd.concat([starts, ends]).sort_index(kind="stable")


@pytest.mark.parametrize(
    ("table", "titles", "case"),
    [
        (totals_of(DAY), {"quantity_mw": "Cumulative MW"}, {}),
        (totals_of(DAY), {"quantity_mw": "Volume"}, {"quantities": "cumulative"}),
        (corners_of(DAY), {"quantity_mw": "Volume", "side": "Sale/Purchase"}, {}),
        (corners_of(DAY).sample(frac=1, random_state=0), {"side": "Type"}, {}),
    ],
)
def test_cumulative_curves_with_a_side_give_the_prices_of_their_orders(table, titles, case):
    assert all_prices(read(table.rename(columns=titles), **case)) == RIGHT


def test_quantities_that_may_be_either_are_asked_about():
    table = totals_of(DAY).rename(columns={"quantity_mw": "Volume"})
    with pytest.raises(InputError, match=r"set case\.quantities to cumulative or orders"):
        read(table)
    assert prices_of(read(table, quantities="orders"))[0] == 10
    falling = table.assign(Volume=table.Volume.mask(table.index == 10, 1.0))
    with pytest.raises(InputError, match="line 12: the curve is not monotone"):
        read(falling, quantities="cumulative")


@given(st.lists(st.tuples(st.booleans(), st.integers(-5, 9), st.integers(1, 30)), max_size=9))
def test_any_orders_and_the_corners_of_their_curves_clear_alike(orders):
    rows = [(False, 99, 70), (True, -9, 150), *orders]
    hour = pd.DataFrame(rows, columns=["side", "price_eur", "quantity_mw"])
    hour["side"] = np.where(hour.side, "sell", "buy")
    table = pd.DataFrame({"time": hours()}).merge(hour, how="cross")
    found = read(corners_of(table), quantities="cumulative"), read(table, quantities="orders")
    np.testing.assert_array_equal(*map(all_prices, found))


@pytest.mark.parametrize(
    "twice",
    [
        pd.concat([DAY, DAY]),
        pd.concat([DAY, DAY]).sort_values("time", kind="stable"),
        pd.concat([DAY, DAY.assign(price_eur=DAY.price_eur + 1)]),
    ],
)
def test_a_day_that_stands_twice_in_a_file_is_refused(twice):
    with pytest.raises(InputError, match="begins on line 2 seems to come twice"):
        read(twice)


def test_orders_may_be_sorted_by_side_or_by_price():
    for key in ("side", "price_eur"):
        assert all_prices(read(DAY.sort_values(key, kind="stable"))) == RIGHT


@pytest.mark.parametrize(
    ("title", "kept", "other"),
    [("Status", "A", "X"), ("flag", "ok", "Withdrawn"), ("active", 1, 0)],
)
def test_a_column_that_may_void_an_order_is_asked_about(title, kept, other):
    table = pd.concat([DAY.assign(**{title: kept}), DAY[:1].assign(**{title: other})])
    with pytest.raises(InputError, match=f"'{title}' holds '{kept}', '{other}'.*case.keep_rows"):
        read(table)
    exchange = read(table, keep_rows={title.upper(): kept})
    assert all_prices(exchange) == RIGHT and not exchange.notes
    with pytest.raises(InputError, match="keeps no row"):
        read(table, keep_rows={title: ["none"]})


def test_other_columns_are_named():
    exchange = read(DAY.assign(fuel=np.resize(["gas", "coal"], len(DAY)), status="active"))
    assert all_prices(exchange) == RIGHT
    assert exchange.notes == ("These columns of the curves are not used: 'fuel', 'status'.",)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        *((f"({one}/kWh)", 10) for one in ("öre", "øre", "snt", "¢", "Eurocent", "Rp.", "paise")),
        *[("[GBp/kWh]", 10), ("in ct per kWh", 10), ("(c€/kWh)", 10), ("(cents/MWh)", 0.01)],
        *((one, 1000) for one in ("(GBP/kWh)", "(kr/kWh)", "per kWh", "(€/kWh)", "_sek_kwh")),
        ("(Kč/MWh)", 1),
    ],
)
def test_a_price_may_be_in_hundredths(unit, factor):
    table = DAY.assign(price_eur=DAY.price_eur / factor)
    found = read(table.rename(columns={"price_eur": f"Price {unit}"}))
    np.testing.assert_allclose(all_prices(found), RIGHT)


@pytest.mark.parametrize(
    ("unit", "message"), [("(fillér/kWh)", "a currency or its hundredth"), ("(öre)", "add /kWh")]
)
def test_a_unit_that_is_not_understood_is_refused(unit, message):
    with pytest.raises(InputError, match=message):
        read(DAY.rename(columns={"price_eur": f"Price {unit}"}))


LONG_DAY = hours("2023-10-29", zone="Europe/Athens")


@pytest.mark.parametrize("form", [lambda table: table, corners_of])
def test_a_repeated_hour_without_offsets_is_asked_about(form):
    table = form(orders_table(LONG_DAY, np.arange(25)))
    with pytest.raises(InputError, match="2023-10-29 03:00 has about twice the rows"):
        read(table.assign(time=table.time.dt.tz_localize(None)))


@pytest.mark.parametrize(("lost", "named"), [(3, r"03:00\+03:00"), (4, r"04:00\+03:00")])
def test_an_hour_whose_lack_only_the_offsets_show_is_named(lost, named):
    with pytest.raises(InputError, match=f"no row for 2023-10-29 {named}"):
        read(orders_table(LONG_DAY.delete(lost)))


def hours_then_quarters(quarter_days):
    later = pd.date_range("2025-10-01", periods=96 * quarter_days, freq="15min", tz="CET")
    times = hours("2025-09-29", 2, "CET").append(later)
    table = orders_table(times, times.hour.to_numpy())
    minutes = np.where(table.time >= later[0], 15, 60)
    return table, minutes


@pytest.mark.parametrize("quarter_days", [1, 3])
@pytest.mark.parametrize("form", ["local", "utc", "ending", "numbered", "energy"])
def test_each_day_has_periods_of_its_own_length(form, quarter_days):
    table, minutes = hours_then_quarters(quarter_days)
    time, rest = table.time, table.drop(columns="time")
    period = (60 * time.dt.hour + time.dt.minute) // minutes + 1
    table = {
        "local": table,
        "utc": rest.assign(time=time.dt.tz_convert("UTC")),
        "ending": rest.assign(**{"time end": time + pd.to_timedelta(minutes, "min")}),
        "numbered": rest.assign(date=time.dt.date, period=period),
        "energy": table.assign(volume_mwh=table.quantity_mw * minutes / 60).drop(
            columns="quantity_mw"
        ),
    }[form]
    exchange = read(table, timezone="CET")
    assert all_prices(exchange, 1) == RIGHT
    assert all_prices(exchange, 2) == np.repeat(RIGHT, 4, axis=1).tolist()


def test_numbered_quarters_that_are_cut_off_do_not_pass_for_hours():
    time = (table := hours_then_quarters(2)[0].query("time >= '2025-10-01 00:00+02:00'")).time
    numbered = table.assign(date=time.dt.date, period=4 * time.dt.hour + time.dt.minute // 15 + 1)
    with pytest.raises(InputError, match="no value for 2025-10-02 06:00"):
        read(numbered.drop(columns="time")[: 7 * (96 + 24)])


def test_tomorrow_may_have_quarters_after_a_history_of_hours():
    study = Study(curves=DAY, uncertainty="history", step_minutes=15)
    assert len(study.solve(scheme="none", workers=1, progress=False).schedule) == 96
    with pytest.raises(InputError, match=r"last 60 minutes, and case\.step_minutes is 15"):
        Study(curves=DAY, step_minutes=15)


LINES = DAY.assign(plant="Malmo").to_csv(index=False).splitlines()


@pytest.fixture
def large(tmp_path, monkeypatch):
    """Reads lines as a file that is too large for the usual reader."""
    monkeypatch.setattr(long, "MAX_TABLE_BYTES", 1000)
    return lambda lines, encoding="utf-8": read(
        written(tmp_path / "large.csv", "\r\n".join(lines), encoding)
    )


@pytest.mark.parametrize(
    ("lines", "encoding"),
    [
        ([*LINES[:99], "", ",,,,", *LINES[99:]], "utf-8"),
        ([*LINES[:99], LINES[0], *LINES[99:]], "utf-8-sig"),
        ([*LINES[:-1], LINES[-1].replace("Malmo", "MALMÖ")], "utf-8"),
        ([*LINES[:-1], LINES[-1].replace("Malmo", "MALMÖ")], "cp1252"),
        ([line.replace(",500.0,", ",€500,") for line in LINES], "utf-16"),
    ],
)
def test_a_large_table_may_have_blank_lines_and_any_letters(large, lines, encoding):
    assert all_prices(large(lines, encoding)) == RIGHT


@pytest.mark.parametrize(
    ("fault", "message"), [(",4O,", "'4O', which is not a number"), (",4,0,", "more cells")]
)
def test_a_fault_in_a_large_table_is_named_with_its_line(large, fault, message):
    lines = [*LINES[:60], "", *LINES[60:-1], LINES[-1].replace(",40.0,", fault)]
    with pytest.raises(InputError, match=f"line 170: .*{message}"):
        large(lines)
