import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker.grid.model import Bus, Grid
from pricemaker.io.series.load import load_profile
from pricemaker.io.series.settings import LoadSettings
from pricemaker.runtime.errors import InputError

BUSES = (Bus(7, True, 5), Bus(3, pd_mw=5), Bus(9, pd_mw=5, area=2), Bus(4, area=3))
NETWORK = Grid("four", 100, BUSES, (), ())
HOUR = timedelta(hours=1)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("load") / "load.csv"

    def read(lines, **given):
        path.write_bytes(lines if isinstance(lines, bytes) else "\n".join(lines).encode())
        return load_profile(LoadSettings(load_profile=str(path), **given), NETWORK)

    return read


def rising(header, spell, start=datetime(2023, 5, 17), steps=48, step=HOUR):
    """A file whose factors are 0.001, 0.002, ..."""
    rows = (f"{spell(start + k * step)};{(k + 1) / 1000}" for k in range(steps))
    return [f"{header};factor", *rows]


def ranks(load):
    return (load.factors[:, 0] * 1000).round().tolist()


def minutes(t):
    return f"{t:%F %R}"


SPELLINGS = [
    ("time", datetime.isoformat),
    ("time", lambda t: f"{t:%FT%T}+05:30"),
    ("time", lambda t: f"{t:%d.%m.%y %R}"),
    ("time", lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}"),
    ("time", lambda t: f"{t:%d-%b-%Y %R}"),
    ("time", lambda t: f"{t:%A, %B %d, %Y %R}"),
    ("time", lambda t: f"{t:%d/%m/%Y %R} - {t + HOUR:%d/%m/%Y %R}"),
    ("time", lambda t: (t - datetime(1899, 12, 30)) / timedelta(days=1)),
    ("time", lambda t: int(t.replace(tzinfo=UTC).timestamp())),
    ("time", lambda t: f"{t:%F} {t.hour + 1:02}:00"),
    ("Interval End", lambda t: minutes(t + HOUR)),
    ("end;start", lambda t: f"{minutes(t + HOUR)};{minutes(t)}"),
    ("time_utc;time_local", lambda t: f"{minutes(t - 2 * HOUR)};{minutes(t)}"),
    ("Datum;von;bis", lambda t: f"{t:%d.%m.%Y;%R};{t + HOUR:%R}"),
    ("date;HE", lambda t: f"{t:%Y%m%d};HE{t.hour + 1:02}"),
    ("Year;Month;Day;Period", lambda t: f"{t:%Y;%m;%d};{t.hour + 1}"),
    ("day;month;year;hour;minute", lambda t: f"{t:%d;%b;%Y;%H;%M}"),
]


@pytest.mark.parametrize(("header", "spell"), SPELLINGS)
def test_a_day_is_picked_from_any_spelling_in_any_order(read, header, spell):
    head, *rows = rising(header, spell, steps=72)
    random.Random(0).shuffle(rows)
    load = read([head, *rows], day="2023-05-18")
    assert ranks(load) == list(range(25, 49))
    assert load.labels[3] == "2023-05-18 03:00"


def test_a_day_may_end_at_its_own_0000(read):
    lines = rising("date;time", lambda t: f"{t:%F};{t + HOUR:%R}")
    assert ranks(read(lines, day="2023-05-18")) == list(range(25, 49))


def test_one_day_a_row(read):
    days = [[f"2023-05-{17 + d}", *((24 * d + h + 1) / 1000 for h in range(24))] for d in (0, 1)]
    lines = [",".join(map(str, row)) for row in (["date", *range(1, 25)], *days)]
    assert ranks(read(lines, day="2023-05-18")) == list(range(25, 49))


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    st.sampled_from([("03-26", 23), ("10-29", 25), ("06-14", 24)]),
    st.sampled_from([15, 30, 60]),
    st.sampled_from(["%F %R", "%FT%R%z", "%F %R %Z", "periods"]),
    st.booleans(),
)
def test_clock_changes(read, day_and_hours, step, form, newest_first):
    (day, hours), zone = day_and_hours, ZoneInfo("Europe/Berlin")
    start = datetime.fromisoformat(f"2023-{day}").replace(tzinfo=zone).astimezone(UTC)
    steps, length = hours * 60 // step, timedelta(minutes=step)
    if form == "periods":
        spelling = "date;period", lambda t: f"2023-{day};{(t - start) // length + 1}"
    else:
        spelling = "time", lambda t: t.astimezone(zone).strftime(form)
    head, *rows = rising(*spelling, start, steps, length)
    load = read([head, *(rows[::-1] if newest_first else rows)], day=f"2023-{day}")
    assert (ranks(load), load.step_hours) == (list(range(1, steps + 1)), step / 60)
    assert len(set(load.labels)) == steps


def test_a_lost_or_doubled_night_hour_is_no_clock_change(read):
    lines = rising("time", minutes, steps=24)
    with pytest.raises(InputError, match="no value for 2023-05-17 02:00"):
        read(lines[:3] + lines[4:])
    with pytest.raises(InputError, match="line 26: 2023-05-17 02:00 is also on line 4"):
        read([*lines, lines[3]])


def test_gaps_matter_only_within_the_horizon(read):
    lines = [*rising("time", minutes, steps=46), "2023-05-18 22:00;-"]
    assert read(lines, day="2023-05-17").steps == 24
    with pytest.raises(InputError, match="no value for 2023-05-18 22:00, 23:00"):
        read(lines, day="2023-05-18")


