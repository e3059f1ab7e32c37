"""The RTS-GMLC layout: a system of two buses, and the real one."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from check_plexos import prices_of
from pricemaker import InputError, Study, UnitCommitmentMarket
from pricemaker.io.scenarios.history import history_from_folder
from pricemaker.study.case_settings import CaseSettings
from pricemaker.study.inputs import folder_of, read_case
from tests.support import config_of, run_here

UNIT = "GEN UID,Bus ID,Unit Type,Fuel,PMin MW,PMax MW,QMin MVAR,QMax MVAR,Min Up Time Hr,"
UNIT += "Ramp Rate MW/Min,Start Heat Cold MBTU,Fuel Price $/MMBTU,VOM,"
UNIT += "Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2"


def series(columns, *values):
    days = [(day, period) for day in (1, 2) for period in range(1, 25)]
    rows = (
        ",".join(map(str, (2020, 3, d, p, *(value(d, p) for value in values)))) for d, p in days
    )
    return "\n".join([f"Year,Month,Day,Period,{columns}", *rows])


FILES = {
    "SourceData/bus.csv": "Bus ID,Bus Type,MW Load,MVAR Load,Area\n1,Ref,10,0,A\n2,PQ,30,5,A",
    "SourceData/branch.csv": "From Bus,To Bus,R,X,B,Cont Rating,Tr Ratio\n1,2,0.01,0.1,0,500,0",
    "SourceData/dc_branch.csv": "From Bus,To Bus,MW Load\n1,2,15",
    "SourceData/gen.csv": f"""{UNIT}
