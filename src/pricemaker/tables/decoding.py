"""Bytes to text."""

import re

from pricemaker.tables.source import Source, quoted

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")


def decode(data: bytes, source: Source) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its code page had to be assumed.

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
    for encoding in _UNICODE:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    head = data[:1000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
