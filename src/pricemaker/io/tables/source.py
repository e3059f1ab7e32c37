"""``Source``: a file to be read, the user's hints on its format, and its error messages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_SEGMENTS, MAX_TABLE_BYTES


@dataclass(frozen=True)
class Source:
    """A table's file, with the user's hints on its decimal mark, dates, encoding and sheet.

    ``keys`` maps each hint that the user can give to the name of its setting.

    A file with more than ``most_rows`` rows is refused before its cells are read.
    """

    path: Path
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    keys: Mapping[str, str] = field(default_factory=dict)
    most_rows: int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma", ".", ","):
            raise self.error(f"{self.key('decimal')} is {self.decimal!r}; use point or comma.")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            key = self.key("date_order")
            raise self.error(f"{key} is {self.date_order!r}; use dmy, mdy or ymd.")

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)

    def key(self, hint: str) -> str:
        """Return the name of the setting that gives this hint, for messages."""
        return self.keys.get(hint, hint)

    def remedy(self, hint: str, choices: str, otherwise: str) -> str:
        """Return advice to set the hint to ``choices``, or ``otherwise`` if it has no setting."""
        return f"set {self.keys[hint]} to {choices}" if hint in self.keys else otherwise

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return an ``InputError`` on one line, which starts with the path and any line number."""
        where = self.path if line is None else f"{self.path}, line {line}"
        return InputError(" ".join(f"{where}: {message}".splitlines()))

    def read_bytes(self) -> bytes:
        try:
            with self.path.expanduser().open("rb") as file:
                data = file.read(MAX_TABLE_BYTES + 1)
        except (OSError, ValueError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise self.error(f"cannot be opened ({reason}); check the path.") from error
        if len(data) > MAX_TABLE_BYTES:
            raise self.oversize()
        return data

    def check_rows(self, count: int) -> None:
        if self.most_rows is not None and count > self.most_rows:
            raise self.error(
                f"has more than {self.most_rows:,} rows, far more than a bid for this horizon can "
                f"have; give one row a step, or at most {MAX_SEGMENTS} segments a side and step."
            )

    def oversize(self) -> InputError:
        limit = f"the limit of {MAX_TABLE_BYTES / 1e6:g} MB"
        return self.error(f"holds more than {limit}; keep only the days and columns you need.")