gas,1,CT,NG,20,200,-90,90,2.2,5,100,2,1,0.1,0.5,1,20000,10000,15000
farm,2,WIND,Wind,0,150,0,0,0,150,0,0,0,0,0,0,0,0,0
roof,2,RTPV,Solar,0,9,0,0,0,9,0,0,0,0,0,0,0,0,0
cells,2,STORAGE,Storage,0,5,0,0,0,5,0,0,0,0,0,0,0,0,0""",
    "SourceData/timeseries_pointers.csv": """\
Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Area,A,MW Load,7,../series/load.csv
DAY_AHEAD,Generator,farm,PMax MW,7,..\\SERIES\\Weather.csv
DAY_AHEAD,Generator,roof,PMax MW,7,../series/weather.csv
DAY_AHEAD,Generator,roof,PMin MW,7,../series/weather.csv
REAL_TIME,Area,A,MW Load,7,../series/absent.csv""",
    "series/load.csv": series("A", lambda d, p: 80 * d),
    "series/weather.csv": series("roof,farm", lambda d, p: 5, lambda d, p: 100 * (p > 12)),
}


@pytest.fixture
def system(tmp_path):
    def write(name="", old="", new=""):
        for file, text in FILES.items():
            (tmp_path / file).parent.mkdir(exist_ok=True)
            assert not file.endswith(f"/{name}") or old in text
            (tmp_path / file).write_text(
                text.replace(old, new) if file.endswith(f"/{name}") else text
            )
        return {"network": tmp_path, "storage_bus": 2, "day": "2020-03-01"}

    return write


def test_a_folder_is_read_by_the_layouts_rules(system):
    case = read_case(CaseSettings(**system(), days=2), market_commits=False)
    gas, _, _ = case.grid.generators
    assert case.load_mw[[0, -1]].tolist() == [[20, 60], [40, 120]]
    assert gas.cost.slopes == (21, 31)
    assert (
        max(m * 20 + c for m, c in zip(gas.cost.slopes, gas.cost.intercepts, strict=True))
        == 41 * 20
    )
    assert (gas.startup_cost, gas.ramp_mw_per_hour, gas.min_up_hours) == (200, 300, 2.2)
    assert [limits[12].tolist() for limits in case.limits_mw()] == [[20, 0, 5], [200, 100, 5]]
    assert [(line.pmin_mw, line.pmax_mw) for line in case.grid.dc_lines] == [(-15, 15)]
    assert "cells" in case.grid.notes[0]


@pytest.mark.parametrize("market", ["ac", "dc", "ac_ramping", UnitCommitmentMarket(pricing="dc")])
def test_wind_sets_the_price_on_every_market(system, market):
    result = Study(**system(), commitment="relaxed", market=market).evaluate([0] * 24)
    assert result.prices.with_battery.tolist() == pytest.approx([21] * 12 + [0] * 12, abs=0.3)
    assert result.impact.curtailed_mwh["no battery"] == pytest.approx(12 * 25, rel=0.01)
    assert result.generation.Solar_mw.tolist() == [5] * 24


def test_a_fault_on_another_day_does_not_matter_and_a_spreadsheets_file_is_read(system):
    case = system("load.csv", "2020,3,2,5,160", "2020,3,2,5,?")
    path = case["network"] / "SourceData/branch.csv"
    path.write_text(path.read_text().replace(",", ";").replace(".", ","), "utf-16")
    assert read_case(CaseSettings(**case), False).grid.branches[0].x == 0.1


def test_a_series_may_have_its_columns_in_any_order(system):
    case = system()
    expected = read_case(CaseSettings(**case), False).conditions
    path = case["network"] / "series/weather.csv"
    pd.read_csv(path).iloc[:, ::-1].to_csv(path, index=False)
    assert (read_case(CaseSettings(**case), False).conditions == expected).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("gen.csv", "PMax MW", "Pmax", "gen.csv: has no column 'PMax MW'"),
        ("gen.csv", "gas,1", "gas,7", "gen.csv, line 2: column 'Bus ID' holds '7'"),
        ("gen.csv", "15000", "9000", "line 2: column 'HR_incr_2'.*no clear price"),
        ("gen.csv", "2.2", "#DIV/0!", "line 2: column 'Min Up Time Hr' holds '#DIV/0!'"),
        ("bus.csv", "30,5", "many,5", "bus.csv, line 3: column 'MW Load' holds 'many'"),
        ("branch.csv", "0.1", "0", "branch.csv, line 2: column 'X'"),
        ("load.csv", "2020,3,1,5,80", "2020,3,1,5,", "load.csv, line 6: column 'A'"),
        ("load.csv", "2020,3,1,24,80", "", "load.csv: column 'Period' lacks 24 on 2020-03-01"),
        ("load.csv", "2020,3,1,5,", "2020,3,1,4,", "line 6: column 'Period'.*twice"),
        ("load.csv", "2020,3,1,", "2020,2,9,", "no rows for 2020-03-01.*2020-02-09 to 2020-03-02"),
        ("weather.csv", "farm", "mill", "weather.csv: has no column 'farm'"),
        ("timeseries_pointers.csv", "load.csv", "none.csv", "none.csv: cannot be opened"),
        ("timeseries_pointers.csv", "farm", "mill", "column 'GEN UID' holds 'farm'; add its"),
        ("timeseries_pointers.csv", "roof,PMin", "rood,PMin", "column 'Object' holds 'rood'"),
        ("timeseries_pointers.csv", "DAY_AHEAD,Area,A", "DAY_AHEAD,Area,B", "lacks area 'A'"),
    ],
)
def test_an_error_names_the_file_and_the_column(system, name, old, new, message):
    with pytest.raises(InputError, match=message):
        Study(**system(name, old, new))


def test_a_users_fuel_stays_text_and_a_changed_series_is_not_resumed(system, tmp_path):
    case = system("gen.csv", ",NG,", ",=<b>$x$,")
    overrides = [f"case.{key}='{value}'" for key, value in case.items()]
    overrides += [
        "market=dc",
        "case.commitment=relaxed",
        "scheme=none",
        "logger=none",
        "parallel.workers=1",
    ]
    run_here(tmp_path / "run", *overrides)
    assert "'=<b>$x$_mw" in (tmp_path / "run/generation.csv").read_text()
    (tmp_path / "run/result.json").unlink()
    system("weather.csv", ",100", ",99")
    with pytest.raises(InputError, match="has changed"):
        run_here(tmp_path / "run", *overrides)


def test_python_and_the_command_mean_the_same_bundled_case():
    config, study = config_of("case=rts_gmlc", "market=dc"), Study(network="rts_gmlc", market="dc")
    assert study._given["case"] == config.case
    assert study._inputs.fleet.batteries == config.batteries
    assert (config.market.susceptance, config.batteries[0].energy_mwh) == ("reactance", 150)


DAY, BUSES = "2020-07-14", ["101", "223", "303", "309", "313"]
PUBLISHED = {  # hour: the thermal units' states in the order of gen.csv, and prices
    12: (
        "0011001110000001111100000100110000000101111000000000000000000000010100011",
        [25.9083, 25.9083, 25.9083, 25.9083, 25.9083],
    ),
    19: (
        "0011001110000001111100000100110010000101111000000000000000000010010100011",
        [34.0093, 34.0093, 34.0093, 34.0093, 34.0093],
    ),
    22: (
        "0011001110000001111100000100110010000101111000000000000000000010010100011",
        [18.6473, 15.6821, 0.0, 15.3677, 11.58],
    ),
}


def test_prices_are_those_that_plexos_published():
    """Three hours of RTS-GMLC's day-ahead solution (DOE/NREL/ALLIANCE). The last is congested."""
    times = pd.date_range(DAY, periods=24, freq="h")
    case = read_case(CaseSettings(network="rts_gmlc", storage_bus=313, day=DAY), False)
    names = [case.grid.generators[k].name for k in case.stoppable()]
    on = pd.DataFrame(1, times, names)
    for hour, (states, _) in PUBLISHED.items():
        on.iloc[hour] = list(map(int, states))
    ours = prices_of(DAY, on)[BUSES]
    for hour, (_, prices) in PUBLISHED.items():
        assert ours.iloc[hour].to_numpy() == pytest.approx(np.array(prices), abs=1e-3)


