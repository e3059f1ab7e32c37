"""A bid for an exchange's day from the days before it, and the stages of its forecast.

For ``stage=dataset`` and ``stage=fit`` a sample is a day. The latest days are held out, and the
ensemble is scored by bidding for them.
"""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.baselines.compare import Comparison
from pricemaker.baselines.foresight import on_known_curves
from pricemaker.baselines.settings import IGNORING_RIVALS
from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.scenario_markets import Bid, ScenarioMarkets, ScenarioResults
from pricemaker.forecast.forecaster import NETWORK, RECENT_DAYS, Forecaster
from pricemaker.forecast.network import FEWEST_DAYS
from pricemaker.forecast.samples import DailySamples
from pricemaker.io.dataset import DatasetFile, read_dataset
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.problem import profit
from pricemaker.reporting.run_result import DATASET_FILE, FAN, FORESIGHT, RunResult, by_step
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.events import Listener, Note, Planned
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.learning import validation_size
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.ticks import check_ratings
from pricemaker.study.earlier_days import EarlierDays, names_of, real_day
from pricemaker.study.horizon import HorizonBid, is_offers
from pricemaker.study.inputs import Inputs
from pricemaker.study.orders import as_offers
from pricemaker.study.problem import Problem
from pricemaker.study.reserve_sale import given_sale, market_of, predicted_sale
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings
from pricemaker.study.stages import without_bid
from pricemaker.study.tables import (
    ClearedBid,
    fan_table,
    money_of,
    offers_table,
    scenarios_table,
    schedule_table,
)
from pricemaker.study.uncertain_day import UncertainDay

_MOST_HELD_OUT = 56  # days
_PENDING = (
    "The energy orders follow once the reserve is awarded: run again with reserves.award=FILE. "
    "Until then, the schedule is that for all offers accepted, and the profit's range leaves out "
    "the risk of losing some."
)


class Tomorrow(Problem):
    """The day of ``inputs``, which is bid for on predicted curves."""

    def __init__(
        self, settings: RunSettings, inputs: Inputs, given: Bid | None, listen: Listener
    ) -> None:
        super().__init__(settings, listen)
        assert inputs.market.horizon.first_day is not None
        self._inputs, self._given, self._day = inputs, given, inputs.market.horizon.first_day
        self._earlier = EarlierDays(settings, inputs, [self._day])
        self._checksums = {"inputs": self._earlier.checksum}
        self.tell((*inputs.notes, *self._earlier.notes()))

    def bid(self) -> Task:
        settings, earlier, given = self.settings, self._earlier, self._given
        if given is None:
            check_ratings(self._inputs.fleet)
        if earlier.auctions:  # a mistake in the blocks or the award is told before any training
            market = market_of(settings, earlier.auctions, self._inputs.market)
            if market.lots and (given is not None or settings.has_award):
                given_sale(settings, market, self._inputs.fleet)
        if settings.baselines is None:  # the optimum on the curves is the bid itself
            names = "price_taker", *[IGNORING_RIVALS] * bool(settings.energy_rivals)
            settings = settings.model_copy(update={"baselines": names})

        def solve(workspace: Workspace, clock: Clock) -> RunResult:
            return _OnForecast(settings, earlier, self._day, given, workspace).solve(
                workspace, clock
            )

        own = earlier.phases(is_offers(settings, given))
        return Task(
            solve, earlier.planned(*own if given is None else ["evaluate"]), self._checksums
        )

    def dataset(self) -> Task:
        samples, (rows, held_out, summary) = self._earlier.samples, self._split()
        about = {"title": summary["title"], "step_minutes": samples.step_minutes}
        file = DatasetFile(samples.inputs[rows], samples.prices[rows], held_out, about=about)
        result = RunResult(summary, {}, {DATASET_FILE: file.to_bytes()})
        return Task(lambda *_: result, Planned(("dataset",)), self._checksums)

    def fit(self) -> Task:
        earlier, (rows, held_out, summary) = self._earlier, self._split()
        samples = earlier.samples
        if self.settings.dataset is not None:
            samples = _with_inputs_of(self.settings, samples, rows)
        earlier.forecaster = Forecaster(samples, earlier.method, 10**6, falls_back=False)

        def solve(workspace: Workspace, clock: Clock) -> RunResult:
            days = [samples.days[row] for row in rows[held_out]]
            table = _bids_for(days, earlier, self._inputs.fleet, workspace)
            (trainings, losses), errors = earlier.trainings(), table.pop("price_mae")
            misses = table["computed_profit"] - table["actual_profit"]
            scores = {
                "price_mae": float(errors.mean()),
                "profit_rmse": float(np.sqrt(np.mean(misses**2))),
                "regret": float(np.mean(table["perfect_foresight"] - table["actual_profit"])),
                "regret_basis": "days",
                "recent_days_regret": float(
                    np.mean(table["perfect_foresight"] - table["recent_days"])
                ),
            } | dict.fromkeys(("solver_iterations", "solver_unconverged"))
            facts = {"iterations": 1, "test": scores, "trainings": trainings}
            return RunResult(summary | facts, losses | {"held_out": table})

        plan = replace(earlier.planned(), phases=("fit",))
        return Task(solve, plan, self._checksums | {"dataset": digest(samples.inputs)})

    def _split(self) -> tuple[Array, Array, dict[str, Any]]:
        """Return the rows of the earlier days, a mask of the held-out ones, and the summary."""
        day, method = self._day, self._earlier.method
        assert method is not None
        rows = self._earlier.samples.known_before(day)
        count = min(validation_size(len(rows), method.scheme), _MOST_HELD_OUT)
        if len(rows) - count < FEWEST_DAYS:
            raise InputError(
                f"There are {len(rows) + 1} days before {day}, which leaves fewer than "
                f"{FEWEST_DAYS} to train on once some are held out. Add earlier days, or choose a "
                "later case.day."
            )
        title = self._inputs.title.replace(f" on {day}", f" before {day}")
        summary = without_bid(title, self.settings.stage) | {
            "currency": self._inputs.market.currency,
            "samples": {"training": len(rows) - count, "held_out": count},
        }
        return rows, np.arange(len(rows)) >= len(rows) - count, summary


