"""The ``backtest`` group: which days are bid in turn."""

from datetime import date, timedelta
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from pricemaker.errors import InputError
from pricemaker.limits import MAX_BACKTEST_DAYS
from pricemaker.settings import Checked


class BacktestSettings(Checked):
    """A *spell* is so many ``days`` in a row, from one of the ``starts``.

    Each bid is planned ``look_ahead_hours`` past its day's end, but not past that of its spell.
    """

    section = "backtest"
    days: Annotated[int, Field(ge=1, le=MAX_BACKTEST_DAYS)] | None = None
    starts: tuple[str, ...] = ()
    look_ahead_hours: Annotated[int, Field(ge=0, le=144)] = 0

    @field_validator("starts", mode="before")
    @classmethod
    def _as_sorted_text(cls, value: Any) -> Any:
        given = value if isinstance(value, list | tuple) else [value]
        return sorted(day_of(day, "backtest.starts").isoformat() for day in given)

    @model_validator(mode="after")
    def _check_spells(self) -> Self:
        if self.starts and self.days is None:
            raise InputError("backtest.starts needs the length of a spell. Set backtest.days.")
        if self.look_ahead_hours and self.days is None:
            raise InputError("backtest.look_ahead_hours needs a backtest. Set backtest.days.")
        if len(self.starts) * (self.days or 0) > MAX_BACKTEST_DAYS:
            raise InputError(f"A backtest has at most {MAX_BACKTEST_DAYS} days. Shorten it.")
        for first, second in pairwise(map(date.fromisoformat, self.starts)):
            if (second - first).days < (self.days or 0):
                raise InputError(
                    f"The spells from {first} and {second} overlap. "
                    "Lower backtest.days, or move one of backtest.starts."
                )
        return self

    def spells(self, day: str | None) -> list[list[date]]:
        """``day`` is the start if there is no other."""
        if not (self.starts or day):
            raise InputError("A backtest needs its first day. Set case.day.")
        firsts = (day_of(first, "case.day") for first in self.starts or [day])
        return [[first + timedelta(n) for n in range(self.days or 0)] for first in firsts]


def day_of(value: Any, key: str) -> date:
    text = value.strftime("%Y-%m-%d") if hasattr(value, "strftime") else str(value)
    try:
        if (day := date.fromisoformat(text)).year < 9000:  # leaves room to count on
            return day
    except ValueError:
        pass
    raise InputError(f"{key} holds {text!r:.40}, which is not a day. Write it as 2024-01-31.")
