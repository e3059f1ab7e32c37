"""Reads all curves under ``case.curves``, each file once into the cache, and picks a price area."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.exchange.curves import DayCurves, Exchange, ResidualSupply
from pricemaker.exchange.rules import JEPX, OMIE, OMIE_EARLIER_LIMITS, AuctionRules
from pricemaker.io.exchanges.files import contents_of, files_under
from pricemaker.io.exchanges.jepx import AREAS, DAY_TITLE, read_jepx
from pricemaker.io.exchanges.omie import ZONES, read_omie
from pricemaker.io.exchanges.plain import read_plain
from pricemaker.io.exchanges.staircases import SYSTEM
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.reading import as_file
from pricemaker.io.tables.source import Source
from pricemaker.runtime.currency import NO_CURRENCY
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.local_pool import available_cores
from pricemaker.runtime.store import Bundle, Store, code_digest, digest

_PUBLISHED_NAMES = "spot_bid_curves", "spot_splitting_areas", "curva_pbc"
_MOST_THREADS = 4
_LAYOUTS = (
    "Curves need JEPX's or OMIE's files as published, or a table with a time and either side, "
    "price and quantity_mw, or price, sell_mw and buy_mw."
)


@dataclass(frozen=True)
class CurveHints:
    """The settings by which curves are read.

    ``source_of`` adds the user's hints on the format to a path. ``rules`` are the fields of
    ``AuctionRules`` that the user has set, and ``impact`` scales the price impact.
    """

    source_of: Callable[[Path], Source]
    zone: str
    rules: dict[str, Any]
    impact: float = 1.0

    @property
    def is_system(self) -> bool:
        return self.zone.lower() == "system"


def read_exchange(path: Path, hints: CurveHints, cache: Store) -> Exchange:
    """Read a file, a folder or an archive. Files that hold no curves are left out, with a note."""
    files = files_under(path)
    hinted = replace(hints.source_of(Path()), keys={}), hints.rules.get("timezone"), hints.is_system

    def read(file: Path) -> Bundle:
        with file.open("rb") as stream:
            content = hashlib.file_digest(stream, "sha256").hexdigest()
        key = digest(code_digest("io", "exchange", "grid"), hinted, content, file.name)
        return (cache / "exchange").load_or_compute(key, lambda: _parsed(contents_of(file), hints))

    # Unpacking, hashing and pandas all let other threads run.
    with ThreadPoolExecutor(min(available_cores(), _MOST_THREADS)) as threads:
        try:
            return _assembled(str(path), list(threads.map(read, files)), hints)
        finally:
            threads.shutdown(cancel_futures=True)


def exchange_from(frame: Any, name: str, hints: CurveHints) -> Exchange:
    """Read the curves in a DataFrame, as its CSV file would be read. Messages call it ``name``."""
    source, data = as_file(frame, hints.source_of(Path(name)))
    own = replace(hints, source_of=lambda _: source)
    return _assembled(name, [_parsed([(Path(name), data)], own)], hints)


def _parsed(contents: Iterable[tuple[Path, bytes]], hints: CurveHints) -> Bundle:
    """Return the joined arrays of some files. ``skipped`` and ``why`` tell of the other files."""
    parts: dict[str, list[Any]] = defaultdict(list)
    for path, data in contents:
        found = _read_file(hints.source_of(path), data, hints.rules.get("timezone"))
        if isinstance(found, str):
            found = {"skipped": np.array([path.name]), "why": np.array([found])}
        elif "points" in found:
            found["name"] = np.full(len(found["size"]), path.name)
            if hints.is_system and (kept := found["group"] == SYSTEM).any():
                points = found.pop("points")[:, kept.repeat(found["size"])]
                found = {name: own[kept] for name, own in found.items()} | {"points": points}
        for name, values in found.items():
            parts[name].append(values)
    return {name: np.concatenate(values, axis=-1) for name, values in parts.items()}


def _read_file(source: Source, data: bytes, timezone: str | None) -> Bundle | str:
    """Return one file's arrays, or if it is no file of curves, the reason for that."""
    if source.encoding is None and DAY_TITLE.encode("cp932") in data[:5000]:
        source = replace(source, encoding="cp932")  # Shift JIS
    try:
        table = LongTable(source, data)
    except InputError as error:
        reason = str(error).removeprefix(str(source.path))
    else:
        if found := read_jepx(table) or read_omie(table) or read_plain(table, timezone):
            return found
        titles = listed(quoted(column.title) for column in table.head.columns)
        reason = f": has the columns {titles}. {_LAYOUTS}"
    if source.path.name.lower().startswith(_PUBLISHED_NAMES):
        raise InputError(f"{source.path}{reason}")
    return reason


@dataclass(frozen=True)
class _Published:
    """One curve as it was read, with its period's start and length in minutes, and its file."""

    curve: ResidualSupply
    minute: int
    step: int
    file: str


