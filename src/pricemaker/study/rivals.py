"""Competitive rivals in a study: their place in its market, and what they earn."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.bidding.scenario_markets import ScenarioResults
from pricemaker.exchange.reserve_auctions import ReserveAuctions
from pricemaker.market.base import Market
from pricemaker.market.case import Case, storage_buses_of
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.market.power_flow.rivals import Rival
from pricemaker.market.rivals import ExchangeWithRivals
from pricemaker.market.settlement import RivalDispatch
from pricemaker.reporting.run_result import by_step
from pricemaker.runtime.errors import InputError
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from pricemaker.study.rival_settings import CompetitiveRivals, Rivals
from pricemaker.study.settings import RunSettings


def _in_energy(settings: RunSettings, hours: float) -> Battery | None:
    """Return the competitive rivals that trade energy over so many hours, or None without any.

    In a backtest they begin each day as the one before has left them.
    """
    if (rivals := settings.energy_rivals) is None:
        return None
    battery = rivals.battery_like(settings.batteries[0]).scaled(1 - (rivals.reserve_share or 0))
    if settings.backtest.days:
        (battery,) = Fleet([battery]).after_a_day().batteries
    change_mwh = 0 if battery.final_mwh is None else battery.final_mwh - battery.start_mwh
    if abs(battery.grid_mw(np.array(change_mwh))) > battery.power_mw * hours:
        raise InputError(
            f"The rivals cannot get from {battery.start_mwh:g} to {battery.final_mwh:g} MWh in "
            f"{hours:g} hours. Change rivals.initial_soe or rivals.final_soe."
        )
    return battery


def rival_buses(rivals: Rivals, case: Case) -> tuple[int, ...]:
    """Return the numbers of the buses that are named for rivals, or raise ``InputError``."""
    return storage_buses_of(case.grid, rivals.buses, "rivals.storage_bus")


def on_the_grid(settings: RunSettings, case: Case) -> Case:
    """Return the case with any competitive rivals, in equal parts at their buses."""
    buses = (settings.rivals and rival_buses(settings.rivals, case)) or case.storage_buses
    if (battery := _in_energy(settings, case.load.steps * case.load.step_hours)) is None:
        return case
    rivals = (
        Rival(bus, battery.scaled(buses.count(bus) / len(buses))) for bus in dict.fromkeys(buses)
    )
    return replace(case, rivals=tuple(rivals))


def on_the_exchange(settings: RunSettings, market: ExchangeMarket) -> ExchangeMarket:
    """Return the market with any competitive rivals."""
    if (battery := _in_energy(settings, market.steps * market.step_hours)) is None:
        return market
    return ExchangeWithRivals(market.periods, market.horizon, market.rules, battery)


def reach_mw(settings: RunSettings) -> float:
    """Return by how many MW competitive rivals can shift an exchange's curves."""
    battery = _in_energy(settings, np.inf)
    return battery.power_mw if battery else 0.0


def in_the_auctions(settings: RunSettings, auctions: ReserveAuctions) -> ReserveAuctions:
    """Return the auctions without the dearest bids, which the rivals' reserve displaces."""
    rivals = settings.rivals
    if not (isinstance(rivals, CompetitiveRivals) and rivals.reserve_share and rivals.power_mw):
        return auctions
    mw = rivals.reserve_share * rivals.power_mw
    days = {day: [one.after(mw) for one in orders] for day, orders in auctions.days.items()}
    return replace(auctions, days=days)


def dispatches(market: Market, tested: ScenarioResults) -> list[RivalDispatch | None]:
    """Return the rivals' answer to a bid in each of its scenarios, or None where there is none."""
    rows = zip(tested.scenarios, tested.decisions, tested.records, tested.cleared, strict=True)
    return [
        market.in_scenario(scenario).rival_dispatch(decision, record) if is_cleared else None
        for scenario, decision, record, is_cleared in rows
    ]


def profit_of(dispatch: RivalDispatch | None, step_hours: float) -> float:
    """Return what the rivals earn from energy, in $."""
    return (
        0.0 - float(np.sum(dispatch.power_mw * dispatch.prices)) * step_hours if dispatch else 0.0
    )


def rival_results(
    market: Market, tested: ScenarioResults
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Return the rivals' mean profit for result.json, and for a single scenario their schedule."""
    if not market.has_rivals:
        return {}, {}
    found = dispatches(market, tested)
    earned = float(tested.weights @ [profit_of(one, market.step_hours) for one in found])
    if len(found) > 1 or found[0] is None:
        return {"rivals": {"profit": earned}}, {}
    parts = []
    for owner, (mw, mwh, price) in enumerate(zip(*found[0], strict=True), 1):
        own = {"charge_mw": mw.clip(0), "discharge_mw": (-mw).clip(0), "soe_mwh": mwh.clip(0)}
        parts.append(by_step({name: x.round(3) for name, x in own.items()} | {"price": price}))
        parts[-1].insert(1, "owner", owner)
    table = pd.concat(parts).sort_values("step", kind="stable", ignore_index=True)
    return {"rivals": {"profit": earned}}, {"rivals": table}