class _OnForecast(UncertainDay):
    """The bid on a day's predicted curves, whose test is the real day if that has been published.

    The forecast's own test scenarios give the profit that is expected. Until the day is published,
    the result has no verified ``profit`` and no baselines.
    """

    def __init__(
        self,
        settings: RunSettings,
        earlier: EarlierDays,
        day: date,
        given: Bid | None,
        workspace: Workspace,
    ) -> None:
        offers, self._earlier = is_offers(settings, given), earlier
        self._forecast, inputs, sets = earlier.predicted([day], 0, offers, workspace)
        if earlier.auctions and earlier.orders:
            market = market_of(settings, earlier.auctions, inputs.market)
            if given is not None or settings.has_award:
                sale = given_sale(settings, market, inputs.fleet)
            else:
                *_, best = earlier.orders.forecasts(day, workspace, tests=True).values()
                sale = predicted_sale(market, earlier.auctions, best, inputs.market, inputs.fleet)
            trainings, notes = earlier.reserve_trainings()
            sale = replace(sale, facts=sale.facts | {"trainings": trainings})
            inputs = inputs.after(sale)
            for note in notes + [_PENDING] * sale.is_pending:
                workspace.listen(Note(note))
        self._is_pending = bool(inputs.sale and inputs.sale.is_pending)
        self._real = None if self._is_pending else earlier.published(day)
        self._likely = sets.test if len(sets.test) > 1 else [FORECAST]  # one error is no mean
        sets = replace(sets, test=[real_day(self._real)]) if self._real else sets
        super().__init__(settings, inputs, sets, given, workspace)

    def bidder(self, workspace: Workspace, clock: Clock) -> Bidder:
        """Return the bidder without an estimate of its time, as these curves take none."""
        return HorizonBid.bidder(self, workspace, clock)

    def compared(self, bidder: Bidder, own: ScenarioResults) -> dict[str, Comparison]:
        found = super().compared(bidder, own) if self._real else {}
        if bidder.fleet.award:  # it would hold the bid's award, and so foresee only the energy
            found.pop(FORESIGHT, None)
        names = names_of(self._forecast.source == NETWORK)
        return {names.get(name, name): one for name, one in found.items()}

    def analysed(self, found: ClearedBid, markets: ScenarioMarkets) -> ClearedBid:
        found, fleet = super().analysed(found, markets), self.inputs.fleet
        assert self.sets.recent_days is not None
        self._expected = markets.clear(fleet, found.bid, self._likely, "Test")
        self._expected_alone = found.site_alone and markets.clear(
            fleet.without_batteries(), found.site_alone.decisions[0], self._likely, "Test"
        )
        self._unmoved, self._predicted, self._recent = (
            markets.clear(fleet, np.zeros(fleet.bounds.lower.shape), scenarios, "Test")
            for scenarios in (self._likely, [FORECAST], [self.sets.recent_days])
        )
        if self._real and not self.offers:
            self._tell_if_not_filled(found, markets)
        return found

    def summary(self, found: ClearedBid) -> dict[str, Any]:
        expected, source = self._expected, self._forecast.source
        ends = np.quantile(expected.profits, [FAN["p5"], FAN["p95"]]) + 0.0
        counts = {"fit": self.sets.fit, "validation": self.sets.validation, "test": self._likely}
        own = {
            "method": "evaluate" if self.given is not None else "offers" if self.offers else source,
            "expected_profit": expected.mean,
            "expected_range": ends.tolist() if len(self._likely) > 1 else None,
            "forecast": {"source": source, "trainings": self._earlier.trainings()[0]},
            "scenarios": {role: len(scenarios) for role, scenarios in counts.items()},
        }
        unknown = () if self._real else ("profit", "standard_error", "cvar")
        if not self._real:  # the accounts are then those of the expected profit
            own |= money_of(self.inputs.fleet, expected, self._expected_alone)
        return super().summary(found) | own | dict.fromkeys(unknown)

    def tables(self, found: ClearedBid) -> dict[str, pd.DataFrame]:
        prices = {"predicted": self._predicted.prices[0, 0], RECENT_DAYS: self._recent.prices[0, 0]}
        own = {
            "forecast": by_step(prices),
            "price_fan": fan_table(self._unmoved),
            "scenarios": scenarios_table(self._expected, {}),
            "offers": offers_table(as_offers(found.bid, self.inputs.market)),
        }
        if self._real and self.offers:
            real = found.tested
            own["awards"] = schedule_table(self.inputs.fleet, real.decisions[0], real.prices[0])
        tables = HorizonBid.tables(self, found) | self._earlier.trainings()[1] | own
        later = ("orders", "offers", "reserves") if self._is_pending else ()
        return {name: table for name, table in tables.items() if name not in later}

    def _tell_if_not_filled(self, found: ClearedBid, markets: ScenarioMarkets) -> None:
        """Send a note if a schedule's orders would have earned something else than it does."""
        real = markets.clear(
            self.inputs.fleet, as_offers(found.bid, markets.market), self.sets.test, "Test"
        )
        steps = np.flatnonzero(np.abs(real.decisions - found.tested.decisions) > 1e-4) + 1
        note = (
            f"The orders in orders.csv are not filled as scheduled in step {listed(steps, 6)}, "
            f"and earn {real.mean:z,.2f} {markets.market.money}. That happens where the price "
            "reaches their limit, or the schedule is off the tick."
        )
        self.tell([note] * bool(steps.size))


