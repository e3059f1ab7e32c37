"""What the exports of prices from SMARD, ENTSO-E, Nord Pool, AEMO and CAISO leave unsaid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pricemaker.io.tables.cells import Column, Table

_CENTRAL_EUROPE = "Europe/Berlin"
_CLOCKS = {"CET": _CENTRAL_EUROPE, "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}
_CLOCK = re.compile(rf"(?<![A-Z])({'|'.join(_CLOCKS)})(?![A-Z])")


@dataclass(frozen=True)
class PriceLayout:
    """One publisher's files. All patterns are regular expressions.

    Each of the ``marks`` is in some title. ``columns`` matches the start of the titles that are
    used, and ``rows`` maps a title to the cells of the rows that are. With ``is_ending``, each time
    marks the end of its period. ``holidays`` is the calendar's code, if the price area has none.
    """

    name: str
    marks: Sequence[str]
    columns: str = ""
    rows: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    currency: str | None = None
    date_order: str | None = None
    is_ending: bool = False
    holidays: str | None = None

    def timezone_of(self, timed: Sequence[Column]) -> str | None:
        """Return the time zone that a title such as "MTU (EET/EEST)" names, or else the usual."""
        named = (_CLOCK.search(column.name.upper()) for column in timed)
        return next((_CLOCKS[match[1]] for match in named if match), self.timezone)


PLAIN = PriceLayout("exchange", ())
LAYOUTS = (
    PriceLayout(
        "SMARD",
        [r"\] (Originalaufl|Berechnete Aufl|(Original|Calculated) resol)|^Deutschland/Lux.*\["],
        columns="(?!.*(Anrainer|neighbour))",  # their mean is no price that anyone is paid
        timezone=_CENTRAL_EUROPE,
    ),
    PriceLayout(
        "ENTSO-E",
        [r"^MTU \("],
        columns="(?!Intraday)",
        rows={"Sequence": "(?!.*[2-9])"},  # the first is the coupled auction
        timezone=_CENTRAL_EUROPE,
        date_order="dmy",
    ),
    PriceLayout(
        "Nord Pool", [r"^Delivery Start \(CET\)|^SYS$"], timezone=_CENTRAL_EUROPE, date_order="dmy"
    ),
    PriceLayout(
        "AEMO",
        ["^SETTLEMENTDATE$", "^RRP$"],
        rows={"PERIODTYPE": "(?!FORECAST)", "INTERVENTION": "0"},
        timezone="Australia/Brisbane",  # the market's clock, which has no summer time
        currency="AUD",
        date_order="dmy",
        is_ending=True,
        holidays="AU",
    ),
    PriceLayout(
        "CAISO",
        ["^INTERVALSTARTTIME_GMT$"],
        columns="(INTERVALSTARTTIME_GMT|NODE|MARKET_RUN_ID|MW|VALUE|PRC|LMP_PRC)$|.*slope",
        rows={"LMP_TYPE": "LMP$"},  # the others are its parts
        timezone="America/Los_Angeles",
        currency="USD",
        holidays="US-CA",
    ),
)
_COUNTRIES = {
    "AT": "österreich|austria",
    "BE": "belgi",
    "CH": "schweiz|switzerland",
    "CZ": "tschechien|czech",
    "DE": "deutschland|ger",
    "DK": "dänemark|denmark",
    "FR": "frankreich|france",
    "HU": "ungarn|hungary",
    "IT": "itali|northern italy",
    "NL": "niederlande|netherlands",
    "NO": "norw",
    "PL": "pol",
    "SE": "schweden|sweden",
    "SI": "slo[vw]eni",
    **dict.fromkeys(("BG", "EE", "ES", "FI", "GB", "GR", "HR", "LT", "LV", "PT", "RO", "SK"), "$"),
}


def layout_of(head: Table) -> PriceLayout:
    """Return the layout that a table's titles show, which is ``PLAIN`` if they show none."""
    titles = "\n".join(column.name for column in head.columns)
    fitting = (one for one in LAYOUTS if all(re.search(m, titles, re.I | re.M) for m in one.marks))
    return next(fitting, PLAIN)


def country_of(area: str) -> str | None:
    """Return the ISO 3166 code of a European price area's country, or None.

    >>> [country_of(area) for area in ("Deutschland/Luxemburg", "SE3", "IT-North", "System")]
    ['DE', 'SE', 'IT', None]
    """
    patterns = ((code, rf"{code}(?![a-z])|{names}") for code, names in _COUNTRIES.items())
    return next((code for code, own in patterns if area and re.match(own, area, re.I)), None)
