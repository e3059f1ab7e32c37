from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pricemaker import GivenScenarios, HistoryErrors, InputError, NormalErrors
from pricemaker.io.rts import series
from pricemaker.io.rts.reader import source_folder
from pricemaker.scenarios.normal import normal_sets
from pricemaker.study.inputs import case_of, folder_of
from pricemaker.study.scenario_sets import history_of, sets_of
from tests.support import config_of, load_scenarios, notes_of, sloped_study

RTS = "case=rts_gmlc", "market=dc", "case.day=2020-04-20"
TWO = {"a": [1, 1], "b": [1, 1.2]}


@pytest.fixture(scope="module", autouse=True)
def history_parsed_once():
    """RTS-GMLC's year of five-minute readings takes seconds, and no test here changes it."""
    parse = cache(series._plain_days)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(series, "_plain_days", lambda path, names: parse(path, tuple(names)))
        yield


@pytest.fixture(scope="module")
def rts():
    return case_of(config_of(*RTS))


def test_normal_errors_have_their_size_and_correlations(rts):
    errors = NormalErrors(test_scenarios=600, hour_correlation=0.8, area_correlation=0.4)
    sets = normal_sets(rts, errors, True, (0,))
    load = np.array([list(scenario.load.values()) for scenario in sets.test]) - 1
    variance = load.var()
    assert variance**0.5 == pytest.approx(0.03, rel=0.04)
    assert (load[..., 2:] * load[..., :-2]).mean() / variance == pytest.approx(0.64, abs=0.04)
    assert (load[:, 0] * load[:, 1]).mean() / variance == pytest.approx(0.4, abs=0.04)
    assert sets.held_out and len(sets.fit) == 25
    for k, output_mw in sets.test[0].output_mw.items():
        assert output_mw.min() >= 0 and output_mw.max() <= rts.grid.generators[k].pmax_mw


def test_history_fits_on_days_that_had_ended_by_the_auction_and_tests_on_later_ones(rts):
    sets = sets_of(config_of(*RTS, "uncertainty=history"), rts, True)
    spans = [
        sorted(one.name[5:] for one in part) for part in (sets.validation, sets.fit, sets.test)
    ]
    ends = [(names[0], names[-1]) for names in spans]
    assert ends == [("03-15", "03-24"), ("03-25", "04-18"), ("04-21", "05-15")]


def test_a_schedule_and_offers_are_tested_on_the_same_earlier_days(rts):
    few = "scenarios=2", "validation_scenarios=1", "test_scenarios=2", "test_days=earlier"
    settings = config_of(*RTS, "uncertainty=history", *(f"uncertainty.{key}" for key in few))
    for offers in (False, True):
        sets = sets_of(settings, rts, offers)
        assert [one.name for one in sets.test] == ["2020-04-16", "2020-04-15"] and sets.held_out


def test_a_wind_farm_s_scenario_is_its_forecast_plus_another_day_s_error(rts):
    settings = config_of(*RTS, "uncertainty=history")
    folder = source_folder(folder_of(settings.case)).parent / "timeseries_data_files/WIND"

    def hourly(kind, day):
        table = pd.read_csv(folder / f"{kind}_wind.csv").query("Month == 4 and Day == @day")
        return table["317_WIND_1"].to_numpy().reshape(24, -1).mean(axis=1)

    wanted = hourly("DAY_AHEAD", 20) + hourly("REAL_TIME", 3) - hourly("DAY_AHEAD", 3)
    k = [unit.name for unit in rts.grid.generators].index("317_WIND_1")
    found = history_of(settings, rts).scenario(rts, date(2020, 4, 3)).output_mw[k]
    assert found == pytest.approx(np.clip(wanted, 0, rts.grid.generators[k].pmax_mw))


def history(days=5, **columns):
    times = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    actual = 200.0 + 20 * times.day
    return pd.DataFrame({"load_forecast": 200.0, "load_actual": actual} | columns, index=times)


def test_a_user_s_history_scales_the_load_by_each_day_s_error(tmp_path):
    errors = HistoryErrors(file=history(), scenarios=3, test_scenarios=2)
    found = sloped_study(tmp_path, uncertainty=errors).evaluate([0, -10]).scenarios
    assert found.scenario.tolist() == ["2024-01-02", "2024-01-01"]
    assert found.profit.tolist() == pytest.approx([10 * (8 + 30 * 1.2), 10 * (8 + 30 * 1.1)])


@pytest.mark.parametrize(
    ("title", "values"), [("load", [1, 1.2]), ("Load [%]", [100, 120]), ("load_mw", [50, 180])]
)
def test_a_given_load_is_a_factor_or_mw_and_remarks_are_passed_over(tmp_path, title, values):
    table = pd.DataFrame({"scenario": "a", title: values, "remarks": ["see note 3", ""]})
    study = sloped_study(tmp_path, uncertainty=GivenScenarios(file=table))
    assert study.evaluate([0, -10]).profit == pytest.approx(440)


