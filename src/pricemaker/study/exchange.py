"""Read the exchange and the reserve auctions that a run's settings name, and find its days."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

from pricemaker.exchange.curves import DayCurves, Exchange, minutes_on
from pricemaker.exchange.reserve_auctions import Block, ReserveAuctions
from pricemaker.io.exchanges import synthetic
from pricemaker.io.exchanges.forecasts import read_forecasts
from pricemaker.io.exchanges.plain import TableHints
from pricemaker.io.exchanges.prices import read_prices
from pricemaker.io.exchanges.reader import CurveHints, exchange_from, read_exchange
from pricemaker.io.reserve_bids.award import read_award
from pricemaker.io.reserve_bids.reader import read_auctions
from pricemaker.io.tables.source import Source
from pricemaker.runtime.currency import NO_CURRENCY
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.limits import MAX_STEPS
from pricemaker.runtime.settings import is_pandas
from pricemaker.runtime.store import Store
from pricemaker.study.case_settings import ExchangeSettings, is_synthetic
from pricemaker.study.reserve_settings import AuctionReserves
from pricemaker.study.settings import day_of

_HINTS = "decimal", "date_order", "encoding"
_RULE_KEYS = {"price_floor": "floor", "price_cap": "cap"} | {
    key: key for key in ("currency", "price_tick", "timezone", "holidays")
}
_MADE_UP = "These curves are synthetic. For those of a real exchange, set case.curves."
_MADE_UP_BIDS = "These reserve auctions are synthetic. For real ones, set reserves.bids."


def exchange_of(case: ExchangeSettings, cache: Store) -> Exchange:
    """Read the curves or the prices, and any forecasts of the user's."""
    source_of = _source_of(case)
    rules = {
        name: value for key, name in _RULE_KEYS.items() if (value := getattr(case, key)) is not None
    }
    table = TableHints(case.timezone, case.currency, case.quantities, case.wanted_cells)
    hints = CurveHints(source_of, case.zone, rules, case.price_impact, table)
    given, forecasts = case.curves, case.forecasts
    if is_synthetic(given):
        given, made_up = synthetic.synthetic_tables()
        hints = replace(hints, rules=asdict(synthetic.RULES) | rules)
        forecasts = made_up if is_synthetic(forecasts) else forecasts
    if case.prices is not None:
        found = read_prices(case.prices, case.price_column, case.price_slope, hints, cache)
    elif is_pandas(given):
        found = exchange_from(given, "case.curves", hints)
    else:
        found = read_exchange(Path(str(given)), hints, cache)
    notes = [_MADE_UP] * is_synthetic(case.curves) + list(found.notes)
    if case.prices is not None and case.is_price_taker:
        notes.append(
            "The battery is a price taker: its trades do not move these prices, which overstates "
            "what a large one earns. For its impact, set case.price_slope."
        )
    elif case.price_impact != 1:
        notes.append(
            f"The battery's price impact is {case.price_impact:g} times that of the curves."
        )
    if forecasts is not None:
        zone = next(iter(found.days.values())).time_zone
        own = read_forecasts(forecasts, source_of, zone, case.forecast_columns, cache)
        found = replace(found, forecasts=own)
    return replace(found, notes=tuple(notes), step_minutes=case.step_minutes)


