"""A run's outcome as the tables and the summary that are stored and reported."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.baselines.compare import Comparison
from pricemaker.bidding.offers.choice import cap_note, price_range, sets_the_cap
from pricemaker.bidding.scenario_markets import NOT_CLEARED, SOLVER_FAILED, Bid, ScenarioResults
from pricemaker.grid.time_axis import Horizon, label
from pricemaker.io.schedule import reserve_titles
from pricemaker.reporting.run_result import FAN, RunResult, by_step, members_table, prices_table
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted
from pricemaker.scenarios.risk import Risk, standard_error
from pricemaker.scenarios.scenario import FORECAST, ScenarioSets
from pricemaker.scheme.results import Iteration, SearchResult
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import SIDES, Offers
from pricemaker.storage.plant import Channel
from pricemaker.study.impact import Impact
from pricemaker.study.inputs import Inputs
from pricemaker.study.orders import orders_of
from pricemaker.study.reserve_sale import reserve_offers_table


@dataclass(frozen=True)
class ClearedBid:
    """A bid and everything that a run has found out about it, ready to be tabulated.

    ``tested`` are its clearings in the test scenarios, and ``idle`` those with the battery idle.
    For offers, ``awards`` is their clearing under the forecast. ``site_alone`` has the clearings of
    any generation without the batteries.
    ``facts`` are entries of result.json on how the bid was made.
    """

    inputs: Inputs
    sets: ScenarioSets
    risk: Risk
    bid: Bid
    tested: ScenarioResults
    idle: ScenarioResults
    awards: ScenarioResults | None = None
    baselines: Mapping[str, Comparison] = field(default_factory=dict)
    search: SearchResult | None = None
    impact: Impact | None = None
    site_alone: ScenarioResults | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)

    def notes(self) -> Iterator[str]:
        """Yield what the user should know of an out-of-sample test."""
        money = self.inputs.market.money
        others = {f"the baseline {name}": one.tested for name, one in self.baselines.items()}
        for name, tested in ({"the bid": self.tested} | others).items():
            yield from _without_prices(name, tested, money) if tested else ()
        yield from self.final_state_note()
        cap = price_range(self.inputs.market)[1] if self.awards else inf
        if isinstance(self.bid, Offers) and (hit := sets_the_cap(self.bid, self.tested, cap)).any():
            steps = listed(np.flatnonzero(hit.any(axis=0)) + 1, 6)
            count = f", in {hit.any(axis=1).sum()} of {len(hit)} test scenarios" * (len(hit) > 1)
            yield cap_note(cap, money, f"in step {steps}{count}")
        if not self.sets.held_out and list(self.sets.test) != [FORECAST]:
            yield "The test has scenarios that the bid was made for, so its profit may flatter."

    def final_state_note(self) -> Iterator[str]:
        """Yield a note if the bid does not end at ``storage.final_soe``."""
        fleet, market = self.inputs.fleet, self.inputs.market
        charged = float(self.tested.weights @ self.tested.charges)
        charge = f"Missing storage.final_soe is charged {charged:,.2f} {market.money}"
        ticks = f"Powers come in ticks of {market.tick_mw:g} MW, so the battery"
        if not (isinstance(self.bid, Offers) or fleet.without_targets().is_feasible(self.bid)):
            yield f"{ticks} misses a state in storage.limits, by the energy of one tick at most."
        elif not (isinstance(self.bid, Offers) or fleet.is_feasible(self.bid)):
            yield (
                f"{ticks} ends with "
                f"{fleet.soe_mwh(self.bid)[0, -1]:z,.3f} MWh, and not exactly at storage.final_soe."
            )
        if charged:
            yield charge + " on average" * (len(self.tested.weights) > 1) + "."


def tables_of(found: ClearedBid) -> dict[str, pd.DataFrame]:
    """Return the tables that every bid has. Prices are means over the test scenarios."""
    inputs, tested, starts = found.inputs, found.tested, found.inputs.market.horizon.starts
    shown = found.awards or tested
    power = shown.decisions[0] if isinstance(found.bid, Offers) else found.bid
    energy = slice(len(inputs.fleet.batteries))
    tables = {
        "schedule": schedule_table(inputs.fleet, power, shown.mean_prices),
        "prices": prices_table(tested.mean_prices[energy], found.idle.mean_prices[energy], starts),
        **reserves_of(inputs.fleet, power, shown.mean_prices),
    }
    for name, one in found.baselines.items():
        if one.tested and one.decision is not None:
            own = one.decision, one.tested.mean_prices
            tables[f"baselines/{name}"] = schedule_table(inputs.fleet, *own)
    if isinstance(found.bid, Offers):
        tables["offers"] = offers_table(found.bid)
    tables |= orders_of(found.bid, inputs.market, inputs.locations[0])
    if inputs.sale and inputs.sale.offers:
        tables["reserve_offers"] = reserve_offers_table(inputs.sale.market, inputs.sale.offers)
    if found.impact:
        tables["generation"] = found.impact.generation()
    return tables | iteration_tables(found.search.iterations if found.search else ())


def _summary(found: ClearedBid, own: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of result.json that every bid has, with the ``own`` of its kind."""
    return {
        "title": found.inputs.title,
        "profit": found.tested.mean,
        "method": "evaluate",
        "iterations": len(found.search.iterations) if found.search else 0,
        "baselines": {name: _baseline(one) for name, one in found.baselines.items()},
        **found.inputs.about,
        "period": period_of([found.inputs.market.horizon]),
        **money_of(found.inputs.fleet, found.tested, found.site_alone),
        **({"reserves": found.inputs.sale.facts} if found.inputs.sale else {}),
        **own,
        **found.facts,
    }


