import numpy as np
import pandas as pd
import pytest

from pricemaker.grid.model import Bus, Grid
from pricemaker.io.series.load import load_profile
from pricemaker.io.series.settings import LoadSettings
from pricemaker.runtime.errors import InputError

NETWORK = Grid("one", 100, (Bus(1, True, 5),), (), ())


def profile(given, **settings):
    return load_profile(LoadSettings(load_profile=given, **settings), NETWORK)


def rising(start="2023-06-14", periods=72, name=None, freq="h", tz=None):
    index = pd.date_range(start, periods=periods, freq=freq, tz=tz)
    return pd.Series(1000 + np.arange(periods) / 3, index, name=name)


@pytest.mark.parametrize("kind", [tuple, np.array, pd.Series, lambda v: pd.Series(v, [7, 3])])
def test_values_without_times_are_a_list(kind):
    load = profile(kind([400, 800]))
    assert (load.factors[:, 0].tolist(), load.starts) == ([0.5, 1], None)


@pytest.mark.parametrize(
    ("series", "settings", "steps"),
    [
        (rising(), {"day": "2023-06-15", "days": 2}, 48),
        (rising(periods=96, freq="15min"), {"step_minutes": 60}, 24),
        (rising("2023-03-25", tz="Europe/Berlin"), {"day": "2023-03-26"}, 23),
        (rising("2023-11-04", tz="America/Chicago"), {"day": "2023-11-05"}, 25),
        (rising("2023-11-04", tz="America/Chicago").tz_localize(None), {"day": "2023-11-05"}, 25),
    ],
)
def test_a_series_with_times_is_read_as_its_file(tmp_path, series, settings, steps):
    series.rename("load").to_csv(tmp_path / "load.csv")
    load, filed = profile(series, **settings), profile(tmp_path / "load.csv", **settings)
    assert (load.steps, load.labels, load.starts) == (steps, filed.labels, filed.starts)
    np.testing.assert_array_equal(load.factors, filed.factors)


@pytest.mark.parametrize(("name", "last"), [("Load [MW]", 1), ("percent", 0.4)])
def test_the_name_gives_the_unit(name, last):
    series = pd.Series([20, 40], rising(periods=2).index, name=name)
    assert profile(series).factors[-1, 0] == last


def test_a_name_that_sounds_like_a_time_is_only_a_name():
    assert profile(rising(periods=24, name="day") * 40).steps == 24


@pytest.mark.parametrize(
    ("given", "settings", "message"),
    [
        (rising(), {}, "case.day to one of 2023-06-14"),
        (rising(periods=24).replace(1001, np.nan), {}, "line 4: .* no value for 2023-06-14 03:00"),
        (rising(periods=24).drop("2023-06-14 09:00"), {}, "no value for 2023-06-14 09:00"),
        (rising(periods=0), {}, "empty Series"),
        (pd.Series([1, 1], pd.to_datetime(["2023-06-14", None])), {}, "line 2: has no time"),
        (rising(periods=24), {"load_column": "a"}, "needs a file"),
        (pd.Series([1, np.nan]), {}, "Value 2"),
        (pd.DataFrame([[0.5, 0.7]]), {}, "list of numbers"),
    ],
)
def test_refusals(given, settings, message):
    with pytest.raises(InputError, match=message):
        profile(given, **settings)
