"""A user's forecasts meet the curves on their clock, and only forecasts become inputs."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from pricemaker import InputError
from pricemaker.io.tables import numbers
from tests.exchanges import hours, orders_table, read, written

TIMES = hours("2024-05-01", 8, "America/Bogota")
CURVES = orders_table(TIMES[:-24])
TABLE = pd.DataFrame({"time": TIMES, "load": 900.0 + np.arange(len(TIMES)), "wind": 7.5})
LAST = date(2024, 5, 8)
RIGHT = [TABLE.load[-24:].tolist(), [7.5] * 24]


def forecasts_of(table, curves=CURVES, **case):
    return read(curves, forecasts=table, **case).forecasts


def test_forecasts_in_utc_are_moved_to_the_offsets_of_the_curves():
    table = TABLE.assign(time=TIMES.tz_convert("UTC"))
    assert (found := forecasts_of(table)).days[LAST].tolist() == RIGHT
    assert "moved to the curves' clock" in found.notes[-1]
    without_offsets = CURVES.assign(time=CURVES.time.dt.tz_localize(None))
    assert "set case.timezone" in forecasts_of(table, without_offsets).notes[-1]


@pytest.mark.parametrize(
    "title",
    [
        "latitude,longitude,utc_offset_seconds,timezone\n4.6,-74.1,7200,Africa/Harare",
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "4.6,-74.1,2582.0,7200,Africa/Harare,GMT+2",
    ],
)
def test_an_offset_may_stand_in_a_small_table_above_the_data(tmp_path, title):
    table = TABLE.assign(time=TIMES.tz_convert("Africa/Harare").strftime("%Y-%m-%dT%H:%M"))
    path = written(tmp_path / "weather.csv", f"{title}\n\n{table.to_csv(index=False)}")
    assert forecasts_of(path).days[LAST].tolist() == RIGHT


@pytest.mark.parametrize("quarter_days", [1, 6])
def test_hourly_days_and_days_of_quarters_all_count(quarter_days):
    quarters = pd.date_range(TIMES[-24 * quarter_days], periods=96 * quarter_days, freq="15min")
    times = TIMES[: -24 * quarter_days].append(quarters)
    found = forecasts_of(pd.DataFrame({"time": times, "load": 60 * times.hour + times.minute + 1}))
    assert (len(found.days), found.step_minutes) == (8, 15)
    assert found.days[date(2024, 5, 1)][0, :5].tolist() == [1, 1, 1, 1, 61]
    assert found.days[LAST][0, :5].tolist() == [1, 16, 31, 46, 61]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (lambda load: 1000 * load, "'load' reaches 1.091e+06 on this day"),
        (lambda load: load / 1000, "'load' reaches 1.091 on this day"),
        (lambda load: load.mask(load == 1080, -9999), "line 182: 'load' holds -9999"),
    ],
)
def test_a_change_of_unit_or_a_placeholder_costs_its_day(changed, message):
    found = forecasts_of(TABLE.assign(load=np.r_[TABLE.load[:-24], changed(TABLE.load[-24:])]))
    assert message in found.gaps[LAST] and len(found.days) == 7


def test_rare_rain_and_a_load_of_9999_mw_are_no_faults():
    rain = np.r_[0.1, np.zeros(len(TIMES) - 2), 40]
    assert not forecasts_of(TABLE.assign(load=TABLE.load + 8999, rain=rain)).gaps


EXPORT = TABLE.assign(
    **{"Actual Total Load [MW]": TABLE.load.shift(-24), "snow": np.nan, "geoid": 8741}
)


def test_identifiers_outcomes_and_empty_columns_are_left_out_and_named():
    assert (found := forecasts_of(EXPORT)).days[LAST].tolist() == RIGHT
    assert found.notes[0].endswith(
        "The forecasts are 'load', 'wind'. Left out are 'Actual Total Load [MW]' (an outcome), "
        "'snow' (mostly empty), 'geoid' (an identifier); case.forecast_columns chooses."
    )


def test_a_key_chooses_the_columns():
    assert forecasts_of(EXPORT, forecast_columns="WIND").names == ["wind"]
    assert forecasts_of(EXPORT, forecast_columns=["load", "geoid"]).names == ["load", "geoid"]
    with pytest.raises(InputError, match=r"'sun'; set case\.forecast_columns to one of 'load'"):
        forecasts_of(EXPORT, forecast_columns=["sun"])


def test_cells_with_three_decimals_are_not_searched_again_for_each_day(tmp_path, monkeypatch):
    table = TABLE.assign(load=TABLE.load / 1000 + 76.0001, wind=76.315).round(3)
    path = written(tmp_path / "forecasts.csv", table.to_csv(index=False, float_format="%.3f"))
    seen, shown_mark = [], numbers.shown_mark
    monkeypatch.setattr(numbers, "shown_mark", lambda c: shown_mark(seen.append(x) or x for x in c))
    assert forecasts_of(path).days[LAST][1].tolist() == [76.315] * 24
    assert len(seen) <= 2 * table.size