def period_of(horizons: Sequence[Horizon]) -> dict[str, Any]:
    """Return the entry of result.json on the ``hours`` that a profit covers, and their dates."""
    period: dict[str, Any] = {"hours": sum(one.steps * one.step_minutes for one in horizons) / 60}
    if horizons[0].starts:
        ends = horizons[0].walls[0], horizons[-1].walls[-1] + horizons[-1].step_minutes
        period |= {"start": label(ends[0], True), "end": label(ends[1], True)}
    return period


def money_of(
    fleet: Fleet, tested: ScenarioResults, site_alone: ScenarioResults | None
) -> dict[str, Any]:
    """Return the entries of result.json on where the money goes, as means over the scenarios."""
    each = fleet.accounts(tested.decisions, tested.prices, tested.charges + tested.excess_costs)
    accounts = {name: float(tested.weights @ sums) + 0.0 for name, sums in each.items()}
    value = {"battery_value": tested.mean - site_alone.mean} if site_alone else {}
    return {"accounts": accounts} | value | _final_value(tested)


def _final_value(tested: ScenarioResults | None) -> dict[str, float]:
    value = tested.mean_value - tested.mean if tested else 0
    return {"final_value": value} if value else {}


def tabulate_search(title: str, search: SearchResult) -> RunResult:
    """Return the result of the scheme on a user's own leader and follower."""
    parts = {"decision": search.decision, "outcome": search.outcome}.items()
    answer = by_step({f"{kind}_{n}": row for kind, rows in parts for n, row in enumerate(rows, 1)})
    summary = {
        "title": title,
        "profit": search.profit + 0.0,
        "method": "scheme",
        "iterations": len(search.iterations),
        "baselines": {},
        "market_solves": search.solves,
    }
    return RunResult(
        summary | _search_summary(search),
        {"decision": answer} | iteration_tables(search.iterations),
    )


def schedule_table(fleet: Fleet, decision: Array, prices: Array) -> pd.DataFrame:
    """Return ``schedule.csv`` for a decision and its prices, of shape (channels, steps).

    A fleet has its totals and mean price first, then each battery's own columns. A site with
    generation also has what it uses and curtails of that, and the net power at its meter. The MW of
    each reserve product come last.
    """
    count = len(fleet.batteries)
    power, capacity = decision[:count], [[battery.energy_mwh] for battery in fleet.batteries]
    battery_mw = fleet.battery_mw(power).round(6) if fleet.has_generation else power
    own = {
        "charge_mw": np.maximum(battery_mw, 0),
        "discharge_mw": np.maximum(-battery_mw, 0),
        "soe_mwh": np.clip(fleet.soe_mwh(power), 0, capacity).round(6),  # less rounding noise
        "price": prices[:count],
    }
    if fleet.has_generation:
        used_mw = np.maximum(battery_mw - power, 0).round(6)
        spare_mw = np.maximum([plant.generation_mw for plant in fleet.plants] - used_mw, 0).round(6)
        own |= {"generation_mw": used_mw, "curtailed_mw": spare_mw, "net_mw": power}
    reserve = {
        reserve_titles([Channel(b, product)], count)[0]: mw
        for b, product, mw, _ in fleet.sold(decision, prices)
    }
    if count == 1:
        return by_step({name: rows[0] for name, rows in own.items()} | reserve)
    totals = {name: rows.sum(axis=0).round(6) for name, rows in own.items()}
    totals["price"] = prices[:count].mean(axis=0)
    each = {f"{name}_{b + 1}": rows[b] for b in range(count) for name, rows in own.items()}
    return by_step(totals | each | reserve)