def test_choosing_days(read):
    lines = rising("time", minutes, steps=72)
    assert ranks(read(lines, day="2023-05-18", days=2)) == list(range(25, 73))
    assert read(lines, days=3).steps == 72
    with pytest.raises(InputError, match=r"case\.day to one of 2023-05-17, 2023-05-18, 2023-05-19"):
        read(lines)
    with pytest.raises(InputError, match="no rows on 2023-05-20"):
        read(lines, day="2023-05-19", days=2)
    with pytest.raises(InputError, match="no rows on 9999-12-31"):
        read(lines, day="9999-12-31", days=2)


def test_day_and_month_in_doubt(read):
    lines = rising("time", lambda t: f"{t:%d/%m/%Y %R}", datetime(2024, 2, 1), 24)
    with pytest.raises(InputError, match=r"line 2: '01/02/2024 00:00'.*case\.date_order"):
        read(lines)
    assert read(lines, date_order="mdy").labels[0] == "2024-01-02 00:00"
    assert "day first" in read(lines, day="2024-02-01").notes[0]


def test_other_steps_than_the_files(read):
    lines = ["time,factor", "0:00,0.25", "0:30,0.75", "1:00,1", "1:30,1"]
    assert read(lines, step_minutes=60).factors[:, 0].tolist() == [0.5, 1]
    assert read(lines, step_minutes=15).factors[:3, 0].tolist() == [0.25, 0.25, 0.75]


@pytest.mark.parametrize(
    "lines",
    [
        ["Titel;", "", "Stunde;Faktor", "2;1,00", "1;0,50", ";"],
        ["50%\t100%"],
        ["time,load", "2024-01-31 00:00:00,1500", "2024-01-31 01:00:00,3000"],
        ["Load (%)", "50", "100"],
        ["hour,Load [kW]", '1,"1,500.0"', '2,"3,000.0"'],
        ["hour,temperature,load_mw", "0,3,20", "1,4,40"],
    ],
)
def test_units(read, lines):
    assert read(lines).factors[:, 0].tolist() == [0.5, 1]


def test_scaling_is_logged(read):
    assert "peak over the horizon, 40," in read(["MW", "20", "40"]).notes[-1]


def test_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Feeder"], [], ["Hour ending", "Load"]):
        book.active.append(row)
    for hour in range(1, 25):
        book.active.append([hour * HOUR, 1 + hour / 1000])
    book.save(tmp_path / "load.xlsx")
    assert ranks(read((tmp_path / "load.xlsx").read_bytes())) == list(range(1001, 1025))


ZONES = ["hour,2,1,East [pu],East low [pu]", "1,0.1,0.2,0.3,0.4", "2,0.5,0.6,0.7,0.8"]


@pytest.mark.parametrize(
    ("name", "first"), [(1, 0.2), ("2", 0.1), ("east [PU]", 0.3), ("low", 0.4)]
)
def test_columns_by_name(read, name, first):
    assert read(ZONES, load_column=name).factors[0, 0] == first


def test_a_bus_outranks_its_area_and_an_area_the_rest(read):
    load = read(ZONES, load_column={"other": "low", "area1": 1, "bus3": 2})
    assert load.factors[0].tolist() == [0.2, 0.1, 0.4, 0.4]
    assert read(ZONES, load_column={"area1": 1, "area2": 2}).factors.shape == (2, 4)


@pytest.mark.parametrize(
    ("lines", "given", "message"),
    [
        (ZONES, {}, "case.load_column to one of '2', '1', 'East"),
        (ZONES, {"load_column": "East"}, "several columns match"),
        (ZONES, {"load_column": 3}, "no load column matches"),
        (ZONES, {"load_column": {"area1": 1}}, "no column for bus 9"),
        (ZONES, {"load_column": {"area5": 1}}, "area 5"),
        (ZONES, {"load_column": {"north": 1}}, "keys like area1"),
        (ZONES, {"load_column": 1, "day": "2024-01-31"}, "has no dates"),
        (["hour,load,wind", "1,,0.5", "2,,0.6"], {}, "'load' is empty"),
        (["hour,load", "1,0.5", "3,0.6"], {}, "hour 2 is missing"),
        (["hour,load", "1,0.5", "1,0.6"], {}, "also on line 2"),
        (["load", "0.5", "0.6", "", "0.7"], {}, "line 4: an empty row"),
        (["load", "0.5", "-0.6"], {}, "line 3.*negative"),
        (["load", "50%", "0.6"], {}, "differ in unit"),
        (["load", "50", "60"], {}, "case.load_unit"),
        (["Load (%)", "0.5", "0.6"], {}, "case.load_unit"),
        (["time,load", "n/a,1", "1:00,1", "2:00,1"], {}, "line 2: 'time' holds 'n/a'"),
        (["0.5"] * 48, {}, "case.step_minutes"),
        (["time,load", "0:00,1", "2:00,1"], {}, "120 minutes apart"),
    ],
)
def test_refusals(read, lines, given, message):
    with pytest.raises(InputError, match=message):
        read(lines, **given)


def test_damaged_files_end_in_a_result_or_one_line(read):
    rng = random.Random(0)
    samples = ["\n".join(rising(*spelling, steps=24)).encode() for spelling in SPELLINGS]
    pieces = [*(bytes([b]) for b in b'\n\n,;."-:/ %09\0\xff'), b"", b"99999", b"e9"]
    results = 0
    for _ in range(400):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.choice([0, 1, 1, 30])] = rng.choice(pieces)
        try:
            load = read(bytes(data))
        except InputError as error:
            assert len(str(error).splitlines()) == 1
        else:
            assert np.isfinite(load.factors).all() and len(load.labels) == load.steps
            results += 1
    assert 0 < results < 400
