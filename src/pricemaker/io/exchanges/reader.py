"""Reads all curves under ``case.curves``, each file once into the cache, and picks a price area."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.exchange.curves import DayCurves, Exchange, ResidualSupply
from pricemaker.exchange.rules import AuctionRules
from pricemaker.grid.time_axis import DAY_MINUTES, ShownZone, label, minutes_of
from pricemaker.io.exchanges.collection import cached_files
from pricemaker.io.exchanges.files import contents_of
from pricemaker.io.exchanges.format import CurveFormat
from pricemaker.io.exchanges.jepx import JepxFormat
from pricemaker.io.exchanges.omie import OmieFormat
from pricemaker.io.exchanges.plain import PlainFormat, TableHints
from pricemaker.io.exchanges.staircases import NO_OFFSET, SYSTEM
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.reading import as_file
from pricemaker.io.tables.source import Source
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.currency import NO_CURRENCY
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.store import Bundle, Store

FORMATS: list[CurveFormat] = [JepxFormat(), OmieFormat(), PlainFormat()]
"""A file is read by the first of these that knows it."""

NO_CURRENCY_NOTE = "The price's title names no currency, so ¤ is printed. Set case.currency."
_LAYOUTS = (
    "Curves need JEPX's or OMIE's files as published, or a table with a time and either side, "
    "price and quantity_mw, or price, sell_mw and buy_mw. For prices alone, set case.prices."
)


@dataclass(frozen=True)
class CurveHints:
    """The settings by which curves are read.

    ``source_of`` adds the user's hints on the format to a path. ``rules`` are the fields of
    ``AuctionRules`` that the user has set, and ``impact`` scales the price impact. ``table`` is for
    plain tables.
    """

    source_of: Callable[[Path], Source]
    zone: str
    rules: dict[str, Any]
    impact: float = 1.0
    table: TableHints = field(default_factory=TableHints)

    @property
    def is_system(self) -> bool:
        return self.zone.lower() == "system"


def read_exchange(path: Path, hints: CurveHints, cache: Store) -> Exchange:
    """Read a file, a folder or an archive. Files that hold no curves are left out, with a note."""
    formats = [(type(one).__qualname__, one.version) for one in FORMATS]
    hinted = formats, replace(hints.source_of(Path()), keys={}), hints.table, hints.is_system
    bundles = cached_files(
        path, "case.curves", lambda file: _parsed(contents_of(file), hints), hinted, cache
    )
    return _assembled(str(path), bundles, hints)


def exchange_from(frame: Any, name: str, hints: CurveHints) -> Exchange:
    """Read the curves in a DataFrame, as its CSV file would be read. Messages call it ``name``."""
    source, data = as_file(frame, hints.source_of(Path(name)))
    own = replace(hints, source_of=lambda _: source)
    return _assembled(name, [_parsed([(Path(name), data)], own)], hints)


def _parsed(contents: Iterable[tuple[Path, bytes]], hints: CurveHints) -> Bundle:
    """Return the joined arrays of some files. ``skipped`` and ``why`` tell of the other files."""
    parts: dict[str, list[Any]] = defaultdict(list)
    for path, data in contents:
        found = _read_file(hints.source_of(path), data, hints.table)
        if isinstance(found, str):
            found = {"skipped": np.array([path.name]), "why": np.array([found])}
        elif "points" in found:
            parts["notes"].append(found.pop("notes", np.array([], dtype=str)))
            found["name"] = np.full(len(found["size"]), path.name)
            if hints.is_system and (kept := _for_the_system(found)).any():
                points = found.pop("points")[:, kept.repeat(found["size"])]
                found = {name: own[kept] for name, own in found.items()} | {"points": points}
        for name, values in found.items():
            parts[name].append(values)
    return {name: np.concatenate(values, axis=-1) for name, values in parts.items()}


def _for_the_system(found: Bundle) -> Array:
    """Return a mask of the system's curves, and of the areas' in periods for which it has none."""
    periods, is_system = found["day"] * DAY_MINUTES + found["period"], found["group"] == SYSTEM
    return np.asarray(is_system | ~np.isin(periods, periods[is_system]))


def _read_file(source: Source, data: bytes, hints: TableHints) -> Bundle | str:
    """Return one file's arrays, or if it is no file of curves, the reason for that."""
    for layout in FORMATS:
        source = replace(source, encoding=source.encoding or layout.encoding(data))
    try:
        table = LongTable(source, data)
    except InputError as error:
        reason = str(error).removeprefix(str(source.path))
    else:
        for layout in FORMATS:
            if found := layout.read(table, hints):
                return found
        titles = listed(quoted(column.title) for column in table.head.columns)
        reason = f": has the columns {titles}. {_LAYOUTS}"
    if any(source.path.name.lower().startswith(layout.file_names) for layout in FORMATS):
        raise InputError(f"{source.path}{reason}")
    return reason


