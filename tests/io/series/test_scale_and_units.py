"""All loads share one scale, and a unit's series is in the unit that its file says."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker import GivenScenarios, HistoryErrors, InputError, NormalErrors
from pricemaker.study.inputs import case_of
from pricemaker.study.scenario_sets import sets_of
from pricemaker.study.settings import RunSettings
from tests.support import BASELINES_ALONE as ALONE
from tests.support import merit_study, notes_of, sloped_case, sloped_study

TIMES = pd.date_range("2023-05-01", periods=24 * 8, freq="h", name="time")
SHAPE = np.tile(np.repeat([0.5, 1.0], 12), 8) * np.repeat([1, 1, 1, 1, 1, 1, 0.6, 1.0], 24)
NOISE = np.random.default_rng(0).uniform(0.8, 1.2, 16).repeat(12)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("scale")


@pytest.fixture(scope="module")
def results(folder):
    @cache
    def results(size):
        load = pd.Series(size * SHAPE, TIMES, name="load_mw")
        history = pd.DataFrame({"forecast [MW]": load, "actual [kW]": 1000 * load * NOISE})
        scenario = pd.DataFrame({"scenario": "a", "load_mw": (load * NOISE)["2023-05-07"]})
        case = {"load": load, "day": "2023-05-07"}
        past = HistoryErrors(file=history, scenarios=2, validation_scenarios=1, blends=0)
        day = sloped_study(folder, **case, uncertainty=GivenScenarios(file=scenario))
        days = sloped_study(folder, **case, uncertainty=past).backtest(2, **ALONE)
        return day.evaluate(np.zeros(24)).prices.with_battery.to_numpy(), days

    return results


def test_a_scenario_and_each_day_of_a_backtest_share_the_forecast_s_scale(results):
    prices, backtest = results(5000)
    assert prices == pytest.approx(10 + 20 * (SHAPE * NOISE)[144:168] / 0.6, abs=1e-3)
    own = backtest.baseline_schedule("deterministic")
    idle = own.price - 0.2 * (own.charge_mw - own.discharge_mw)
    assert idle.tolist() == pytest.approx(10 + 20 * (SHAPE * NOISE)[144:], abs=1e-3)


@settings(max_examples=10)
@given(st.floats(0.3, 1e5))
def test_a_common_factor_on_all_load_columns_changes_nothing(results, size):
    (prices, backtest), (usual, usually) = results(size), results(5000)
    assert prices == pytest.approx(usual, abs=1e-3)
    assert backtest.baselines.profit.tolist() == pytest.approx(usually.baselines.profit, rel=1e-3)


@pytest.mark.parametrize(
    ("title", "values", "scale", "mw"),
    [
        ("load_mw", [60, 130], 1, [60, 130]),
        ("Load [kW]", [60_000, 130_000], 1, [60, 130]),
        ("Load [MWh]", [15, 32.5], 1, [60, 130]),
        ("load_mw", [600, 1300], 0.05, [30, 65]),
        ("load_mw", [600, 1200], "peak", [50, 100]),
    ],
)
def test_a_load_may_be_taken_as_it_is(tmp_path, title, values, scale, mw):
    load = pd.Series(values, pd.date_range("2023-05-01", periods=2, freq="15min"), name=title)
    result = sloped_study(tmp_path, load=load, load_scale=scale).evaluate([0, 0])
    assert result.generation.load.tolist() == pytest.approx(mw)


def test_areas_that_follow_one_column_share_its_mw(tmp_path):
    text = sloped_case(tmp_path).read_text().replace("1 3 0 0 0 0 1", "1 3 300 0 0 0 2")
    (tmp_path / "two.m").write_text(text)
    (tmp_path / "load.csv").write_text("hour,a [MW],b [MW]\n1,80,20\n")
    case = {"network": tmp_path / "two.m", "load_profile": tmp_path / "load.csv", "load_scale": 1}
    for columns, mw in (("aa", [60, 20]), ("ab", [20, 80])):
        mapping = dict(zip(("area1", "area2"), columns, strict=True))
        study = merit_study(tmp_path, **case, load_column=mapping)
        assert study._inputs.market.case.load_mw.tolist() == [mw]


def test_factors_cannot_be_taken_as_mw(tmp_path):
    with pytest.raises(InputError, match=r"case\.load_scale needs a load in MW"):
        sloped_study(tmp_path, load_scale=1)


SPELLINGS = [
    ("", "gen1", "{:g}", 1),
    ("", "gen1 [-]", "{:g}", 1),
    ("", "gen1 [kW]", "{:g}", 1e3),
    ("", "gen1_w", "{:.0f}", 1e6),
    ("", "gen1 (GW)", "{:g}", 1e-3),
    ("", "gen1 [p.u.]", "{:g}", 0.01),
    ("", "gen1_cf", "{:g}", 0.01),
    ("", "gen1 capacity factor", "{:g}", 0.01),
    ("", "gen1 [%]", "{:g}", 1),
    ("", "gen1", "{:g}%", 1),
    ("", "gen1", "{:g} kW", 1e3),
    ("# Units: time in UTC, gen1 in kW\n", "gen1", "{:g}", 1e3),
    ("Output of our farm (kW)\n", "gen1", "{:g}", 1e3),
    ("# Capacity factors\n", "gen1", "{:g}", 0.01),
]


def settings_of(study):
    return RunSettings(**study._given)


def sets_in(study):
    return sets_of(settings_of(study), case_of(settings_of(study)), False)


def read_as(kind, folder, above, title, cells):
    """The MW that a file of that kind gives the free unit in two hours."""
    path, case = folder / "units.csv", {"load_profile": [1, 1]}
    if kind == "profile":
        path.write_text(above + f"step,{title}\n1,{cells[0]}\n2,{cells[1]}\n")
        return case_of(settings_of(merit_study(folder, **case, unit_profile=path))).output[0][1]
    if kind == "scenario":
        path.write_text(above + f"scenario,step,{title}\na,1,{cells[0]}\na,2,{cells[1]}\n")
        errors = GivenScenarios(file=path)
    else:
        above, actual = above.replace("gen1", "actual gen1"), f"actual {title}"
        rows = (f"{time},{9 * (time.day - 1)},{cells[time.hour % 2]}\n" for time in TIMES[:48])
        path.write_text(above + f"time,gen1 forecast [MW],{actual}\n" + "".join(rows))
        errors = HistoryErrors(file=path, scenarios=1, test_scenarios=1)
    dark = pd.DataFrame({"gen1": [0, 0]})
    return (
        sets_in(merit_study(folder, **case, unit_profile=dark, uncertainty=errors))
        .test[0]
        .output_mw[0]
    )


KINDS = pytest.mark.parametrize("kind", ["profile", "scenario", "history"])


@KINDS
@pytest.mark.parametrize(("above", "title", "form", "factor"), SPELLINGS)
def test_output_is_converted_as_the_file_says(tmp_path, kind, above, title, form, factor):
    cells = [form.format(mw * factor) for mw in (20, 70)]
    assert read_as(kind, tmp_path, above, title, cells) == pytest.approx([20, 70])


@KINDS
@pytest.mark.parametrize(
    ("above", "cells", "message"),
    [
        ("", [0.2, 0.7], "peaks at 0.7, far from its unit's rating of 100 MW"),
        ("Installed capacity (MW): 100\n", [0.2, 0.7], "peaks at 0.7"),
        ("", [20_000, 70_000], "is typically .* Which unit"),
    ],
)
def test_output_far_from_the_rating_is_questioned(tmp_path, kind, above, cells, message):
    with pytest.raises(InputError, match=message):
        read_as(kind, tmp_path, above, "gen1", cells)
    assert read_as(kind, tmp_path, above, "gen1 [MW]", cells) == pytest.approx(cells)


def test_a_calm_day_is_not_taken_for_capacity_factors(tmp_path):
    wind = pd.DataFrame({"gen1": np.repeat([0.5, 60], 24)}, TIMES[:48])
    study = merit_study(tmp_path, unit_profile=wind, day="2023-05-01")
    assert case_of(settings_of(study)).output[0][1].tolist() == [0.5] * 24


def test_an_outcome_above_pmax_stands_and_a_made_up_one_is_cut_with_a_note(tmp_path):
    history = pd.DataFrame(
        {"gen1_forecast": np.repeat([90, 10], 24), "gen1_actual": 120}, TIMES[:48]
    )
    study = merit_study(
        tmp_path,
        unit_profile=pd.DataFrame({"gen1": [90] * 24}),
        uncertainty=HistoryErrors(file=history, scenarios=1, test_scenarios=1),
    )
    sets = sets_in(study)
    assert [one.output_mw[0][0] for one in (*sets.test, *sets.fit)] == [120, 120]
    assert "above Pmax, which is not cut: '1' (120 against 100 MW)" in " ".join(sets.notes)
    assert "In 50 % of the scenarios' outputs" in " ".join(sets.notes)


def test_normal_errors_tell_what_they_cut(tmp_path):
    full = pd.DataFrame({"gen1": [100, 100]})
    errors = NormalErrors(scenarios=4, test_scenarios=1)
    study = merit_study(tmp_path, load_profile=[1, 1], unit_profile=full, uncertainty=errors)
    assert "more than the unit can give, and is cut" in notes_of(study.evaluate([0, 0]))
