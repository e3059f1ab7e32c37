"""A user's schedule or offers, from a file, a DataFrame or numbers, checked against the rules."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.grid.time_axis import Horizon
from pricemaker.io.offers import OfferRules, holds_offers, is_bare_header, read_offers
from pricemaker.io.schedule import ScheduleFile, bid_source, reserve_titles, schedule_in
from pricemaker.io.tables.reading import read_table
from pricemaker.market.base import Auction
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.limits import MAX_SEGMENTS
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import SIDES, Offers
from pricemaker.study.inputs import Inputs
from pricemaker.study.settings import NEEDS_GRID

_NOISE_MW = 1e-6
_SPARE_ROWS = 1000  # for titles and remarks, and so that a few extra rows get an error by line


def read_bid(
    inputs: Inputs, bid: Any, decimal: str | None, offers: bool
) -> tuple[Array | Offers, tuple[str, ...]]:
    """Read and check a user's bid, and return it with notes on how it was read.

    ``bid`` is a path, a DataFrame or numbers, and ``decimal`` is a file's decimal mark. A table
    with a ``side`` column holds offers, and if ``offers`` is true a table must hold them. A
    schedule is returned as a decision in MW, purchases positive, of shape (channels, steps).
    """
    fleet, market, horizon = inputs.fleet, inputs.market, inputs.market.horizon
    most_rows = 2 * fleet.bounds.lower.size * len(SIDES) * MAX_SEGMENTS + _SPARE_ROWS
    if isinstance(bid, str | PathLike):
        source = bid_source(Path(bid).expanduser(), decimal, most_rows)
        data = source.read_bytes()
    elif isinstance(bid, pd.DataFrame):  # as a file, so that one set of rules holds
        source = bid_source(
            Path("the offers" if "side" in bid else "the schedule"), "point", most_rows
        )
        source.check_rows(len(bid))
        has_index = "step" in bid.index.names or bid.index.dtype.kind == "M"
        data = bid.to_csv(
            index=has_index, index_label=[n or "time" for n in bid.index.names]
        ).encode()
    else:
        return _checked(_from_numbers(bid, fleet), inputs)
    if is_bare_header(data) and not fleet.reserves:
        return Offers.of([], *fleet.bounds.lower.shape), ()
    table = read_table(source, data)
    if not (offers or holds_offers(table)):
        count = len(fleet.batteries)
        schedule = schedule_in(table, count, horizon, fleet.has_generation, fleet.reserves)
        found, notes = _checked(_decision(schedule, source.path, horizon), inputs)
        return found, tuple(f"{source.path.name}: {note}" for note in (*schedule.notes, *notes))
    if not isinstance(market, Auction):
        raise InputError(f"{NEEDS_GRID}.")
    if fleet.reserves:
        raise InputError("With reserves=case the bid is a schedule. Give one, or unset reserves.")
    limits = market.price_limits
    ratings = [
        (own.battery.ratings_mw[1], own.battery.ratings_mw[0] + float(own.generation_mw.max()))
        for own in fleet.plants
    ]
    rules = OfferRules(horizon, ratings, limits.floor, limits.cap, market.price_tick, market.money)
    book, notes = read_offers(table, rules)
    return book, tuple(f"{source.path.name}: {note}" for note in notes)


def _checked(decision: Array, inputs: Inputs) -> tuple[Array, tuple[str, ...]]:
    """Return a schedule that the batteries can follow, with a note if it is off the tick."""
    inputs.fleet.check_schedule(decision, tick := inputs.market.tick_mw)
    if not tick:
        return decision, ()
    off = np.flatnonzero(
        np.abs(decision - (decision / tick).round() * tick).max(axis=0) > _NOISE_MW
    )
    note = (
        f"The power in step {listed(off + 1, 6)} is off the tick of {tick:g} MW. It is priced as "
        "it stands, but the exchange would not take it."
    )
    return decision, (note,) * bool(off.size)


def _decision(schedule: ScheduleFile, path: Path, horizon: Horizon) -> Array:
    """Return a file's net power (1.6) and reserve in MW. It must match the horizon's steps."""
    steps, minutes = schedule.charge_mw.shape[1], schedule.step_minutes or horizon.step_minutes
    if (steps, minutes) != (horizon.steps, horizon.step_minutes):
        own, ours = (
            f" of {m} minutes" * (minutes != horizon.step_minutes)
            for m in (minutes, horizon.step_minutes)
        )
        raise InputError(
            f"{path} has {steps} steps{own} and the study {horizon.steps}{ours}. "
            "Give one row a step, or set case.step_minutes and case.days to match."
        )
    both = (np.minimum(schedule.charge_mw, schedule.discharge_mw) > _NOISE_MW).any(axis=0)
    if both.any():
        raise InputError(
            f"Step {np.argmax(both) + 1} of {path} charges and discharges at once. Keep one."
        )
    return np.vstack([schedule.charge_mw - schedule.discharge_mw, 0.0 - schedule.reserve_mw])


def _from_numbers(values: Any, fleet: Fleet) -> Array:
    shape = fleet.bounds.lower.shape
    try:
        decision = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        decision = np.empty(0)
    if decision.shape != shape or not np.isfinite(decision).all():
        titles = listed(reserve_titles(fleet.reserves, len(fleet.batteries), "{}"))
        raise InputError(
            f"Give the schedule as a file, a DataFrame, or {shape[1]} finite net powers in MW "
            f"for each of the {len(fleet.batteries)} batteries, with charging positive."
            + f" Rows follow for the reserve {titles}, with sales negative."
            * bool(titles)
        )
    return decision