def auctions_of(
    case: ExchangeSettings, reserves: AuctionReserves, exchange: Exchange, cache: Store
) -> ReserveAuctions:
    """Read the accepted bids of the reserve auctions, and keep the ``reserves.products``."""
    given, latest = reserves.bids, exchange.days[max(exchange.days)]
    if is_made_up := given is None or is_synthetic(given):
        if not is_synthetic(case.curves):
            raise InputError(
                "reserves=auction needs the accepted bids of earlier auctions, and the synthetic "
                "ones are for the synthetic exchange. Set reserves.bids to a file or a folder."
            )
        given = synthetic.synthetic_bids()
    found = read_auctions(given, _source_of(case), cache, latest.time_zone)
    if is_made_up:
        found = replace(found, source="The synthetic exchange", notes=(_MADE_UP_BIDS,))
    if found.currency and latest.rules.currency not in (found.currency, NO_CURRENCY):
        raise InputError(
            f"The reserve bids are in {found.currency}, and the exchange's {exchange.holds} in "
            f"{latest.rules.currency}. Convert one of them, since that is not done for you."
        )
    if reserves.products is None:
        return found
    names = [{block.name.casefold(), block.product.name.casefold()} for block in found.blocks]
    for name in reserves.products:
        if not any(name.casefold() in own for own in names):
            choices = listed([p.name for p in found.products] + [b.name for b in found.blocks], 50)
            raise InputError(f"reserves.products names {quoted(name)}. Choose from: {choices}.")
    wanted = {name.casefold() for name in reserves.products}
    kept = [n for n, own in enumerate(names) if own & wanted]
    days = {day: [orders[n] for n in kept] for day, orders in found.days.items()}
    return replace(found, blocks=[found.blocks[n] for n in kept], days=days)


def award_of(
    case: ExchangeSettings, reserves: AuctionReserves, blocks: Sequence[Block], day: date
) -> list[tuple[int, float, float]]:
    """Return the block's index, the price and the MW of each row of ``reserves.award``."""
    return read_award(reserves.award, _source_of(case), blocks, day)


def _source_of(case: ExchangeSettings) -> Callable[[Path], Source]:
    """Return a function that adds the case's hints on the format of tables to a path."""
    keys = {hint: f"case.{hint}" for hint in _HINTS}
    return partial(Source, **{hint: getattr(case, hint) for hint in _HINTS}, keys=keys)


def first_day(case: ExchangeSettings, exchange: Exchange, days_back: int) -> date:
    """Return ``case.day``, or else the day so many days before the first without curves."""
    if case.day is not None:
        return day_of(case.day, "case.day")
    last = max([*exchange.days, *exchange.gaps])
    if last in exchange.gaps:  # or the run would be for a day that has been published
        raise InputError(exchange.gaps[last])
    return last + timedelta(1 - days_back)


def published_days(exchange: Exchange, days: Sequence[date], advice: str) -> list[DayCurves]:
    """Return the curves of some days. Several must be whole, and have periods of one length."""
    found = [exchange.curves_of(day, advice) for day in days]
    for one in found if len(days) > 1 else ():
        if not one.is_whole or one.step_minutes != found[0].step_minutes:
            raise InputError(
                f"{one.day} has {len(one.periods)} periods of {one.step_minutes} minutes, and each "
                f"day must be whole and have those of {days[0]}. Add its files, or change the days."
            )
    return found


def check_steps(days: list[DayCurves]) -> None:
    if (steps := sum(len(day.periods) for day in days)) > MAX_STEPS:
        raise InputError(f"The days have {steps} steps, over {MAX_STEPS}. Lower case.days.")


def shape_of(exchange: Exchange, day: date) -> DayCurves:
    """Return a day's rules and periods, without any curve.

    For a day that has not been published they are those of the latest day before it, unless
    the user has given the periods' length.
    """
    if day in exchange.gaps or (day in exchange.days and exchange.days[day].is_whole):
        return replace(exchange.curves_of(day), periods=(), borrowed=())
    latest = exchange.days[max((d for d in exchange.days if d < day), default=min(exchange.days))]
    step = exchange.step_minutes or latest.step_minutes
    minutes = minutes_on(day, step, latest.rules.timezone)
    return DayCurves(day, latest.rules, step, minutes, (), shown_zone=latest.shown_zone)


def title_of(exchange: Exchange, day: DayCurves) -> str:
    name = day.rules.name[0].upper() + day.rules.name[1:]
    return f"{name}, {exchange.zone} price on {day.day}"
