import csv
import io
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker.io.tables.cells import Column, StoredNumber, Table
from pricemaker.io.tables.numbers import read_numbers
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.stamps import parse_stamp
from pricemaker.io.tables.writing import csv_text
from pricemaker.runtime.errors import InputError

seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def numbers(*cells, decimal=None):
    column = Column("load", 1, cells, tuple(range(2, len(cells) + 2)))
    source = Source(Path("load.csv"), decimal, keys={"decimal": "case.decimal"})
    return read_numbers(Table(source, (column,), ";"), column, range(len(cells))).tolist()


@seeded
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ","), ("", ".")]),
)
def test_any_convention_gives_the_same_numbers(cents, marks):
    convention = str.maketrans(dict(zip(",.", marks, strict=True)))
    cells = [f"{cent / 100:,.2f}".translate(convention) for cent in cents]
    assert numbers(*cells) == [cent / 100 for cent in cents]


def test_a_doubtful_mark_is_settled_by_the_column_or_the_user():
    with pytest.raises(InputError, match=r"line 3: '1\.234' is .* set case\.decimal"):
        numbers("999", "1.234")
    assert numbers("1.234", "0,5") == [1234, 0.5]
    assert numbers("1.234", "0.125") == [1.234, 0.125]
    assert numbers("1.234", decimal="comma") == [1234]
    assert numbers(StoredNumber("1.234"), decimal="comma") == [1.234]


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "1e999", "#N/A", "1_0", "1,5", "2 or 3"])
def test_what_is_no_number_names_its_line(cell):
    with pytest.raises(InputError, match="line 3"):
        numbers("0.5", cell)


@pytest.mark.parametrize(
    ("cell", "minute", "offset", "span"),
    [
        ("12:00 AM", 0, None, None),
        ("1 pm", 780, None, None),
        ("24:00", 1440, None, None),
        ("01:00-02:00", 60, None, 60),
        ("2024-01-31T01:00-02:00", 60, -120, None),
        ("2024-01-31 01:00 - 02:00", 60, None, 60),
        ("2024-01-31T01:00:00.000Z", 60, 0, None),
        ("31.01.2024 23:45 - 01.02.2024 00:00 (CET)", 1425, None, 15),
        ("Wed, 31 Jan 2024 06:30 EST", 390, -300, None),
    ],
)
def test_times(cell, minute, offset, span):
    stamp = parse_stamp(cell)
    assert (stamp.minute, stamp.offset_minutes, stamp.span_minutes) == (minute, offset, span)


@pytest.mark.parametrize("cell", ["1.234.567", "2024", "12,5", "March", "10:75", "1-2"])
def test_what_is_no_time(cell):
    assert parse_stamp(cell) is None


def test_formulas_stay_text_and_numbers_stay_numbers():
    text = csv_text(["=A1"], [[-1.5], ["-2e-3"], ["-A1"], [" @x"], ["a;=b"]])
    assert text.splitlines() == ["'=A1", "-1.5", "-2e-3", "'-A1", "' @x", "a;'=b"]


@seeded
@given(st.lists(st.text('=+-@\t\r\n ,;"a'), min_size=2, max_size=4))
def test_no_written_cell_starts_a_formula(cells):
    (row,) = csv.reader(io.StringIO(csv_text(cells, []), newline=""))
    assert [cell.replace("'", "") for cell in row] == cells
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in row)
