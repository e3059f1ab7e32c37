"""Every kind of file meets the load's horizon by instant, also on nights when the clocks change.

Prices show which values met: 0 where the free unit covers the load, 30 within 150 MW more, else 90.
"""

from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker import GivenScenarios, HistoryErrors, InputError
from tests.support import merit_study, notes_of

ZONE = "Europe/Lisbon"
NIGHTS = pytest.mark.parametrize("day", ["2023-03-26", "2023-07-04", "2023-10-29"])


def hours(day, zone=ZONE, before=0, after=0):
    first, last = (pd.Timestamp(day) + pd.Timedelta(days=n) for n in (-before, after + 1))
    return pd.date_range(first, last, freq="h", tz=zone, inclusive="left", name="time")


def noisy(times, levels, seed):
    """Values that depend on the instant alone."""
    since_1970 = (times - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(hours=1)
    return np.random.default_rng(seed).choice(levels, 1000)[since_1970 % 1000]


def load_at(times):
    return pd.Series(noisy(times, [0.4, 0.9], 1), times, name="factor")


def sun_at(times):
    return pd.DataFrame({"gen1": noisy(times, [5.0, 50.0, 100.0], 2)}, times)


def price_at(times, load=1.0):
    lacking = 200 * load * load_at(times).to_numpy() - sun_at(times).gen1.to_numpy()
    return np.select([lacking < 0, lacking < 150], [0, 30], 90)


def prices(study, steps):
    return study.evaluate(np.zeros(steps)).prices.with_battery.to_numpy()


def study_on(folder, day, **more):
    times = hours(day, before=6, after=1)
    series = {"load_profile": load_at(times), "unit_profile": sun_at(times), "day": day}
    return merit_study(folder, **series | more)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("axis")


@pytest.fixture(scope="module")
def local_profits():
    """By day, with every file in local time."""
    return {}


OFFSET = st.integers(-11, 13).map(lambda hours: timezone(timedelta(hours=hours)))


@NIGHTS
@settings(max_examples=10)
@given(zones=st.tuples(*[OFFSET] * 7))
def test_no_file_s_utc_offset_changes_the_result(folder, local_profits, day, zones):
    times, own = hours(day, before=6, after=1), hours(day)
    on = pd.DataFrame({"gen3": 1}, times).assign(gen2=noisy(times, [0, 1, 1], 3))
    history = pd.DataFrame({"forecast": 1.0, "actual": noisy(times, [0.8, 1.3], 4)}, times)
    scenario = pd.DataFrame({"scenario": "a", "load": noisy(own, [0.7, 1.2], 5)}, own)
    schedule = pd.DataFrame({"power_mw": np.resize([3.0, 2.0, -5.0], len(own))}, own)
    offers = pd.DataFrame({"side": ["buy", "buy", "sell"], "price": [95, 95, -1]}, own[[1, 2, 9]])

    def profits(zones):
        load, sun, states, past, future, powers, segments = (
            table.tz_convert(zone)
            for table, zone in zip(
                (load_at(times), sun_at(times), on, history, scenario, schedule, offers),
                zones,
                strict=True,
            )
        )
        case = {"load_profile": load, "unit_profile": sun, "commitment": states, "timezone": ZONE}
        earlier = HistoryErrors(file=past, scenarios=1, test_scenarios=2)
        return [
            study_on(folder, day, **case, uncertainty=earlier).evaluate(powers).profit,
            study_on(folder, day, **case, uncertainty=GivenScenarios(file=future))
            .evaluate(segments.assign(quantity_mw=4))
            .profit,
        ]

    if day not in local_profits:
        local_profits[day] = profits([ZONE] * 7)
    assert profits(zones) == pytest.approx(local_profits[day], abs=1e-3)


@NIGHTS
@pytest.mark.parametrize("title", ["offsets", "Time (UTC)", "utc_timestamp", "remark", "GMT-3"])
def test_a_profile_in_utc_meets_a_load_in_local_time(tmp_path, day, title):
    sun = sun_at(hours(day, "Etc/GMT+3" if title == "GMT-3" else "UTC", before=1, after=1))
    sun = sun if title == "offsets" else sun.tz_localize(None)
    text = sun.to_csv(index_label={"remark": "time", "GMT-3": "Time (GMT-3)"}.get(title, title))
    (tmp_path / "sun.csv").write_text("# All times in UTC\n" * (title == "remark") + text)
    study = study_on(tmp_path, day, unit_profile=tmp_path / "sun.csv")
    assert prices(study, len(hours(day))) == pytest.approx(price_at(hours(day)), abs=1e-3)


@NIGHTS
def test_case_timezone_places_a_load_without_offsets(tmp_path, day):
    own, utc = hours(day), sun_at(hours(day, "UTC", before=1, after=1))
    bare = {"load_profile": load_at(own).tz_localize(None), "unit_profile": utc}
    result = study_on(tmp_path, day, **bare, timezone=ZONE).evaluate(np.zeros(len(own)))
    assert result.prices.with_battery.tolist() == pytest.approx(price_at(own), abs=1e-3)
    assert "taken to be on the clock of Europe/Lisbon" in notes_of(result)
    if len(own) == 24:
        said = notes_of(study_on(tmp_path, day, **bare).evaluate(np.zeros(24)))
        assert "matched as written. If their clocks differ, set case.timezone" in said
    else:
        with pytest.raises(InputError, match=rf"24 hours .* load {len(own)}; .*case\.timezone"):
            study_on(tmp_path, day, **bare)


def test_a_local_day_that_starts_at_one_in_its_file_is_not_taken_for_hour_ending(tmp_path):
    own = hours("2023-01-10")
    study = study_on(tmp_path, "2023-01-10", unit_profile=sun_at(own).tz_convert("Etc/GMT-1"))
    assert prices(study, 24) == pytest.approx(price_at(own), abs=1e-3)


@NIGHTS
@pytest.mark.parametrize("kind", ["load", "profile"])
def test_a_day_without_dates_goes_by_the_time_of_day(tmp_path, day, kind):
    own, daily = hours(day), np.resize([0.2, 0.9, 0.4, 0.9, 0.9], 24)
    if kind == "load":
        series = {"load_profile": daily, "unit_profile": pd.DataFrame({"gen1": 100}, own)}
    else:
        sun = pd.DataFrame({"hour": range(24), "gen1": 100 * (daily < 0.5) + 2})
        series = {"load_profile": pd.Series(0.4, own), "unit_profile": sun}
    found = prices(study_on(tmp_path, day, **series), len(own))
    assert found == pytest.approx(30 * (daily[own.hour] > 0.5), abs=1e-3)


def test_part_of_a_day_is_picked_from_a_longer_profile(tmp_path):
    own = hours("2023-07-04")[9:14]
    sun = sun_at(hours("2023-07-04", "UTC", before=1))
    study = merit_study(tmp_path, load_profile=load_at(own), unit_profile=sun)
    assert prices(study, 5) == pytest.approx(price_at(own), abs=1e-3)


@pytest.mark.parametrize("offsets", [True, False])
def test_scenario_rows_keep_their_order_when_the_clocks_go_back(tmp_path, offsets):
    own = hours("2023-10-29")
    factors = np.resize([1.0, 0.1, 2.0], 25)
    table = pd.DataFrame({"scenario": "a", "load": factors}, own)
    table = table.sample(frac=1, random_state=0) if offsets else table.tz_localize(None)
    study = study_on(tmp_path, "2023-10-29", uncertainty=GivenScenarios(file=table))
    assert prices(study, 25) == pytest.approx(price_at(own, factors), abs=1e-3)


@pytest.mark.parametrize("day", ["2023-03-26", "2023-10-29"])
@pytest.mark.parametrize("title", ["hour", "time"])
def test_a_schedule_without_dates_may_have_the_clock_change_of_its_day(tmp_path, day, title):
    own = hours(day)
    times = own.hour if title == "hour" else own.strftime("%H:%M")
    schedule = pd.DataFrame({title: times, "power_mw": np.arange(len(own)) / 20})
    found = study_on(tmp_path, day).evaluate(schedule).schedule
    assert found.charge_mw.tolist() == schedule.power_mw.tolist()


def test_an_offer_in_the_repeated_hour_needs_its_offset(tmp_path):
    study, second = study_on(tmp_path, "2023-10-29"), hours("2023-10-29")[[2]]
    offers = pd.DataFrame({"side": "buy", "price": 99, "quantity_mw": 1}, second)
    assert study.evaluate(offers).offers.step.tolist() == [3]
    with pytest.raises(InputError, match="01:00 comes twice"):
        study.evaluate(offers.tz_localize(None))


@pytest.mark.parametrize("kind", ["scenario", "schedule", "offers"])
@pytest.mark.parametrize("late", ["5h", "7D"])
def test_rows_outside_the_horizon_are_named(tmp_path, kind, late):
    times = hours("2023-07-04") + pd.Timedelta(late)
    columns = {
        "scenario": {"scenario": "a", "load": 1},
        "schedule": {"power_mw": 0},
        "offers": {"side": "buy", "price": 5, "quantity_mw": 1},
    }
    table = pd.DataFrame(columns[kind], times)
    errors = GivenScenarios(file=table) if kind == "scenario" else None
    first = "2023-07-05 00:00" if late == "5h" else "2023-07-11 00:00"
    with pytest.raises(InputError, match=f"has rows at {first}, .* from 2023-07-04 00:00"):
        study = study_on(tmp_path, "2023-07-04", uncertainty=errors)
        study.evaluate(np.zeros(24) if errors else table)


def test_offers_for_another_day_are_refused(tmp_path):
    offers = pd.DataFrame({"day": ["2023-07-05"], "step": 3, "side": "buy", "price": 5})
    with pytest.raises(InputError, match="not that of step 3"):
        study_on(tmp_path, "2023-07-04").evaluate(offers.assign(quantity_mw=1))


@pytest.mark.parametrize(
    ("zone", "message"),
    [("Lisbon", "such as Europe/Lisbon"), ("Europe/Berlin", "has 24 steps .* has 23; give its")],
)
def test_a_zone_that_does_not_fit_is_named(tmp_path, zone, message):
    load = load_at(hours("2023-03-26", "UTC")).tz_localize(None)
    with pytest.raises(InputError, match=message):
        merit_study(tmp_path, load_profile=load, timezone=zone)
