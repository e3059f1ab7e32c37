import subprocess
import sys

import numpy as np
import pytest

from pricemaker.grid.model import Bus, Grid
from pricemaker.io.series.load import load_profile
from pricemaker.io.series.settings import LoadSettings
from pricemaker.runtime.errors import InputError

NETWORK = Grid("pair", 100, (Bus(1, True), Bus(2, pd_mw=5)), (), ())


def profile(**settings):
    return load_profile(LoadSettings(**settings), NETWORK)


def test_the_default_is_the_rts96_winter_weekday():
    load = profile()
    assert (load.factors.shape, load.step_hours, load.labels[3]) == ((24, 2), 1, "hour 4")
    assert load.factors[[0, 3, 17, 23], 1].tolist() == [0.67, 0.59, 1, 0.63]


def test_the_default_day_stretches_to_a_week_of_quarter_hours():
    load = profile(days=7, step_minutes=15)
    assert (load.steps, load.step_hours) == (672, 0.25)
    np.testing.assert_array_equal(load.factors[96:192:4], profile().factors)


@pytest.mark.parametrize(
    ("values", "unit"),
    [([0.5, 1], None), ([50, 100], None), ([400, 800], None), ([20, 40], "mw")],
)
def test_inline_units(values, unit):
    assert profile(load_profile=values, load_unit=unit).factors[:, 0].tolist() == [0.5, 1]


def test_inline_steps():
    assert profile(load_profile=[1, 1], step_minutes=30).step_hours == 0.5
    assert profile(load_profile=[1] * 96, days=2).step_hours == 0.5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"load_profile": []}, "list of numbers"),
        ({"load_profile": [1, float("nan")]}, "Value 2"),
        ({"load_profile": [-1]}, "Value 1"),
        ({"load_profile": [40, 80]}, "case.load_unit"),
        ({"load_profile": [0, 0], "load_unit": "mw"}, "no peak"),
        ({"load_profile": [1] * 701}, "limit of 700"),
        ({"load_profile": [1, 1], "days": 2}, "covers 2 hours"),
        ({"load_profile": "nowhere.csv"}, "cannot be opened"),
        ({"load_profile": "nowhere.csv", "day": "1/2/24"}, "case.day"),
        ({"days": 8}, "1 to 7"),
        ({"step_minutes": 0}, "divide an hour"),
        ({"day": "2024-01-31"}, "needs a file"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        profile(**settings)


def test_importing_is_light():
    code = "import sys, pricemaker.io.series.load; print({'pandas', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