def test_a_given_unit_s_output_replaces_its_forecast(tmp_path):
    table = pd.DataFrame({"scenario": ["calm"] * 2, "step": [2, 1], "gen1": [100, 300]})
    study = sloped_study(
        tmp_path,
        unit_profile=pd.DataFrame({"gen1": [300, 300]}),
        price_cap=500,
        uncertainty=GivenScenarios(file=table),
    )
    assert study.evaluate([0, -10]).profit == pytest.approx(10 * 500, rel=1e-5)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (GivenScenarios(), "Set uncertainty.file"),
        (GivenScenarios(file=load_scenarios(TWO, {"a": 0.5, "b": 0.4})), "add up to 0.9"),
        (GivenScenarios(file=load_scenarios(TWO, {"a": 1.5, "b": -0.5})), "weight of 0 or more"),
        (GivenScenarios(file=load_scenarios(TWO | {"c": [1]})), "'c' has 1 rows, and the load 2"),
        (GivenScenarios(file=load_scenarios(TWO).assign(step=1)), "steps 1, 1"),
        (GivenScenarios(file=load_scenarios({"a": [1, -1]})), "holds '-1"),
        (GivenScenarios(file=load_scenarios(TWO).assign(farm=1)), "farm"),
        (GivenScenarios(file=load_scenarios(TWO).assign(load="high")), "not a number"),
        (GivenScenarios(file=load_scenarios(TWO), scenarios=2), "leaves 1 to fit on"),
        (HistoryErrors(), "no history of forecast errors"),
        (HistoryErrors(file=history()), "too short: it gives 5 .*uncertainty.scenarios=25"),
        (HistoryErrors(file=history().drop(columns="load_actual")), "no actual column"),
        (HistoryErrors(file=history(load_forecast=0)), "too short.*is not above 0"),
    ],
)
def test_a_mistake_in_the_scenarios_is_named(tmp_path, errors, message):
    with pytest.raises(InputError, match=message):
        sloped_study(tmp_path, uncertainty=errors).evaluate([0, 0])


def names(scenarios):
    return sorted(one.name[5:] for one in scenarios)


def test_the_week_that_rts_gmlc_repeats_is_left_out():
    def sets_on(day):
        settings = config_of(*RTS, "uncertainty=history", f"case.day={day}")
        case = case_of(settings)
        return history.sets(case, settings.uncertainty, False, 25, 0)

    first = config_of(*RTS, "uncertainty=history")
    history = history_of(first, case_of(first))
    before = sets_on("2020-02-18")
    assert names(before.test)[10:12] == ["02-29", "03-08"] and len(before.test) == 25
    assert names(before.fit)[-1] == "02-16" and len(names(before.fit)) == 25
    assert "2020-03-01 repeats 2020-02-23" in " ".join(before.notes)
    within = sets_on("2020-03-05")  # which is 27 February once more
    assert names(within.fit)[-4:] == ["02-25", "02-26", "02-28", "02-29"]
    assert "01-08" in names(sets_on("2020-02-01").fit)  # only its hydro plan repeats a week


@pytest.mark.parametrize("other_errors", [0.0, 1.0])
def test_a_copied_day_is_left_out_though_another_series_differs(tmp_path, other_errors):
    table = history(6, gen1_forecast=100.0)
    table["gen1_actual"] = 100 + other_errors * table.index.day
    table.loc["2024-01-05", "load_actual"] = 240  # that of the second day
    errors = HistoryErrors(file=table, scenarios=1, test_scenarios=4)
    study = sloped_study(
        tmp_path, unit_profile=pd.DataFrame({"gen1": [200, 200]}), uncertainty=errors
    )
    result = study.evaluate([0, 0])
    assert result.scenarios.scenario.str[-1].tolist() == ["4", "3", "2", "1"]
    assert "2024-01-05 repeats 2024-01-02" in notes_of(result)


def test_days_without_errors_are_no_copies(tmp_path):
    errors = HistoryErrors(file=history(load_actual=200.0), scenarios=3, test_scenarios=2)
    assert "repeat" not in notes_of(sloped_study(tmp_path, uncertainty=errors).evaluate([0, 0]))


@pytest.mark.parametrize(
    "titles",
    [
        ("Day-ahead Total Load Forecast [MW]", "Actual Total Load [MW]"),
        ("Day-ahead Total Load Forecast [MW] - BZN|AT", "Actual Total Load [MW] - BZN|AT"),
        ("Forecasted Demand (MW)", "Measured Demand (MW)"),
        ("Load DA", "Load RT"),
        ("System Load Forecast", "ACTUAL SYSTEM LOAD"),
    ],
)
def test_a_history_may_have_an_operator_s_titles(tmp_path, titles):
    table = history().set_axis(titles, axis=1).assign(**{"Day-ahead Price [EUR/MWh]": "€31.50"})
    (tmp_path / "history.csv").write_text(f"{table.to_csv(index_label='MTU')}Total,24000,31200,\n")
    errors = HistoryErrors(file=tmp_path / "history.csv", scenarios=3, test_scenarios=2)
    found = sloped_study(tmp_path, uncertainty=errors).evaluate([0, -10]).scenarios
    assert found.profit.tolist() == pytest.approx([440, 410])


@pytest.mark.parametrize(
    "text",
    [
        "Cases\nscenario;step;Total Load\n;;MW\na;1;50,0\na;2;180,0\nTotal;;230\n",
        "Scenario,Hour,Day-ahead Total Load Forecast [kW],Fuel\na,1,50000,$3\na,2,180000,$4\n",
        "scenario,time,load\na,00:00,1\na,00:30,1\na,01:00,1.1\na,01:30,1.3\n",
    ],
)
def test_scenarios_may_come_as_a_spreadsheet_has_them(tmp_path, text):
    (tmp_path / "scenarios.csv").write_text(text)
    study = sloped_study(tmp_path, uncertainty=GivenScenarios(file=tmp_path / "scenarios.csv"))
    assert study.evaluate([0, -10]).profit == pytest.approx(440)