@dataclass(frozen=True)
class _Published:
    """One curve as it was read, with its period's start, length and UTC offset, and its file."""

    curve: ResidualSupply
    minute: int
    step: int
    offset: int
    file: str


_Day = dict[int, dict[str, _Published]]  # by period and group
_Groups = dict[int, dict[str, str]]  # the areas of each, by period and group


def _assembled(source: str, bundles: Sequence[Bundle], hints: CurveHints) -> Exchange:
    def joined(*names: str) -> list[tuple[Any, ...]]:
        own = (bundle for bundle in bundles if names[0] in bundle)
        return [row for one in own for row in zip(*(one[n].tolist() for n in names), strict=True)]

    skipped = joined("skipped", "why")
    if not (kinds := sorted(set(joined("exchange", "currency")))):
        if len(skipped) == 1 and source.endswith(skipped[0][0]):
            raise InputError(f"{source}{skipped[0][1]}")
        raise InputError(f"{source} holds no curves. {_LAYOUTS}")
    if len(kinds) > 1:
        both = " and of ".join(f"{name} in {currency}" for name, currency in kinds[:2])
        raise InputError(f"{source} holds curves of {both}. Keep those of one exchange.")
    files = [file for (file,) in set(joined("name"))]
    ((name, currency),) = kinds
    layout = next(one for one in FORMATS if one.rules.name == name)
    latest = set({layout.unversioned(file): file for file in sorted(files)}.values())
    by_day = _by_day(bundles, latest)
    zone, clock = _zone(source, layout, hints, by_day), _shown_zone(by_day)
    groups: dict[int, _Groups] = defaultdict(lambda: defaultdict(dict))  # by day
    for day, period, group, areas in joined(*(f"split_{n}" for n in _SPLIT)):
        groups[day][period][group] = areas
    days, gaps = {}, {}
    for ordinal, periods in sorted(by_day.items()):
        day = date.fromordinal(ordinal)
        present = {period: own.keys() for period, own in periods.items()}
        if why := layout.why_unusable(source, day, present, groups.get(ordinal), zone):
            gaps[day] = why
            continue
        own = layout.groups(present, groups.get(ordinal, {}), zone)
        rules = with_own_rules(layout.rules_on(day, zone, currency), hints.rules, "curves")
        days[day] = replace(_day(layout, day, rules, periods, own, zone, hints), shown_zone=clock)
    if not days:
        raise InputError(gaps[day])
    notes = list(dict.fromkeys(note for (note,) in joined("notes")))
    for which, left_out in (
        ("hold no curves", [file for file, _ in skipped]),
        ("have a later version", sorted(set(files) - latest)),
    ):
        names = listed(map(quoted, left_out), 6)
        notes += [f"These files {which}, and are left out: {names}."] * bool(left_out)
    if gaps and zone != SYSTEM:
        notes.append(f"These days lack their splitting areas, and are left out: {listed(gaps, 6)}.")
    if days[max(days)].rules.currency == NO_CURRENCY:
        notes.append(NO_CURRENCY_NOTE)
    return Exchange(source, zone or "system", days, notes=tuple(notes), gaps=gaps)


_SPLIT = "day", "period", "group", "areas"
_FACTS = "minute", "step", "offset", "name"


def _shown_zone(by_day: dict[int, _Day]) -> ShownZone | None:
    """Return the time zone that the curves' UTC offsets show, unless some have none."""
    starts = [
        (day * DAY_MINUTES + one.minute - one.offset, one.offset)
        for day, periods in by_day.items()
        for own in periods.values()
        for one in own.values()
    ]
    instants, offsets = zip(*starts, strict=True)
    return None if NO_OFFSET in offsets else ShownZone.of(instants, offsets)


def _by_day(bundles: Sequence[Bundle], files: set[str]) -> dict[int, _Day]:
    """Sort all curves by day, period and group. One may come twice if it is the same both times."""
    found: dict[int, _Day] = defaultdict(lambda: defaultdict(dict))
    for bundle in (bundle for bundle in bundles if "points" in bundle):
        (power, price), ends = bundle["points"], bundle["size"].cumsum().tolist()
        columns = (bundle[n].tolist() for n in ("day", "period", "group", *_FACTS))
        for start, end, day, period, group, *facts in zip([0, *ends], ends, *columns, strict=False):
            new = _Published(ResidualSupply(power[start:end], price[start:end]), *facts)
            if new.file not in files:
                continue
            old = found[day][period].setdefault(group, new)
            if old is not new and not (
                np.array_equal(old.curve.power_mw, new.curve.power_mw)
                and np.array_equal(old.curve.price, new.curve.price)
            ):
                raise InputError(
                    f"{quoted(old.file)} and {quoted(new.file)} have different curves for period "
                    f"{period + 1} of {date.fromordinal(day)}. Keep one of the files."
                )
    return found


