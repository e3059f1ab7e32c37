from datetime import datetime
from types import SimpleNamespace

import pytest

from pricemaker.grid.system import System
from pricemaker.io.series.load import load_profile
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.unit_tables import with_output
from pricemaker.runtime.errors import InputError
from tests.support import two_buses, unit

NAMES = ("101_CT_1", "GW_1", "WIND_W", *"ABCD", *map(str, range(1, 31)))
NETWORK = two_buses(*(unit(pmax=float("inf"), names=(name,)) for name in NAMES))


@pytest.fixture
def read(tmp_path):
    """The table as a unit profile, beside a load without dates of so many steps."""

    def read(lines, steps=2, day=None, **given):
        (tmp_path / "units.csv").write_text("\n".join(lines))
        load = load_profile(LoadSettings(load_profile=[1] * steps, **given), NETWORK)
        settings = LoadSettings(day=day, **given)
        system = with_output(System(NETWORK, load), tmp_path / "units.csv", (), settings)
        return SimpleNamespace(
            titles=tuple(NAMES[k] for k in system.output),
            values=system.limits_mw()[1][:, list(system.output)],
            step_minutes=system.load.horizon.step_minutes,
            starts=system.load.starts,
            notes=system.load.notes,
        )

    return read


@pytest.mark.parametrize(
    "titles", [("101_CT_1", "GW_1", "WIND_W"), ("1", "2", "3"), tuple(map(str, range(1, 31)))]
)
def test_a_day_is_picked_and_nothing_is_scaled(read, titles):
    rows = (f"2020-07-{5 + k // 24:02} {k % 24}:00" + f",{k}" * len(titles) for k in range(72))
    table = read([",".join(["time", *titles]), *rows], 24, day="2020-07-06")
    assert (table.titles, table.step_minutes) == (titles, 60)
    assert table.values.tolist() == [[k] * len(titles) for k in range(24, 48)]
    assert table.starts[1] == datetime(2020, 7, 6, 1)


def test_powers_come_in_mw(read):
    table = read(["hour,A [kW],B_GW,C (MW),D", "1,500,2,3,4", "2,0,0,0,0"])
    assert (table.titles, table.values[0].tolist()) == (("A", "B", "C", "D"), [0.5, 2000, 3, 4])


def test_a_table_without_dates_serves_any_day(read):
    lines = ["hour,1,2", *(f"{hour},{hour % 2},1" for hour in range(1, 25))]
    table = read(lines, 48, day="2020-07-06", days=2, step_minutes=30)
    assert (table.titles, table.starts) == (("1", "2"), None)
    assert table.values[:, 0].tolist() == [1, 1, 0, 0] * 24


def test_one_row_a_unit_and_step(read):
    table = read(["hour,unit,kW", "1,A,1000", "1,B,2000", "2,A,3000", "2,B,4000"])
    assert (table.titles, table.values.tolist()) == (("A", "B"), [[1, 2], [3, 4]])


def test_a_column_of_text_is_named(read):
    table = read(["hour,A,B", "1,1,on", "2,0,off"])
    assert table.titles == ("A",)
    assert "case.unit_profile: Left out as text: column 'B'." in table.notes


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,A,B", "0:00,1,1", "1:00,1,"], "line 3: 'B' has no value for 01:00"),
        (["hour,A,A [MW]", "1,1,1", "2,1,1"], "several columns named 'A'"),
        (["hour,A [kWh]", "1,1", "2,1"], "not a power"),
        (["hour,A", "1,on", "2,off"], "no column of numbers"),
    ],
)
def test_refusals_name_the_setting(read, lines, message):
    with pytest.raises(InputError, match=rf"^case\.unit_profile: .*{message}"):
        read(lines)
