import zipfile
from datetime import datetime

import openpyxl
import pytest

from pricemaker.io.tables.reading import read_table
from pricemaker.io.tables.source import Source
from pricemaker.runtime.errors import InputError

PLAIN = "hour,load\n1,7\n2,9\n3,8\n"
COLUMNS = {"hour": ("1", "2", "3"), "load": ("7", "9", "8")}


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        path = tmp_path / "table.csv"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(Source(path, **hints))
        return {column.title: column.cells for column in table.columns}

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert list(read(PLAIN.replace("load", "Süd").encode(encoding))) == ["hour", "Süd"]


def test_a_named_encoding_is_used(read):
    assert "Юг" in read(PLAIN.replace("load", "Юг").encode("cp1251"), encoding="cp1251")


@pytest.mark.parametrize(
    "text",
    [
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", "   ", ", ")),
        *(PLAIN.replace("\n", end) for end in ("\r", "\r\n", "\n\n", ",\n")),
        "sep=:\n" + PLAIN.replace(",", ":"),
        "Feeder 12; winter, 2024\n\n" + PLAIN,
        "Exported,2024-01-31\nRows,3\n" + PLAIN,
        "# a comment\n" + PLAIN,
        "```csv\n" + PLAIN + "```\n",
        PLAIN + "Total,24\n\nSource: our meter\n,\n",
        "hour,load\n1,7\nhour,load\n2,9\n3,8",
        "hour,load,\n1,7,\n,,checked\n2,9,\n3,8,\n",
        "hour,1,2,3\nload,7,9,8\n",
    ],
)
def test_ordinary_ways_to_save_a_table(read, text):
    assert read(text) == COLUMNS


def test_units_and_groups_join_the_names(read):
    assert list(read("hour,load\n,kW\n1,7\n2,9\n")) == ["hour", "load [kW]"]
    assert list(read(",east,west\nhour,MW,MW\n1,7,6\n2,9,5\n"))[2].startswith("west")


@pytest.mark.parametrize("text", ["7,9,8", "7\t9\t8\n", "7 9 8", "[7, 9,\n 8]", "A title\n7;9;8"])
def test_one_row_is_one_column(read, text):
    assert list(read(text).values()) == [("7", "9", "8")]


def test_a_comma_between_digits(read):
    assert read("0,5\n1\n0,75\n") == {"column 1": ("0,5", "1", "0,75")}
    assert read("1,70\n2,90\n3,80\n")["column 2"] == ("70", "90", "80")
    with pytest.raises(InputError, match="one number or two"):
        read("70,5\n90,5\n")
    assert read("70,5\n90,5\n", decimal="comma") == {"column 1": ("70,5", "90,5")}


@pytest.mark.parametrize("text", ["hour,load\n1,ca. 7\n2,9\n3,8\n", "load\nca. 7\n9\n8\n"])
def test_a_flawed_first_row_is_not_taken_for_the_header(read, text):
    assert read(text)["load"] == ("ca. 7", "9", "8")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (";;\n", "no rows of numbers"),
        ("hour,load\n", "no rows of numbers"),
        ("hour,load\n1,0,7\n2,0,9\n", "line 2: '7' stands past"),
        ('hour,load,note\n1,7,"a\n2,9,b\n3,8,c\n', "line 2: a quote opens"),
        (bytes(range(256)), "neither text nor xlsx"),
        (b"\xd0\xcf\x11\xe0....", "old or encrypted"),
        (b"PK\x03\x04....", "not a readable workbook"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_workbook_dates_and_percent_formats(read):
    rows = [["time", "load"], [datetime(2024, 1, 2, 0, 59, 59), 0.5], [datetime(2024, 1, 2, 2), 1]]
    book = workbook(data=rows)
    book["data"]["B2"].number_format = book["data"]["B3"].number_format = "0%"
    assert read(book) == {"time": ("2024-01-02 01:00", "2024-01-02 02:00"), "load": ("50%", "100%")}


def test_the_sheet_must_be_clear(read):
    book = workbook(notes=[["read me"]], winter=[["load"], [1], [2]], summer=[["load"], [3], [4]])
    with pytest.raises(InputError, match=r"one of 'winter', 'summer'"):
        read(book)
    assert read(book, sheet="Summer") == {"load": ("3", "4")}


def test_size_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr("pricemaker.io.tables.source.MAX_TABLE_BYTES", 1000)
    monkeypatch.setattr("pricemaker.io.tables.workbook.MAX_TABLE_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "packed", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 5000)
    for content in ("1\n" * 501, (tmp_path / "packed").read_bytes()):
        with pytest.raises(InputError, match="more than the limit"):
            read(content)
