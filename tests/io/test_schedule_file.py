import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker.io.schedule import bid_source, schedule_in
from pricemaker.io.tables.reading import read_table
from pricemaker.io.tables.writing import csv_text
from pricemaker.runtime.errors import InputError

OURS = "step,charge_mw,discharge_mw,soe_mwh,price\n1,2.5,0,52,30\n2,0,0,52,31\n3,0,4,47,-5\n"
FLEET = (
    "step,charge_mw,discharge_mw,charge_mw_1,discharge_mw_1,price_1,charge_mw_2,discharge_mw_2\n"
    "1,3,0,1,0,30,2,0\n2,1,4,0,4,30,1,0\n"
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("schedule") / "schedule.csv"

    def read(text, batteries=1, decimal=None):
        path.write_text(text, encoding="utf-8")
        schedule = schedule_in(read_table(bid_source(path, decimal)), batteries)
        return schedule.charge_mw.tolist(), schedule.discharge_mw.tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        OURS,
        "My plan\n\nHour;Discharge (MW);CHARGE (MW)\n3;4;0\n1;0;2,5\n2;0;0\n",
        "Charging power [kW],DischargePower_kW,State of charge\n2500,0,1\n0,0,1\n0,4000,1\n",
        "time,net_mw\n2024-02-01 00:30,-4\n2024-02-01 00:00,2.5\n2024-02-01 00:15,0\n",
        "time,Power\n01/02/2024 23:00,2.5\n02/02/2024 00:00,0\n02/02/2024 01:00,−4\n",
        "step,power\n,kW\n0,2500\n1,0\n2,-4000\n",
        "step,1,2,3\ncharge,2.5,0,0\ndischarge,0,0,4\n",
        "2.5\n0\n-4\n",
        "[2.5, 0, -4]",
    ],
)
def test_ways_to_write_a_schedule(read, text):
    assert read(text) == ([[2.5, 0, 0]], [[0, 0, 4]])


def test_a_fleet(read):
    assert read(FLEET, batteries=2) == ([[1, 0], [2, 1]], [[0, 4], [0, 0]])


def test_the_decimal_setting(read):
    text = "step;power_mw\n1;1.250\n2;0\n"
    with pytest.raises(InputError, match="schedule_decimal"):
        read(text)
    assert read(text, decimal="point")[0] == [[1.25, 0]]


@pytest.mark.parametrize(
    ("text", "batteries", "message"),
    [
        (OURS, 2, "charge_mw_1"),
        (FLEET, 1, "batteries 1, 2, but the study has 1"),
        (FLEET.replace("1,3,0", "1,9,0"), 2, "line 2: the total"),
        (OURS.replace("3,0,4", "3,0,-4"), 1, "line 4: 'discharge_mw' holds '-4'"),
        (OURS.replace("3,0,4", "4,0,4"), 1, "step 3 is missing"),
        (OURS.replace("2,0,0", "2,,0"), 1, "line 3: 'charge_mw' is empty"),
        (OURS.replace("_mw,", "_mwh,"), 1, "not a power"),
        ("step,charge_mw\n1,2\n2,0\n", 1, "give charge_mw and discharge_mw"),
        ("step,price\n1,20\n2,30\n", 1, "give charge_mw and discharge_mw"),
        ("net_mw,power_mw\n1,2\n3,4\n", 1, "both give"),
        ("time,net_mw\n0:00,1\n1:00,1\n1:20,5\n2:00,1\n3:00,1\n", 1, "line 4: .* between two"),
        ("0\n" * 701, 1, "limit is 700"),
    ],
)
def test_refusals(read, text, batteries, message):
    with pytest.raises(InputError, match=message):
        read(text, batteries=batteries)


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(st.lists(st.tuples(st.floats(0, 1e5), st.floats(0, 1e5)), min_size=1, max_size=30))
def test_what_we_write_reads_back_exactly(read, powers):
    rows = [(step, *pair, 50.0, -3.5) for step, pair in enumerate(powers, start=1)]
    text = csv_text(["step", "charge_mw", "discharge_mw", "soe_mwh", "price"], rows)
    assert read(text) == tuple([list(column)] for column in zip(*powers, strict=True))


def test_damaged_files_end_in_a_result_or_one_line(read):
    rng = random.Random(0)
    for _ in range(400):
        text = list(rng.choice([OURS, FLEET]))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(["", "1e308", *'\n,;."-: %09'])
        try:
            charge, discharge = read("".join(text), batteries=rng.choice([1, 2]))
        except InputError as error:
            assert len(str(error).splitlines()) == 1
        else:
            assert all(0 <= mw < float("inf") for row in charge + discharge for mw in row)
