"""The forecast from recent days passes over a spike, and follows a change that lasts."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker.exchange.rules import JEPX, OMIE
from pricemaker.forecast.samples import IDLE, daily_samples
from tests.exchanges import hours, orders_table, read

DAYS, FIRST = 12, date(2024, 1, 1)
USUAL = np.tile(10.0 + np.arange(24), (DAYS, 1))


def samples_of(costs, days=DAYS):
    orders = orders_table(hours(FIRST, DAYS), costs.ravel()).replace({500.0: 9000.0})
    return daily_samples(read(orders), (10, 10), 60, FIRST + timedelta(days))


@given(st.integers(0, DAYS - 1), st.integers(0, 21), st.sampled_from([4000, 400, -500]))
def test_a_spike_changes_neither_recent_days_nor_their_errors(day, hour, price):
    spiked = USUAL.copy()
    spiked[day, hour : hour + 3] = price
    found, plain = samples_of(spiked), samples_of(USUAL)
    assert found.spikes == [FIRST + timedelta(day)]
    assert found.by_kind[-1] == pytest.approx(plain.by_kind[-1])
    assert found.inputs[-1] == pytest.approx(plain.inputs[-1])
    assert found.surprises(np.arange(2, DAYS - 1)) == pytest.approx(0)


@pytest.mark.parametrize("changed", [np.s_[-5:], np.s_[-5:, 19]])
def test_a_new_level_or_a_new_daily_peak_counts_from_its_first_day(changed):
    dearer = USUAL.copy()
    dearer[changed] = 900
    working = np.array([0, 1, 2, 3, 4, 7, 8, 9, 10, 11])
    mean = np.average(dearer[working], axis=0, weights=2 ** (working / 10))
    found = samples_of(dearer)
    assert found.by_kind[-1, 1, IDLE] == pytest.approx(20 + mean) and not found.spikes
    earlier = samples_of(dearer, DAYS - 4)  # what later days show does not reach back
    assert np.array_equal(found.inputs[: DAYS - 4], earlier.inputs) and earlier.spikes


def test_japan_rests_at_the_turn_of_the_year():
    days = [date(2025, 12, 26) + timedelta(n) for n in range(11)]
    assert [day.day for day in days if JEPX.is_working_day(day)] == [26, 5]
    assert [day.day for day in days if OMIE.is_working_day(day)] == [26, 29, 30, 31, 2, 5]