_Day = dict[int, dict[str, _Published]]  # by period and group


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
    ((name, currency),), by_day = kinds, _by_day(bundles)
    zone = _zone(source, name, hints, by_day)
    groups: dict[int, dict[int, str]] = defaultdict(dict)  # by day and period
    for day, period, group, areas in joined(*(f"split_{n}" for n in _SPLIT)):
        own = groups[day]  # the day has its list, even if the area is in no group
        if zone in AREAS and AREAS[zone] in areas:
            own[period] = group
    days, gaps = {}, {}
    for ordinal, periods in sorted(by_day.items()):
        day = date.fromordinal(ordinal)
        if name == JEPX.name and zone != SYSTEM and ordinal not in groups:
            gaps[day] = (
                f"{source} does not say which curves are those of {zone} on {day}. "
                f"Add spot_splitting_areas_{day:%Y%m%d}.csv, or set case.zone=system."
            )
            continue
        own = groups[ordinal] if name == JEPX.name else dict.fromkeys(periods, zone)
        days[day] = _day(day, _rules(name, currency, day, zone, hints), periods, own, zone, hints)
    if not days:
        raise InputError(gaps[day])
    names = listed((quoted(file) for file, _ in skipped), 6)
    notes = [f"These files hold no curves, and are left out: {names}."] * bool(skipped)
    if gaps:
        notes.append(f"These days lack their splitting areas, and are left out: {listed(gaps, 6)}.")
    if days[max(days)].rules.currency == NO_CURRENCY:
        notes.append("The price's title names no currency, so ¤ is printed. Set case.currency.")
    return Exchange(source, zone or "system", days, notes=tuple(notes), gaps=gaps)


_SPLIT = "day", "period", "group", "areas"


def _by_day(bundles: Sequence[Bundle]) -> dict[int, _Day]:
    """Sort all curves by day, period and group. One may come twice if it is the same both times."""
    found: dict[int, _Day] = defaultdict(lambda: defaultdict(dict))
    for bundle in (bundle for bundle in bundles if "points" in bundle):
        (power, price), ends = bundle["points"], bundle["size"].cumsum().tolist()
        columns = (bundle[n].tolist() for n in ("day", "period", "group", "minute", "step", "name"))
        for start, end, day, period, group, *facts in zip([0, *ends], ends, *columns, strict=False):
            new = _Published(ResidualSupply(power[start:end], price[start:end]), *facts)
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


def _zone(source: str, exchange: str, hints: CurveHints, by_day: dict[int, _Day]) -> str:
    """Return the exchange's own name for ``case.zone``, which is ``SYSTEM`` for the whole of it."""
    names = {JEPX.name: AREAS, OMIE.name: ZONES}.get(exchange)
    present = {group for day in by_day.values() for period in day.values() for group in period}
    if hints.is_system and (SYSTEM in present or len(present) == 1):
        return min(present)
    names = names or {group: group for group in sorted(present - {SYSTEM})}
    for name, other in names.items():
        if hints.zone.casefold() in (name.casefold(), other.casefold()):
            return name
    choices = listed(["system"] * (SYSTEM in present) + list(names))
    raise InputError(f"{source} has no area {quoted(hints.zone)}. Set case.zone to: {choices}.")


def _rules(exchange: str, currency: str, day: date, zone: str, hints: CurveHints) -> AuctionRules:
    rules = {JEPX.name: JEPX, OMIE.name: OMIE}.get(exchange, AuctionRules(exchange, currency))
    if rules is OMIE:
        earlier = (limits for until, *limits in OMIE_EARLIER_LIMITS if day < until)
        floor, cap = next(earlier, (OMIE.floor, OMIE.cap))
        rules = replace(rules, floor=floor, cap=cap, holidays=zone or OMIE.holidays)
    if currency not in (NO_CURRENCY, hints.rules.get("currency", currency)):
        raise InputError(
            f"The curves are in {currency}, and are not converted. Unset case.currency."
        )
    rules = replace(rules, **hints.rules)
    if rules.floor is not None and rules.cap is not None and rules.floor >= rules.cap:
        raise InputError(
            f"The price floor of {rules.floor:g} is not below the cap of {rules.cap:g}. "
            "Correct case.price_floor or case.price_cap; both are for a MWh."
        )
    return rules


def _day(
    day: date,
    rules: AuctionRules,
    periods: _Day,
    groups: dict[int, str],
    zone: str,
    hints: CurveHints,
) -> DayCurves:
    """Pick the area's curve in each period, where ``groups`` names it, or else the system's."""
    chosen, borrowed, first = [], [], min(periods)
    for period in range(first, max(periods) + 1):
        own, group = periods.get(period, {}), groups.get(period, SYSTEM)
        is_lost = rules.name == JEPX.name and group not in own
        if is_lost or not (found := own.get(group) or own.get(SYSTEM)):
            raise InputError(
                f"There is no curve of {zone or 'the system'} for period {period + 1} of {day}. "
                "Add the file that has it, or download that day again."
            )
        # An area with no curve of its own has the system's price only if the market is not split.
        if zone != SYSTEM and found is own.get(SYSTEM) and (len(own) > 1 or _is_table(rules)):
            borrowed.append(period - first)
        chosen.append(found)
    curves = [_limited(one.curve, rules, hints.impact) for one in chosen]
    return DayCurves(day, rules, chosen[0].step, [one.minute for one in chosen], curves, borrowed)


def _is_table(rules: AuctionRules) -> bool:
    return rules.name not in (JEPX.name, OMIE.name)


def _limited(curve: ResidualSupply, rules: AuctionRules, impact: float) -> ResidualSupply:
    """Keep a curve's prices within the floor and the cap, and scale its price impact."""
    if rules.floor is not None:
        curve.price[: curve.price.searchsorted(rules.floor)] = rules.floor
    if rules.cap is not None:
        curve.price[curve.price.searchsorted(rules.cap) :] = rules.cap
    return curve if impact == 1 else curve.flattened(impact)
