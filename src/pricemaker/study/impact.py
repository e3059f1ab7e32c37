"""The battery's effect on the market's costs, payments and generation.

The run's schedule is compared with a competitive battery and with no battery.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.market.base import GridMarket, Market, cut_short_note
from pricemaker.market.case import Case
from pricemaker.market.settlement import Settlement
from pricemaker.reporting.run_result import by_step
from pricemaker.runtime.errors import listed
from pricemaker.scheme.results import Verified

ANSWER = "this schedule"
_NO_FUEL = "All units"


@dataclass(frozen=True)
class Impact:
    """The market's outcome under each way to run the battery, the run's own schedule first.

    ``rows`` maps the name of each way to the battery's profit in $ and the market's settlement.
    """

    case: Case
    rows: dict[str, tuple[float, Settlement]]

    def summary(self) -> dict[str, dict[str, Any]]:
        """Return the ``impact`` entry of result.json, with money in $ and energy in MWh."""
        hours = self.case.load.step_hours
        return {
            name: {
                "profit": profit + 0.0,
                "generation_cost": found.generation_cost,
                "load_payments": found.load_payments,
                "curtailed_mwh": float(found.curtailed_mw.sum() * hours),
                "unserved_mwh": float(found.unserved_mw.sum() * hours),
                "surplus_mwh": float(found.surplus_mw.sum() * hours),
            }
            | (_of_reserve(found, hours) if self.case.reserve_channels else {})
            | ({} if found.mip_gap is None else {"mip_gap": found.mip_gap})
            for name, (profit, found) in self.rows.items()
        }

    def generation(self) -> pd.DataFrame:
        """Return the MW by step and fuel under the run's schedule, the steadiest fuel first."""
        units, (_, found) = self.case.grid.generators, self.rows[ANSWER]
        other = "Other" if any(unit.fuel for unit in units) else _NO_FUEL
        fuels = [unit.fuel or other for unit in units]
        by_fuel = pd.DataFrame(found.output_mw).groupby(fuels).sum().round(3)
        by_fuel = by_fuel[by_fuel.any(axis=1)]
        order = (by_fuel.std(axis=1) / by_fuel.abs().mean(axis=1)).sort_values(kind="stable").index
        columns = {f"{fuel}_mw": by_fuel.loc[fuel].to_numpy() for fuel in order}
        load_mw = self.case.load_mw.sum(axis=1).round(3)
        return by_step(columns | {"curtailed": found.curtailed_mw.round(3), "load": load_mw})

    def notes(self) -> Iterator[str]:
        """Yield notes on price limits that were hit, shortages and MILP gaps."""
        limits, labels = self.case.price_limits, self.case.load.labels
        for name, (_, found) in self.rows.items():
            for slack, what, unit in (
                (
                    found.unserved_mw,
                    f"the price cap of {limits.cap or 0:g} $/MWh is hit",
                    "MW unserved",
                ),
                (
                    found.surplus_mw,
                    f"the price floor of {limits.floor or 0:g} $/MWh is hit",
                    "MW of surplus",
                ),
                (
                    found.reactive_slack_mvar,
                    "the voltages need reactive power that no unit gives",
                    "MVAr",
                ),
                (found.shortfall_mw, "reserve falls short", "MW"),
            ):
                if slack.any():
                    steps = listed((labels[t] for t in np.flatnonzero(slack)), 6)
                    yield f"With {name}, {what} at {steps}: up to {slack.max():.4g} {unit}."
        if short := [name for name, (_, found) in self.rows.items() if found.cut_short]:
            yield cut_short_note(f"with {' and with '.join(short)}")
        if (gap := self.rows[ANSWER][1].mip_gap) is not None:
            yield f"The commitment behind this schedule's prices reached a gap of {gap:.3%}."


def _of_reserve(found: Settlement, hours: float) -> dict[str, float]:
    """Return the cost in $ of the units' reserve, and the MW × hours by which it fell short."""
    short_mwh = float(found.shortfall_mw.sum() * hours)
    return {"reserve_cost": found.reserve_cost, "reserve_shortfall_mwh": short_mwh}


def impact_of(market: Market, answer: Verified, others: Mapping[str, Verified]) -> Impact | None:
    """Settle the market for the run's ``answer``, for the ``others``, and with no battery.

    Returns None if the market gives nothing but prices, or has no settlement for the answer.
    """
    if not isinstance(market, GridMarket):
        return None
    ways = {ANSWER: answer, **others, "no battery": Verified(market.case.idle, answer.outcome, 0.0)}
    settled = {
        name: (way.profit, market.settle(way.decision, way.record)) for name, way in ways.items()
    }
    rows = {name: (profit, found) for name, (profit, found) in settled.items() if found}
    return Impact(market.case, rows) if ANSWER in rows else None
