"""Files as system operators export them. Values count up, so that any lost row shows."""

import re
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

NETWORK = Grid("pair", 100, (Bus(1, True, 5), Bus(2, pd_mw=5, area=2)), (), ())
EASTERN = ZoneInfo("America/New_York")
SHORT, PLAIN, LONG = "2023-03-12", "2023-06-14", "2023-11-05"
HOURS = list(range(1, 25))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "load.csv"

    def read(lines, **given):
        path.write_bytes(lines if isinstance(lines, bytes) else "\n".join(lines).encode())
        return load_profile(
            LoadSettings(load_profile=str(path), load_unit="factor", **given), NETWORK
        )

    return read


def counting(header, times):
    return [f"{header},MW", *(f"{time},{k}" for k, time in enumerate(times, start=1))]


def values(load, bus=0):
    return load.factors[:, bus].tolist()


def up_to(last, first=1):
    return list(range(first, last + 1))


def instants(day, minutes=60):
    start = datetime.fromisoformat(day).replace(tzinfo=EASTERN)
    first, end = start.astimezone(UTC), (start + timedelta(days=1)).astimezone(UTC)
    step = timedelta(minutes=minutes)
    return [(first + k * step).astimezone(EASTERN) for k in range((end - first) // step)]


LONG_DAYS = [
    [f"{hour:02}:00" for hour in up_to(25)],
    ["01", "02", "02X", *HOURS[2:]],
    ["01:00", "02:00", "02:00X", *(f"{hour}:00" for hour in HOURS[2:])],
    ["1:00", "2A:00", "2B:00", *(f"{hour}:00" for hour in HOURS[2:])],
    [1, 2, 25, *HOURS[2:]],
    [f"{hour}:00" for hour in (1, 2, 25, *HOURS[2:])],
]


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("hours", LONG_DAYS)
def test_a_long_day_keeps_its_25_hours_in_order(read, hours, newest_first):
    head, *rows = counting("Date,Hour Ending", (f"{LONG},{hour}" for hour in hours))
    load = read([head, *(rows[::-1] if newest_first else rows)], day=LONG)
    assert values(load) == up_to(25)
    assert load.labels[2] == f"{LONG} 01:00 (repeated)"


def test_steps_start_at_the_time_on_the_clock(read):
    lines = counting("Date,HE", (f"{LONG},{hour}" for hour in up_to(25)))
    halves = tuple(t.replace(tzinfo=None) for t in instants(LONG, 30))
    assert read(lines).starts == halves[::2]
    assert read(lines, step_minutes=30).starts == halves
    assert read(counting("time", halves), step_minutes=60).starts == halves[::2]
    assert read(counting("time", CLOCKS)).starts is None


def test_hour_25_does_not_reach_into_the_next_day(read):
    times = [f"{day},{h}:00" for day, n in ((LONG, 25), ("2023-11-06", 24)) for h in up_to(n)]
    assert values(read(counting("Date,HE", times), day="2023-11-06")) == up_to(49, 26)


def test_hour_25_stays_in_place_without_dates(read):
    assert values(read(counting("hour", [1, 2, 25, *HOURS[2:]]))) == up_to(25)


@pytest.mark.parametrize("spell", ["{}", "{}:00"])
def test_hour_25_of_an_ordinary_day(read, spell):
    lines = counting("Date,HE", (f"{PLAIN},{spell.format(hour)}" for hour in up_to(25)))
    with pytest.raises(InputError, match="no clock change explains it"):
        read(lines, day=PLAIN)
    load = read([*lines[:-1], lines[-1].removesuffix("25")], day=PLAIN)
    assert values(load) == HOURS
    assert any("(line 26)" in note for note in load.notes)


@pytest.mark.parametrize(
    ("day", "hours"),
    [("2016-11-06", [1, 2, *HOURS[1:]]), (SHORT, HOURS), ("2024-03-30", HOURS), (PLAIN, HOURS)],
)
def test_a_blank_last_hour_is_no_clock_change(read, day, hours):
    lines = counting("Hour Ending", (f"{day} {hour:02}:00" for hour in hours[:-1]))
    with pytest.raises(InputError, match=f"line {len(hours) + 1}: .* no value for {day} 23:00"):
        read([*lines, f"{day} 24:00,"], day=day)


def test_a_file_that_is_cut_short_is_no_short_day(read):
    with pytest.raises(InputError, match=f"no value for {SHORT} 23:00"):
        read(counting("time", (f"{SHORT} {hour}:00" for hour in range(23))), day=SHORT)
    numbered = counting("Date,HE", (f"{SHORT},{hour}:00" for hour in up_to(23)))
    assert values(read(numbered, day=SHORT)) == up_to(23)


CLOCKS = [f"{hour:02}:00" for hour in range(24)]


@pytest.mark.parametrize(
    "lines",
    [
        counting("Time", [*CLOCKS, "00:00"]),
        counting("Time", [*CLOCKS, "24:00"]),
        counting("Time", [*(f"{PLAIN} {clock}" for clock in CLOCKS), "2023-06-15 00:00"]),
        counting("Date,Time", (f"{PLAIN},{clock}" for clock in [*CLOCKS, "00:00"])),
        *(
            [",".join([corner, *CLOCKS, "00:00"]), "Forecast" + ",7" * 25, f"Demand,{numbers}"]
            for corner in ("Demand 06/14/2023", "06/14/2023", "")
            for numbers in (",".join(map(str, up_to(25))), ",".join(map(str, HOURS)) + ",")
        ),
    ],
)
def test_a_closing_midnight_is_left_out_and_named(read, lines):
    load = read(lines)
    assert values(load) == HOURS
    assert any(note.startswith("Left out") and "00:00" in note for note in load.notes)


@pytest.mark.parametrize(
    ("title", "value", "first_hour"),
    [
        ("Day ahead forecast", lambda n: 100 + (n + 11) // 12, 101),
        ("Hour ahead forecast", lambda n: 100 + n, 106.5),
        ("load_mw", lambda n: 100 + (n + 11) // 12, 101),
        ("load_mw", lambda n: 100 + n, 105.5),
        ("Day ahead forecast", lambda n: 100 + n // 12, 100),
    ],
)
def test_caiso_stamps_five_minutes_with_their_end(read, title, value, first_hour):
    rows = (f"{n // 12 % 24:02}:{n % 12 * 5:02},{value(n)}" for n in range(289))
    found = values(read([f"Time,{title}", *rows], step_minutes=60))
    assert (len(found), found[0]) == (24, pytest.approx(first_hour))


def test_an_opening_midnight_ends_the_day_before(read):
    assert values(read(counting("Hour ending", [*CLOCKS, "24:00"]))) == up_to(25, 2)
    assert values(read(counting("Hour ending", LONG_DAYS[0]))) == up_to(25)


def pjm(day):
    header = "datetime_beginning_utc,datetime_beginning_ept,nerc_region,mkt_region,zone,load_area"
    areas = ["RFC,WEST,AEP,AEPAPT", "RFC,WEST,AEP,AEPIMP", "RFC,MIDATL,DPL,DPLCO"]
    form = "%m/%d/%Y %I:%M:%S %p"
    return [f"{header},mw,is_verified"] + [
        f"{t.astimezone(UTC):{form}},{t:{form}},{area},{1000 * a + k},{k < 9}"
        for k, t in enumerate(instants(day), start=1)
        for a, area in enumerate(areas)
    ]


def nyiso(day, minutes=60):
    return ['"Time Stamp","Time Zone","Name","PTID","Load"'] + [
        f'"{t:%m/%d/%Y %T}","{t:%Z}","{name}",{61752 + z},{1000 * z + k}'
        for k, t in enumerate(instants(day, minutes), start=1)
        for z, name in enumerate(["WEST", "N.Y.C.", "HUD VL"])
    ]


@pytest.mark.parametrize("order", [list, sorted, lambda rows: sorted(rows, reverse=True)])
@pytest.mark.parametrize(("day", "hours"), [(SHORT, 23), (PLAIN, 24), (LONG, 25)])
@pytest.mark.parametrize(("export", "zone"), [(pjm, "AEPIMP"), (nyiso, "n.y.c.")])
def test_one_row_a_zone(read, export, zone, day, hours, order):
    head, *rows = export(day)
    load = read([head, *order(rows)], day=day, load_column=zone)
    assert values(load) == up_to(1000 + hours, 1001)


def test_zones_are_mapped_to_areas(read):
    load = read(nyiso(PLAIN), load_column={"area2": "WEST", "other": "HUD VL"})
    assert (values(load, 0), values(load, 1)) == (up_to(2024, 2001), HOURS)


def test_zones_may_be_numbers_or_have_several_values(read):
    assert values(read(["hour,zone,MW", "1,1,5", "1,2,6", "2,1,7", "2,2,8"], load_column=2)) == [
        6,
        8,
    ]
    lines = ["hour,zone,plan,actual", "1,N,1,2", "2,N,3,4", "1,S,5,6", "2,S,7,8"]
    assert values(read(lines, load_column="S actual")) == [6, 8]
    with pytest.raises(InputError, match="one of 'S plan', 'S actual'"):
        read(lines, load_column="S")


@pytest.mark.parametrize(
    ("lines", "zone", "message"),
    [
        (nyiso(PLAIN), None, "several zones .* one of 'WEST', 'N.Y.C.', 'HUD VL'"),
        (pjm(PLAIN), "DPL", "no load zone matches 'DPL'.* 'AEPAPT', 'AEPIMP', 'DPLCO'"),
        (nyiso(PLAIN)[:-1], "HUD VL", f"'HUD VL' has no value for {PLAIN} 23:00"),
        ([*nyiso(PLAIN), nyiso(PLAIN)[4]], "WEST", "line 74: .* also on line 5"),
    ],
)
def test_zone_refusals(read, lines, zone, message):
    with pytest.raises(InputError, match=message):
        read(lines, load_column=zone)


def test_a_gap_in_one_zone_does_not_stop_another(read):
    assert values(read(nyiso(PLAIN)[:-1], load_column="WEST")) == HOURS


@pytest.mark.parametrize(
    ("header", "extra", "seconds"),
    [("Time", "07:40", 140), ("Time", "05:20", 280), ("Time", "09:45", 15), ("End", "07:40", 160)],
)
def test_a_reading_between_steps_counts_for_as_long_as_it_lasts(read, header, extra, seconds):
    marks = range(5, 65, 5) if header == "End" else range(0, 60, 5)
    rows = [f"{PLAIN} {m // 60}:{m % 60:02}:00,100" for m in marks]
    load = read([f"{header},MW", f"{PLAIN} 0:{extra},460", *rows], step_minutes=60)
    assert values(load) == pytest.approx([100 + 360 * seconds / 3600])
    assert any(note.endswith("line 2.") for note in load.notes)


def test_a_workbook_keeps_the_seconds_of_such_a_reading(read, tmp_path):
    book = openpyxl.Workbook()
    for second, value in ((0, 1), (20, 31), (300, 1), (600, 1)):
        book.active.append([datetime(2023, 6, 14) + timedelta(seconds=second), value])
    book.save(tmp_path / "load.xlsx")
    assert values(read((tmp_path / "load.xlsx").read_bytes())) == pytest.approx([29, 1, 1])


@pytest.mark.parametrize("spell", [lambda s: 45091 + s / 86400, lambda s: 1686700800 + s])
def test_times_written_as_numbers_keep_their_seconds(read, spell):
    rows = [f"{spell(s)},{value}" for s, value in ((0, 1), (160, 31), (300, 1), (600, 1), (900, 1))]
    assert values(read(["time,MW", *rows])) == pytest.approx([15, 1, 1, 1])


def test_a_reading_in_the_repeated_hour_joins_its_own_pass(read):
    lines = [*nyiso(LONG, 5), '"11/05/2023 01:02:30","EST","WEST",61752,125']
    expected = up_to(300)
    expected[24] = (25 + 125) / 2
    assert values(read(lines, day=LONG, load_column="WEST")) == expected


@pytest.mark.parametrize(
    ("names", "lead", "after", "given"),
    [
        ("Year,Month,Day", ["2023,6,14"], "", {}),
        ("Year,Month,Day", ["2023,6,14", "2023,6,15"], "", {"day": PLAIN}),
        ("Date,Weekday", [f"{PLAIN},Wed"], ",Total", {}),
        ("Zone,Date", [f"N,{PLAIN}", f"S,{PLAIN}"], "", {"load_column": "N"}),
    ],
)
def test_one_row_a_day(read, names, lead, after, given):
    header = ",".join([names, *(f"HE{hour}" for hour in HOURS)]) + after
    rows = [
        ",".join([cells, *(str(100 * row + hour) for hour in HOURS)]) + ",300" * bool(after)
        for row, cells in enumerate(lead)
    ]
    assert values(read([header, *rows], **given)) == HOURS


@pytest.mark.parametrize("spare", ["2X", "25"])
def test_one_row_a_day_with_a_column_for_the_repeated_hour(read, spare):
    header, later = ",".join(map(str, ["Date", 1, 2, spare, *HOURS[2:]])), str(up_to(25, 4))[1:-1]
    lines = [header, f"2023-11-04,1,2,,{later}", f"{LONG},1,2,3,{later}"]
    assert values(read(lines, day=LONG)) == up_to(25)
    assert values(read(lines, day="2023-11-04")) == [1, 2, *up_to(25, 4)]


def test_24_numbered_columns_beside_an_hour_are_not_hours(read):
    header = ",".join(map(str, ["Year", "Month", "Day", "Period", *HOURS]))
    rows = [f"2023,6,14,{hour}" + f",{hour}" * 24 for hour in HOURS]
    assert values(read([header, *rows], load_column=3)) == HOURS


FORMS = {
    "Time": lambda day, k, t: f"{t:%F %R}",
    "Time with offset": lambda day, k, t: t.isoformat(),
    "Date,Hour Ending": lambda day, k, t: f"{day},{k + 1}:00",
    "Date,Hour": lambda day, k, t: f"{day},{k + 1}",
    "Date,HE": lambda day, k, t: f"{day},{t.hour + 1}" + "X" * t.fold,
}
FLAWS = ["blank", "drop", "double", "half past", "24:00", "25:00", "remark"]


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    day=st.sampled_from([SHORT, PLAIN, LONG, "2023-03-26", "2016-11-06"]),
    header=st.sampled_from(list(FORMS)),
    flaws=st.lists(
        st.tuples(st.sampled_from(FLAWS), st.sampled_from([0, 1, 2, 9, -1])), max_size=2
    ),
    pick_day=st.booleans(),
)
def test_every_row_is_used_or_named(read, day, header, flaws, pick_day):
    times = [FORMS[header](day, k, t) for k, t in enumerate(instants(day))]
    rows = [(time, True) for time in times]
    for flaw, at in flaws:
        if flaw == "drop":
            del rows[at]
        elif flaw == "blank":
            rows[at] = (rows[at][0], False)
        elif flaw == "double":
            rows.insert(at, rows[at])
        elif flaw == "half past":
            rows.insert(at, (times[at].replace(":00", ":30", 1), True))
        else:
            rows.append(
                ("Total" if flaw == "remark" else day + ", "["," not in header] + flaw, True)
            )

    def attempt(raised=None):
        cells = [
            f"{t},{2**i + (i == raised)}" if full else f"{t}," for i, (t, full) in enumerate(rows)
        ]
        return read([f"{header},MW", *cells], day=day if pick_day else None)

    try:
        load = attempt()
    except InputError as error:
        assert flaws and re.search(r"line \d+|no value for|set case\.day", str(error))
        return
    named = " ".join(re.findall(r"line ([\d, ]+)", " ".join(load.notes))).replace(",", "").split()
    for row in range(len(rows)):
        if str(row + 2) not in named and 2**row not in values(load):  # then it is in a mean
            assert not np.array_equal(attempt(row).factors, load.factors), rows[row]