def network_of(case):
    return read_case(CaseSettings(**case), False).grid


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("Start Heat Cold MBTU", "Start Heat Cold MMBTU", None),
        ("Start Heat Cold MBTU", "start_heat_cold (MMBtu)", None),
        ("Start Heat Cold MBTU", "Start Heat Warm MBTU", "they take 'Start Heat Warm MBTU': gas"),
        ("Start Heat Cold MBTU", "Start Heat Hot MMBTU", "they take 'Start Heat Hot MBTU': gas"),
        ("VOM", "VOM $/MWh", None),
        ("HR_incr_1", "HR_Incr_1", None),
        ("0.1,0.5,1,", "10,50,100,", "read as percent for these units: gas"),
        ("0.1,0.5,1,", "10%,50%,100%,", "read as percent for these units: gas"),
    ],
)
def test_other_spellings_give_the_same_units(system, old, new, note):
    usual, network = network_of(system()), network_of(system("gen.csv", old, new))
    assert network.generators == usual.generators
    added = set(network.notes) - set(usual.notes)
    assert [note in one for one in added] == [True] * bool(note)


@pytest.mark.parametrize(
    ("old", "new", "missing"),
    [
        ("Start Heat Cold MBTU", "Startup", "Start Heat Cold MBTU"),
        ("5,100,2,1,", "5,,2,1,", "Start Heat Cold MBTU"),
        ("VOM", "Variable cost", "VOM"),
        ("VOM", "VOM", "Non Fuel Start Cost $"),
    ],
)
def test_a_cost_that_is_missing_is_named(system, old, new, missing):
    notes = " ".join(network_of(system("gen.csv", old, new)).notes)
    assert f"no '{missing}' for these units, so it counts as 0: gas" in notes


def test_a_segment_after_a_blank_one_is_not_dropped(system):
    with pytest.raises(InputError, match="column 'Output_pct_1' holds 'NA'"):
        Study(**system("gen.csv", "0.5,1,20000,10000", "NA,1,20000,NA"))


def test_a_blank_rating_is_no_limit_and_a_missing_column_is_an_error(system):
    assert network_of(system("branch.csv", "500", "")).branches[0].rating_mva == np.inf
    assert network_of(system("dc_branch.csv", "15", "NA")).dc_lines[0].pmax_mw == np.inf
    with pytest.raises(InputError, match="no column 'Cont Rating'"):
        Study(**system("branch.csv", "Cont Rating", "Rating"))


def rewrite(case, name, change):
    path = next(case["network"].rglob(name))
    change(pd.read_csv(path)).to_csv(path, index=False)


def test_buses_may_have_names_and_pointers_need_no_category(system):
    case = system() | {"market": "dc", "commitment": "relaxed"}
    expected, names = Study(**case).evaluate([1] * 24).profit, {1: "Hill", 2: "=Vale"}
    for file in ("bus.csv", "gen.csv", "branch.csv", "dc_branch.csv"):
        rewrite(
            case, file, lambda t: t.replace(dict.fromkeys(("Bus ID", "From Bus", "To Bus"), names))
        )
    rewrite(case, "timeseries_pointers.csv", lambda table: table.drop(columns="Category"))
    result = Study(**case | {"storage_bus": "=vale"}).evaluate([1] * 24)
    assert result.profit == pytest.approx(expected) and "at bus =Vale" in result.summary["title"]
    with pytest.raises(InputError, match=r"no bus 2 .* such as Hill, =Vale"):
        Study(**case)


@pytest.mark.parametrize(("day", "hours"), [("2020-03-29", 23), ("2020-10-25", 25)])
def test_a_folder_s_day_may_have_a_clock_change(system, day, hours):
    case = system() | {"day": day, "timezone": "Europe/Berlin"}
    dates = {
        "Year": 2020,
        "Month": int(day[5:7]),
        "Day": int(day[8:]),
        "Period": range(1, hours + 1),
    }
    for file in ("load.csv", "weather.csv"):
        rewrite(case, file, lambda table: table[:hours].assign(**dates))
    starts = read_case(CaseSettings(**case), False).load.starts
    assert [start.hour for start in starts[:5]] == (
        [0, 1, 3, 4, 5] if hours == 23 else [0, 1, 2, 2, 3]
    )
    assert len(starts) == hours


@pytest.mark.parametrize("separator", [",", ";"])
def test_any_unit_with_real_time_data_has_a_history(system, separator):
    pointer = "REAL_TIME,Generator,roof,PMax MW,7,../series/real.csv"
    case = system(
        "timeseries_pointers.csv", "REAL_TIME,Area,A,MW Load,7,../series/absent.csv", pointer
    )
    text = series("roof", lambda d, p: 5 + d).replace(",", separator)
    (case["network"] / "series/real.csv").write_text(text)
    known = read_case(settings := CaseSettings(**case), False)
    scenario = history_from_folder(folder_of(settings), known).scenario(known, date(2020, 3, 2))
    assert {k: mw.tolist() for k, mw in scenario.output_mw.items()} == {2: [7] * 24}