def _zone(source: str, layout: CurveFormat, hints: CurveHints, by_day: dict[int, _Day]) -> str:
    """Return the exchange's own name for ``case.zone``, which is ``SYSTEM`` for the whole of it."""
    present = {group for day in by_day.values() for period in day.values() for group in period}
    if hints.is_system and (SYSTEM in present or len(present) == 1):
        return min(present)
    names = layout.zones or {group: group for group in sorted(present - {SYSTEM})}
    for name, other in names.items():
        if hints.zone.casefold() in (name.casefold(), other.casefold()):
            return name
    choices = listed(["system"] * (SYSTEM in present) + list(names))
    raise InputError(f"{source} has no area {quoted(hints.zone)}. Set case.zone to: {choices}.")


def with_own_rules(rules: AuctionRules, own: Mapping[str, Any], what: str) -> AuctionRules:
    """Return the rules that the files of ``what`` show, with the fields that the user has set."""
    if rules.currency not in (NO_CURRENCY, own.get("currency", rules.currency)):
        raise InputError(
            f"The {what} are in {rules.currency}, and are not converted. Unset case.currency."
        )
    rules = replace(rules, **own)
    if rules.floor is not None and rules.cap is not None and rules.floor >= rules.cap:
        raise InputError(
            f"The price floor of {rules.floor:g} is not below the cap of {rules.cap:g}. "
            "Correct case.price_floor or case.price_cap; both are for a MWh."
        )
    return rules


def _day(
    layout: CurveFormat,
    day: date,
    rules: AuctionRules,
    periods: _Day,
    groups: Mapping[int, str],
    zone: str,
    hints: CurveHints,
) -> DayCurves:
    """Pick the area's curve in each period, where ``groups`` names it, or else the system's."""
    chosen, borrowed, first = [], [], min(periods)
    for period in range(first, max(periods) + 1):
        own = periods.get(period, {})
        if not (found := own.get(groups.get(period, SYSTEM))):
            raise InputError(
                f"There is no curve of {zone or 'the system'} for period {period + 1} of {day}. "
                "Add the file that has it, or download that day again."
            )
        # An area with no curve of its own has the system's price only if the market is not split.
        if zone != SYSTEM and found is own.get(SYSTEM) and layout.borrows(own):
            borrowed.append(period - first)
        chosen.append(found)
    rules = _holding(rules, chosen, day, hints)
    curves = [_limited(one.curve, rules, hints.impact) for one in chosen]
    return DayCurves(day, rules, chosen[0].step, [one.minute for one in chosen], curves, borrowed)


def _holding(
    rules: AuctionRules, curves: Sequence[_Published], day: date, hints: CurveHints
) -> AuctionRules:
    """Return rules whose floor and cap hold the day's published prices, or raise ``InputError``.

    A limit that we only believe the exchange to have gives way to its orders. The user's own raises
    if an auction cleared beyond it.
    """
    for name, sign, end in (("floor", -1, 0), ("cap", 1, -1)):
        if (limit := getattr(rules, name)) is None:
            continue
        beyond = [one for one in curves if sign * (one.curve.price[end] - limit) > 1e-6]
        if beyond and name not in hints.rules:
            widest: Any = sign * max(sign * float(one.curve.price[end]) for one in beyond)
            rules = replace(rules, **{name: widest})
            continue
        for one in beyond:
            if sign * ((price := float(one.curve.nearest(np.zeros(())))) - limit) > 1e-6:
                raise InputError(
                    f"The auction for {label(minutes_of(day) + one.minute, True)} cleared at "
                    f"{price:g}, {'above' if sign > 0 else 'below'} case.price_{name}={limit:g}. "
                    "Correct that, which is for a MWh, or unset it."
                )
    return rules


def _limited(curve: ResidualSupply, rules: AuctionRules, impact: float) -> ResidualSupply:
    """Keep a curve's prices within the floor and the cap, and scale its price impact."""
    if rules.floor is not None:
        curve.price[: curve.price.searchsorted(rules.floor)] = rules.floor
    if rules.cap is not None:
        curve.price[curve.price.searchsorted(rules.cap) :] = rules.cap
    return curve if impact == 1 else curve.flattened(impact)
