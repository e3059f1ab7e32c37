"""Makes an exchange of the history in ``case.prices``, in which each curve is a straight line.

The price of a MWh is the published one, plus the slope times the MW that the battery buys.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pricemaker.exchange.curves import DayCurves, Exchange, linear_curves, minutes_on
from pricemaker.exchange.rules import AuctionRules
from pricemaker.grid.time_axis import DAY_MINUTES, ShownZone, label
from pricemaker.io.exchanges.collection import Tables, read_tables
from pricemaker.io.exchanges.price_layouts import LAYOUTS, PLAIN, country_of
from pricemaker.io.exchanges.price_table import PriceHints, read_price_table
from pricemaker.io.exchanges.reader import NO_CURRENCY_NOTE, CurveHints, with_own_rules
from pricemaker.io.exchanges.staircases import NO_OFFSET
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.currency import NO_CURRENCY
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.store import Store

_NO_AREA = "spot"


class _Part(NamedTuple):
    """One ``file``'s rows for a day, as in ``read_price_table``. A ``gap`` says what it lacks."""

    file: str
    periods: Array
    values: Array
    gap: str | None


def read_prices(
    given: Any, column: str | None, slope: float | str, hints: CurveHints, cache: Store
) -> Exchange:
    """Read a DataFrame, a file, a folder or an archive. A day that is not whole is left out.

    ``column`` picks the prices. ``slope`` is the rise in the price of a MWh for each MW bought, or
    the title of a column that has it.
    """
    zone = None if hints.is_system else hints.zone
    table = replace(hints.table, timezone=hints.table.timezone or _timezone_of(given))
    own = PriceHints(column, zone, slope if isinstance(slope, str) else None, table)
    read = partial(read_price_table, hints=own)
    tables = read_tables(given, "case.prices", hints.source_of, read, own, cache)
    area = tables.the_one("area", "price areas", "Choose one with case.zone.") or _NO_AREA
    rules = _rules(tables, area, hints)
    parts = {day: _joined(day, own, rules.timezone) for day, own in _by_day(tables).items()}
    gaps = {day: part.gap for day, part in parts.items() if part.gap}
    if not (whole := {day: part for day, part in parts.items() if not part.gap}):
        raise InputError(next(iter(gaps.values()), f"{tables.source} has only blanks for {area}."))
    starts, _, offsets = np.concatenate([part.periods for part in whole.values()]).T
    clock = None
    if rules.timezone is None and NO_OFFSET not in offsets:
        clock = ShownZone.of((starts - offsets).tolist(), offsets.tolist())
    days = {}
    for day, (_, periods, values, _) in whole.items():
        _check_limits(rules, periods[:, 0], values[:, 0])
        slopes = values[:, 1] if isinstance(slope, str) else np.full(len(values), slope)
        curves = linear_curves(values[:, 0], slopes * hints.impact, rules)
        minutes = (periods[:, 0] % DAY_MINUTES).tolist()
        days[day] = DayCurves(day, rules, int(periods[0, 1]), minutes, curves, shown_zone=clock)
    notes = tables.notes + _notes(rules, hints, gaps)
    # A day that the files only begin is one that has not been published yet.
    gaps = {day: why for day, why in gaps.items() if day < max(whole)}
    return Exchange(tables.source, area, days, notes=tuple(notes), gaps=gaps, holds="prices")


def _timezone_of(given: Any) -> str | None:
    """Return the name of the time zone of a DataFrame's index, unless that is UTC or has none."""
    name = str(getattr(getattr(given, "index", None), "tz", None))
    return name if "/" in name and "(" not in name else None


def _rules(tables: Tables, area: str, hints: CurveHints) -> AuctionRules:
    names = {str(one["layout"]) for one in tables.files}
    layout = next((one for one in LAYOUTS if one.name in names), PLAIN)
    currency = tables.the_one("currency", "currencies", "Keep the files of one.") or NO_CURRENCY
    if currency == "USD" and hints.rules.get("currency") in ("AUD", "CAD", "NZD", "SGD"):
        currency = hints.rules["currency"] if layout is PLAIN else currency  # all are written $
    timezone = tables.the_one("timezone", "clocks", "Export all files on one.") or None
    holidays = layout.holidays or (None if layout is PLAIN else country_of(area))
    rules = AuctionRules(layout.name, currency, timezone=timezone, holidays=holidays)
    return with_own_rules(rules, hints.rules, "prices")


def _by_day(tables: Tables) -> dict[date, list[_Part]]:
    found = defaultdict[int, list[_Part]](list)
    for one in tables.files:
        gaps = dict(zip(one["gaps"].tolist(), one["causes"].tolist(), strict=True))
        days = one["periods"][:, 0] // DAY_MINUTES
        for day in {*days.tolist(), *gaps}:
            rows = slice(*days.searchsorted([day, day + 1]))
            own = one["periods"][rows], one["values"][rows]
            found[day].append(_Part(str(one["name"]), *own, gaps.get(day)))
    return {date.fromordinal(day): found[day] for day in sorted(found)}


def _joined(day: date, parts: Sequence[_Part], timezone: str | None) -> _Part:
    """Return a day from the files that have all of it and agree, or else from those with pieces."""
    if whole := [part for part in parts if not part.gap]:
        for other in whole[1:]:
            if not np.array_equal(other.values, whole[0].values):
                raise InputError(
                    f"{quoted(whole[0].file)} and {quoted(other.file)} have different prices for "
                    f"{day}. Keep one of the files."
                )
        return whole[0]
    rows = np.unique(np.vstack([np.hstack([one.periods, one.values]) for one in parts]), axis=0)
    rows = rows[np.argsort(rows[:, 0] - rows[:, 2], kind="stable")]
    periods = rows[:, :3].astype(int)
    (step, *others), minutes = {*periods[:, 1].tolist()} or {60}, periods[:, 0] % DAY_MINUTES
    if parts[1:] and not others and minutes.tolist() == minutes_on(day, step, timezone):
        return _Part(parts[0].file, periods, rows[:, 3:], None)
    return parts[0]


def _check_limits(rules: AuctionRules, starts: Array, prices: Array) -> None:
    for name, sign, side in (("floor", -1, "below"), ("cap", 1, "above")):
        if (limit := getattr(rules, name)) is not None:
            for row in np.flatnonzero(sign * (prices - limit) > 1e-6)[:1]:
                raise InputError(
                    f"The price for {label(int(starts[row]), True)} is {prices[row]:g}, {side} "
                    f"case.price_{name}={limit:g}. Correct that, which is for a MWh, or unset it."
                )


def _notes(rules: AuctionRules, hints: CurveHints, gaps: dict[date, str]) -> list[str]:
    """Return notes on the rules that were inferred or are not known, and on the days left out."""
    inferred = [
        f"case.{key}={value}"
        for key in ("timezone", "holidays")
        if (value := getattr(rules, key)) and key not in hints.rules
    ]
    notes = [f"The prices' layout implies {' and '.join(inferred)}."] * bool(inferred)
    if rules.timezone is None:
        notes.append(
            "The days are those of the prices' own clock, and one that is not yet published has "
            "24 hours. For the market's clock, set case.timezone."
        )
    if gaps:
        cause = next(iter(gaps.values()))
        notes.append(f"These days lack some prices, and are left out: {listed(gaps, 6)}. {cause}")
    return notes + [NO_CURRENCY_NOTE] * (rules.currency == NO_CURRENCY)