def _with_inputs_of(settings: RunSettings, samples: DailySamples, rows: Array) -> DailySamples:
    """Return the samples with the inputs of ``dataset``, whose channels may be the user's own."""
    file, own = read_dataset(settings.dataset, 1), samples.prices[rows]
    if file.outcomes.shape != own.shape or not np.allclose(file.outcomes, own):
        raise InputError(
            "The dataset does not have the prices of these days and this battery. Use the case "
            "and storage that stage=dataset had, or leave dataset out."
        )
    inputs = np.zeros((len(samples.days), *file.decisions.shape[1:]))
    inputs[rows] = file.decisions
    return replace(samples, inputs=inputs)


def _bids_for(
    days: list[date], earlier: EarlierDays, fleet: Fleet, workspace: Workspace
) -> pd.DataFrame:
    """Return a row for each day, with what its schedules earn on the published curves."""
    tasks, errors, samples = [], [], earlier.forecaster.samples
    for day in days:
        forecast = earlier.forecaster.forecast(day, workspace, 0)
        real, rules = (
            ExchangeMarket.of([earlier.exchange.days[day]]),
            earlier.exchange.days[day].rules,
        )
        markets = [
            ExchangeMarket(forecast.curves(prices, real.horizon, rules), real.horizon, rules)
            for prices in (forecast.prices, forecast.recent)
        ]
        tasks.append((Fleet(fleet.batteries, real.steps, real.step_hours), *markets, real))
        errors.append(np.abs(forecast.prices - samples.prices[samples.days.index(day)]).mean())
    columns = "computed_profit", "actual_profit", "recent_days", "perfect_foresight"
    table = pd.DataFrame(list(workspace.pool.map(_profits, tasks)), columns=columns)
    return table.assign(price_mae=errors, day=list(map(str, days)))[["day", *columns, "price_mae"]]


def _profits(
    fleet: Fleet, predicted: ExchangeMarket, recent: ExchangeMarket, real: ExchangeMarket
) -> list[float]:
    """Return what the best predicted schedule expects, then what each market's best one earns."""
    ends = np.array([fleet.bounds.lower.min(), fleet.bounds.upper.max()])
    plans = [
        own.submitted(fleet, on_known_curves(fleet, [own.given_curves(ends)]))
        for own in (predicted, recent, real)
    ]
    found = [
        (plan, own.respond(plan))
        for own, plan in zip((predicted, real, real, real), (plans[0], *plans), strict=True)
    ]
    return [0.0 if prices is None else float(profit(fleet, plan, prices)) for plan, prices in found]
