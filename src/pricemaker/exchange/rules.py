"""An exchange's rules for its day-ahead auction, and its calendar."""

from collections.abc import Container
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from typing import Literal

from pricemaker.runtime.errors import InputError, quoted


@dataclass(frozen=True)
class AuctionRules:
    """The currency, as an ISO 4217 code, and the limits on an order's price for a MWh.

    ``floor`` and ``cap`` are None if they are not known. ``timezone`` is that of the delivery days,
    and ``holidays`` is the ISO 3166 code of the country whose public holidays count. Orders are
    priced for the ``energy_unit``, which stays out of the repr, as stored checksums use that.
    """

    name: str
    currency: str
    floor: float | None = None
    cap: float | None = None
    price_tick: float = 0.01
    timezone: str | None = None
    holidays: str | None = None
    energy_unit: Literal["mwh", "kwh"] = field(default="mwh", repr=False)

    def is_working_day(self, day: date) -> bool:
        """Whether it is no weekend or holiday. Japan also rests from 29 December to 3 January."""
        in_japan = (self.holidays or "").upper().startswith("JP")
        if in_japan and not (1, 3) < (day.month, day.day) < (12, 29):
            return False
        return day.weekday() < 5 and day not in public_holidays(self.holidays)


JEPX = AuctionRules("JEPX", "JPY", 10.0, 999_990.0, 10.0, "Asia/Tokyo", "JP", "kwh")
OMIE = AuctionRules("OMIE", "EUR", -600.0, 4000.0, 0.01, "Europe/Madrid", "ES")
# The day before which OMIE had another floor and cap in €/MWh, the earliest first.
OMIE_EARLIER_LIMITS = (
    (date(2021, 7, 7), 0.0, 180.3),
    (date(2022, 5, 11), -500.0, 3000.0),
    (date(2026, 5, 29), -500.0, 4000.0),
)


@cache
def public_holidays(code: str | None) -> Container[date]:
    """Return the public holidays of a country such as ``DE``, or of a region such as ``DE-BY``."""
    if code is None:
        return ()
    import holidays

    country, _, region = code.upper().partition("-")
    try:
        return holidays.country_holidays(country, subdiv=region or None)
    except NotImplementedError:
        raise InputError(
            f"case.holidays is {quoted(code)}, for which no calendar is known. "
            "Give an ISO 3166 code, such as DE or DE-BY."
        ) from None
