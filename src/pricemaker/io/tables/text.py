"""Decodes a text file and splits it into rows of cells, inferring the encoding and separator."""

import csv
import re

from pricemaker.io.tables.cells import Row, tidy
from pricemaker.io.tables.numbers import is_number
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.stamps import parse_stamp
from pricemaker.runtime.errors import quoted

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")


def decode(data: bytes, source: Source) -> tuple[str, tuple[str, ...]]:
    """Return the file's text, and a note if its code page had to be assumed.

    Code pages agree on digits and separators, so a wrong one can garble names but not values.
    """
    encoding = source.encoding or _marked_encoding(data)
    advice = source.remedy("encoding", "the file's encoding", "save the file as UTF-8")
    notes: tuple[str, ...] = ()
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise source.error(f"{quoted(encoding)} is no known encoding; {advice}.") from error
    except ValueError as error:
        if encoding:
            raise source.error(f"is not valid {encoding} text; {advice}.") from error
        text = data.decode("cp1252", errors="replace")
        notes = (f"The file is read as Windows-1252; if names look wrong, {advice}.",)
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise source.error(f"is neither text nor xlsx; save it as CSV or xlsx, or {advice}.")
    return text.lstrip("\ufeff"), notes


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte order mark or UTF-16's zero bytes reveal, or None."""
    for encoding in _UNICODE:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    head = data[:1000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


_SAMPLE_LINES = 300
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.I)
_DECORATION = re.compile(r"\s*(```.*|# +[^,;\s].*|[|: ]*-{3,}[-|: ]*)")  # fence, comment, rule
_ONE_COLUMN = "\x1f"  # decoded text never holds it


def split_rows(text: str, source: Source) -> tuple[list[Row], str]:
    """Split text into cells, and return the rows that are not empty and the separator."""
    lines = re.split(r"\r\n|\r|\n", text)
    source.check_rows(sum(bool(line.strip(",; \t")) for line in lines))
    lines = ["" if _DECORATION.fullmatch(line[:1000]) else line for line in lines]
    filled = [i for i, line in enumerate(lines) if line.strip()]
    if not filled:
        raise source.error("is empty; export it again.")
    first, last = filled[0], filled[-1]
    if re.match(r"\s*\[\s*([-+.\d]|$)", lines[first]) and lines[last].rstrip().endswith("]"):
        listing = " ".join(lines).strip()[1:-1]
        return [Row(first + 1, tuple(tidy(cell) for cell in listing.split(",")))], ","
    if declared := _DECLARED.fullmatch(lines[first]):
        separator, lines[first] = declared[1], ""
    else:
        separator = _find_separator([lines[i] for i in filled[:_SAMPLE_LINES]], source)
    return _split(lines, separator, source), separator


def comments_in(text: str) -> list[str]:
    """The ``#`` comments at the head of the text, which ``split_rows`` passes over."""
    return [tidy(line) for line in re.findall(r"(?m)^[ \t]*# +([^\r\n]*)", text[:20_000])]


def _split(lines: list[str], separator: str, source: Source) -> list[Row]:
    if separator == " ":
        lines = [tidy(line) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for record in reader:
            if any(cell.count("\n") > 2 or re.search(r"\n[-\d]", cell) for cell in record):
                raise source.error("a quote opens here and runs over later rows; close it.", line)
            cells = tuple(tidy(cell) for cell in record)
            if any(cells):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise source.error(f"is not valid CSV ({error}); check its quotes.", line) from error
    return rows


def _find_separator(lines: list[str], source: Source) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    numeric = [i for i, line in enumerate(bare) if re.search(r"\d", line)] or [0]
    body = numeric[len(numeric) // 2 :]  # titles and headers stand above these
    for separator in "\t;|":
        if 2 * sum(separator in bare[i] for i in body) > len(body):
            return separator
    whole = [i for i in numeric if is_number(tidy(lines[i]))]
    if 2 * len(whole) > len(numeric):
        heading = bare[whole[0] - 1] if whole[0] else None
        return _inside_numbers([tidy(lines[i]) for i in whole], heading, source)
    if 2 * sum(_is_spaced(lines[i]) for i in body) > len(body):
        return " "
    if 2 * sum("," in bare[i] for i in body) >= len(body):
        return ","
    return " " if 2 * sum(" " in bare[i].strip() for i in body) > len(body) else _ONE_COLUMN


def _is_spaced(line: str) -> bool:
    """Return whether the line is several numbers or times with blanks between them."""
    tokens = tidy(line).split()
    return len(tokens) > 1 and all(
        (is_number(token) or parse_stamp(token)) and token.strip(",") == token for token in tokens
    )


def _inside_numbers(lines: list[str], heading: str | None, source: Source) -> str:
    """Return the separator for lines like ``1,67`` or ``1 670``, which hold one number or two."""
    with_comma = [line for line in lines if "," in line]
    if with_comma and heading is not None and "," in heading and source.decimal_mark != ",":
        return ","
    for separator in " " if source.decimal_mark == "," else ", ":
        leads = sorted(line.partition(separator)[0] for line in lines if separator in line)
        counts = (sorted(str(k + base) for k in range(len(lines))) for base in (0, 1))
        if len(lines) > 2 and leads in counts:
            return separator
    doubtful = [line for line in with_comma if not line.startswith(("0,", "1,"))]
    if doubtful and heading is None and source.decimal_mark != ",":
        if source.decimal_mark == ".":
            return _ONE_COLUMN if all(is_number(line, ".") for line in lines) else ","
        advice = source.remedy("decimal", "comma or point", "add a header")
        raise source.error(f"{quoted(doubtful[0])} may be one number or two; {advice}.")
    return _ONE_COLUMN