def reserves_of(fleet: Fleet, decision: Array, prices: Array) -> dict[str, pd.DataFrame]:
    """Return the table ``reserves`` under its name, or nothing if the fleet has no reserve."""
    parts = [
        by_step({"mw": mw, "price": price}).assign(product=product.name, battery=b + 1)
        for b, product, mw, price in fleet.sold(decision, prices)
    ]
    if not parts:
        return {}
    columns = ["step", "product", "mw", "price", *["battery"] * (len(fleet.batteries) > 1)]
    return {
        "reserves": pd.concat(parts).sort_values("step", kind="stable", ignore_index=True)[columns]
    }


def offers_table(offers: Offers) -> pd.DataFrame:
    """Return ``offers.csv``, with a row for each segment."""
    rows = [
        (one.step + 1, SIDES[one.side], one.price, one.quantity_mw, one.battery + 1)
        for one in offers.segments()
    ]
    table = pd.DataFrame(rows, columns=["step", "side", "price", "quantity_mw", "battery"])
    return table if len(offers.prices) > 1 else table.drop(columns="battery")


def against_the_bid(profits: Array, of_bid: Array, weights: Array) -> dict[str, float | None]:
    """Return a baseline's standard error, and the bid's mean lead over it with that lead's error.

    ``profits`` are the baseline's and ``of_bid`` the bid's, in $ on the same scenarios. They and
    the probabilities ``weights`` have the shape (scenarios,).
    """
    return {
        "standard_error": standard_error(profits, weights),
        "lead": float(weights @ (of_bid - profits)),
        "lead_error": standard_error(of_bid - profits, weights),
    }


def _baseline(one: Comparison) -> dict[str, Any]:
    """Return one baseline's entry in result.json."""
    left = _final_value(one.tested)
    return (
        {
            "profit": one.tested.mean if one.tested else None,
            "status": one.status,
            "reason": one.reason,
            "expected_profit": one.expected_profit
            and one.expected_profit - left.get("final_value", 0),
            "seconds": one.seconds,
        }
        | one.details
        | left
    )


def _paired(found: ClearedBid, one: Comparison) -> dict[str, Any]:
    """Return a baseline's entry with its spread over the test scenarios, and the bid's lead."""
    if (tested := one.tested) is None:
        return _baseline(one)
    paired = against_the_bid(tested.profits, found.tested.profits, tested.weights)
    status = {} if tested.cleared.any() else {"status": str(tested.statuses[0])}
    return _baseline(one) | _spread(tested, found.risk) | paired | status


def known_day_summary(found: ClearedBid) -> dict[str, Any]:
    """Return the entries of result.json for a known day."""
    summary, exact = dict[str, Any](), found.baselines.get("exact")
    bounds = [one.details.get("upper_bound") for one in found.baselines.values()]
    if exact and exact.tested and (best := exact.tested.mean_value):
        summary["gap_to_exact"] = (best - found.tested.mean_value) / abs(best)
    elif proven := [bound for bound in bounds if bound is not None]:
        summary["upper_bound"] = min(proven)
    summary |= _search_summary(found.search) if found.search else {}
    return _summary(found, summary | ({"impact": found.impact.summary()} if found.impact else {}))


def out_of_sample_summary(found: ClearedBid) -> dict[str, Any]:
    """Return the entries of result.json for a run with scenarios or offers."""
    sets = found.sets
    own = {
        "baselines": {name: _paired(found, one) for name, one in found.baselines.items()},
        "bid": "offers" if isinstance(found.bid, Offers) else "schedule",
        "held_out": sets.held_out,
        "scenarios": {role: len(getattr(sets, role)) for role in ("fit", "validation", "test")},
        "cvar_share": found.risk.share,
    }
    return _summary(found, _spread(found.tested, found.risk) | own)


