"""A user's schedule or offers, from a file, a DataFrame or numbers, checked against the rules."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.offers.book import Offers
from pricemaker.offers.file import Rules, holds_offers, is_bare_header, read_offers
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.schedule_file import bid_source, schedule_in
from pricemaker.study.inputs import Inputs
from pricemaker.study.prospects import market_of
from pricemaker.tables.cells import Table
from pricemaker.tables.reading import read_table

_NOISE_MW = 1e-6


def read_bid(inputs: Inputs, bid: Any, decimal: str | None, offers: bool) -> Array | Offers:
    """A table with a ``side`` column holds offers, and with ``offers`` it must."""
    fleet = inputs.fleet
    if isinstance(bid, str | PathLike):
        source = bid_source(Path(bid).expanduser(), decimal)
        data = source.read_bytes()
    elif isinstance(bid, pd.DataFrame):  # as a file, so that one set of rules holds
        source = bid_source(Path("the offers" if "side" in bid else "the schedule"), "point")
        data = bid.to_csv(index="step" in bid.index.names).encode()
    else:
        return _checked(_from_numbers(bid, fleet), fleet)
    if is_bare_header(data):
        return Offers.of([], *fleet.bounds.lower.shape)
    table = read_table(source, data)
    if not (offers or holds_offers(table)):
        return _checked(_from_table(table, fleet), fleet)
    limits = market_of(inputs).case.price_limits
    ratings = [battery.ratings_mw[::-1] for battery in fleet.batteries]
    return read_offers(table, Rules(fleet.steps, ratings, limits.floor, limits.cap))


def _checked(decision: Array, fleet: Fleet) -> Array:
    fleet.check_schedule(decision)
    return decision


def _from_table(table: Table, fleet: Fleet) -> Array:
    schedule, path = schedule_in(table, len(fleet.batteries)), table.source.path
    if schedule.charge_mw.shape[1] != fleet.steps:
        raise InputError(
            f"{path} has {schedule.charge_mw.shape[1]} steps and the load profile {fleet.steps}. "
            "Give one row a step, or set case.step_minutes and case.days to match."
        )
    both = (np.minimum(schedule.charge_mw, schedule.discharge_mw) > _NOISE_MW).any(axis=0)
    if both.any():
        raise InputError(
            f"Step {np.argmax(both) + 1} of {path} charges and discharges at once. Keep one."
        )
    return schedule.charge_mw - schedule.discharge_mw


def _from_numbers(values: Any, fleet: Fleet) -> Array:
    shape = fleet.bounds.lower.shape
    try:
        decision = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        decision = np.empty(0)
    if decision.shape != shape or not np.isfinite(decision).all():
        raise InputError(
            f"Give the schedule as a file, a DataFrame, or {shape[1]} finite net powers in MW "
            f"for each of the {shape[0]} batteries, with charging positive."
        )
    return decision