def _spread(tested: ScenarioResults, risk: Risk) -> dict[str, Any]:
    """Return the profit's standard error and CVaR in $, and the count of uncleared scenarios."""
    return {
        "standard_error": standard_error(tested.profits, tested.weights),
        "cvar": float(risk.tail(tested.profits, tested.weights) @ tested.profits) + 0.0,
        "not_cleared": int(np.count_nonzero(~tested.cleared)),
    }


def _search_summary(search: SearchResult) -> dict[str, Any]:
    lost = sum(iteration.lost_samples for iteration in search.iterations)
    drawn = lost + sum(iteration.samples for iteration in search.iterations)
    summary: dict[str, Any] = {
        "clearings": search.clearings,
        "lost_sample_share": lost / max(drawn, 1),
        "profit_before_local_search": search.profit_before_local_search,
        "trace": [list(pair) for pair in search.trace],
    }
    summary |= fresh_summary(search.fresh_clearings, search.standard_error)
    if search.guided:
        summary["guided"] = dict(zip(("clearings", "profit"), search.guided, strict=True))
    return summary


def fresh_summary(clearings: int, error: float | None) -> dict[str, Any]:
    """Return the entries of result.json on the fresh clearings that the profit comes from."""
    return {"fresh_clearings": clearings} | ({} if error is None else {"standard_error": error})


def iteration_tables(iterations: Sequence[Iteration]) -> dict[str, pd.DataFrame]:
    """Return ``iterations.csv``, ``members.csv`` and ``losses.csv``, if there was any iteration."""
    if not iterations:
        return {}
    return {
        "iterations": pd.DataFrame([iteration.row for iteration in iterations]),
        "members": members_table([(i.decisions, i.computed, i.actual) for i in iterations]),
        "losses": losses_table({iteration.number: iteration.history for iteration in iterations}),
    }


def losses_table(histories: Mapping[int, Array]) -> pd.DataFrame:
    """Return ``losses.csv``, from each iteration's history of shape (epochs, 3, members)."""
    losses = [
        (number, member + 1, epoch + 1, *history[epoch, :, member])
        for number, history in histories.items()
        for member, epoch in np.argwhere(~np.isnan(history).all(axis=1).T).tolist()
    ]
    columns = "iteration", "member", "epoch", "train_loss", "validation_loss", "learning_rate"
    return pd.DataFrame(losses, columns=columns)


def scenarios_table(tested: ScenarioResults, baselines: Mapping[str, Comparison]) -> pd.DataFrame:
    """Return ``scenarios.csv``, with the profits of the bid and its baselines in each scenario."""
    columns = {
        "scenario": [scenario.name for scenario in tested.scenarios],
        "weight": tested.weights,
        "status": tested.statuses.tolist(),
        "profit": tested.profits,
        "miss_charge": tested.charges,
    }
    others = {name: one.tested.profits for name, one in baselines.items() if one.tested}
    return pd.DataFrame(columns | others)


def _without_prices(name: str, tested: ScenarioResults, money: str) -> Iterator[str]:
    failed = f"had the solver fail ({(tested.failure or '').rstrip('.')})"
    for status, what in ((NOT_CLEARED, "did not clear"), (SOLVER_FAILED, failed)):
        if rows := np.flatnonzero(tested.statuses == status).tolist():
            yield (
                f"With {name}, {len(rows)} of {len(tested.scenarios)} test scenarios {what}, and "
                f"count as 0 {money}: "
                f"{listed((quoted(tested.scenarios[s].name) for s in rows), 6)}."
            )


def fan_table(idle: ScenarioResults, batteries: int = 1) -> pd.DataFrame:
    """Return quantiles of the energy price without the batteries, where a scenario has one."""
    prices, weights = idle.prices[idle.cleared], idle.weights[idle.cleared]
    if not len(prices):
        prices, weights = np.nan_to_num(idle.prices), idle.weights
    shares = list(FAN.values())
    found = np.quantile(prices, shares, axis=0, weights=weights, method="inverted_cdf")
    found = found if idle.cleared.any() else found * np.nan
    ends = [""] if batteries == 1 else [f"_{b + 1}" for b in range(batteries)]
    return by_step(
        {name + end: found[q, b] for b, end in enumerate(ends) for q, name in enumerate(FAN)}
    )
