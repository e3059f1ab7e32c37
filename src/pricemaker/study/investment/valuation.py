"""``Valuation``: the runs that tell what a candidate earns on each of the days studied.

They are ordinary runs with the candidate's settings: one backtest where a history allows it, and
otherwise a run for each day. The files are read once, and a market serves all sizes.
"""

import time
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from pricemaker.bidding.problem import is_separable
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, PricemakerError
from pricemaker.runtime.pool import PerProcess
from pricemaker.runtime.store import Bundle, Store, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.settings import HistoryErrors
from pricemaker.study.exchange import published_days, shape_of
from pricemaker.study.inputs import (
    Inputs,
    case_of,
    exchange_inputs,
    inputs_for,
    load_peaks,
    read_inputs,
)
from pricemaker.study.investment.days import days_of, why_no_backtest
from pricemaker.study.investment.screening import QuickDay, backtest_earnings, has_separate_days
from pricemaker.study.investment.search import Candidate
from pricemaker.study.investment.settings import StudySettings
from pricemaker.study.pipeline import task_of
from pricemaker.study.plants import fleet_of
from pricemaker.study.rival_settings import Rivals
from pricemaker.study.run import Task, run
from pricemaker.study.settings import BacktestSettings, RunSettings

_KEPT_MARKETS = 64
_ADVICE = "study other days"


class Valuation:
    """The runs of any candidate. ``inputs`` are those of the settings, if they have been read.

    ``days`` are the days studied, and their ``weights`` add up to 1. ``run_days`` has the day of
    each run: the first for a backtest, and None for a horizon without dates. ``no_backtest`` says
    why the days are not bid for from earlier ones, and is empty if they are.
    """

    def __init__(self, settings: StudySettings, inputs: Inputs | None) -> None:
        assert settings.invest
        self._settings, self._screening = settings, settings.invest.screening
        self.inputs = inputs or read_inputs(self._to_read())
        days = days_of(settings, self.inputs)
        self.days: list[date | None] = [*days] or [None]
        self.weights = np.array([*days.values()] or [1.0]) / (sum(days.values()) or 1.0)
        self.no_backtest = why_no_backtest(settings, self.inputs, self.days[0])
        self.run_days = self.days if self.no_backtest else self.days[:1]
        self._changes = self._changes_for_all()
        is_by_day = self.inputs.case and len(self.run_days) > 1
        self._peaks = load_peaks(settings, [*days]) if is_by_day else None
        self._markets: dict[str, tuple[Inputs, dict[float, ScenarioCurves]]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_markets": {}}  # each worker builds its own

    @property
    def has_foresight(self) -> bool:
        """Whether each bid is made with its day known."""
        return bool(self.no_backtest) and self._changes["uncertainty"] is None

    def settings_of(
        self, candidate: Candidate, day: date | None, rivals: Rivals | None
    ) -> RunSettings:
        """Return the settings of a candidate's run. They raise an ``InputError`` if it has none."""
        settings, battery = self._settings, self._settings.batteries[0]
        size: dict[str, Any] = {key: candidate.columns[key] for key in ("power_mw", "energy_mwh")}
        size |= {"initial_soe": battery.start_mwh / battery.energy_mwh, "initial_mwh": None}
        storage = dict(battery.scaled(candidate.power_mw / battery.power_mw)) | size
        place: dict[str, Any] = {"day": str(day), "days": 1} if day else {}
        place |= {} if candidate.bus is None else {"storage_bus": candidate.bus}
        case = settings.case and settings.case.model_copy(update=place)
        return settings.of_one_run(**self._changes, case=case, storage=storage, rivals=rivals)

    def task(self, settings: RunSettings, workspace: Workspace) -> Task:
        """Return the task of a run from ``settings_of``, on inputs that are read for it alone."""
        return task_of(settings, self._inputs_of(settings), workspace)

    def screened(
        self, candidate: Candidate, day: date | None, rivals: Rivals | None, cache: Store
    ) -> Array:
        """Return the ``daily_earnings`` of a run in this process, without needless baselines.

        With ``invest.screening`` no network is trained. The bid is then the optimum on the price
        curves, the best response to an exchange's rivals, or else the best of the cheap baselines.
        """
        settings = self.settings_of(candidate, day, rivals)
        if (key := digest(candidate.bus, day, rivals)) not in self._markets:
            if len(self._markets) == _KEPT_MARKETS:
                self._markets.popitem()
            self._markets[key] = self._inputs_of(settings), {}
        read, traced = self._markets[key]
        inputs = replace(read, fleet=fleet_of(settings, read.market)[0])
        changes: dict[str, Any] = {"solver_seeds": 0}
        if self._screening or _is_exact(settings, inputs):
            changes["scheme"] = None
        changes["baselines"] = None if "scheme" in changes and not settings.is_stochastic else ()
        if errors := settings.uncertainty:
            changes["uncertainty"] = errors.model_copy(update={"foresight_clearings": 0})
        settings, workspace = settings.model_copy(update=changes), Workspace(cache=cache)
        if has_separate_days(settings):
            return backtest_earnings(settings, inputs, workspace)

        def prepare(workspace: Workspace) -> Task:
            responds = settings.exchange and inputs.market.has_rivals and not settings.is_stochastic
            if (
                self._screening
                and (_is_exact(settings, inputs) or responds)
                and not settings.auction
            ):
                return QuickDay(settings, inputs, traced, workspace).task()
            return task_of(settings, inputs, workspace)

        return daily_earnings(run(prepare, settings, workspace, None, time.perf_counter()))

    def verified(
        self, candidate: Candidate, day: date | None, workspace: Workspace, folder: RunFolder | None
    ) -> RunResult:
        """Run a candidate in full, on a new market and without the cache."""
        settings = self.settings_of(candidate, day, self._settings.rivals)
        inputs = self._inputs_of(settings)
        if _is_exact(settings, inputs):  # no search can add to that optimum
            named = settings.baselines or ()
            named = named if {"exact", "uncoupled"} & {*named} else ("exact", *named)
            settings = settings.model_copy(update={"scheme": None, "baselines": named})
        fresh = Workspace(workspace.pool, listen=workspace.listen)
        prepare, is_only = partial(task_of, settings, inputs), len(self.run_days) == 1
        return run(prepare, settings, fresh, folder, time.perf_counter(), report=is_only)

    def _to_read(self) -> RunSettings:
        """Return settings for which ``read_inputs`` reads the files, and one day of them."""
        settings, case = self._settings, self._settings.case
        assert settings.invest
        if case is None:
            return settings
        named = [*(settings.invest.days or ()), *settings.backtest.starts]
        one_day = {"day": min(named, default=case.day), "days": 1}
        return settings.model_copy(update={"case": case.model_copy(update=one_day)})

    def _changes_for_all(self) -> dict[str, Any]:
        """Return the ``backtest`` and the ``uncertainty`` of every run."""
        settings, own = self._settings, self._settings.backtest
        assert settings.invest
        if self.no_backtest:
            is_known = settings.invest.foresight
            return {
                "backtest": BacktestSettings(),
                "uncertainty": None if is_known else settings.uncertainty,
            }
        if not own.days:
            in_a_row = settings.case is not None and settings.case.days > 1
            spells = {"days": len(self.days)} if in_a_row else {"days": 1, "starts": self.days}
            own = BacktestSettings(**dict(own) | spells)
        return {"backtest": own, "uncertainty": settings.uncertainty or HistoryErrors()}

    def _inputs_of(self, settings: RunSettings) -> Inputs:
        """Return a run's market and battery, without reading an exchange's files again."""
        read = self.inputs
        # Rivals change the merit orders of reserve auctions.
        is_reusable = not settings.auction or settings.rivals == self._settings.rivals
        if settings.exchange and read.exchange and is_reusable:
            day = date.fromisoformat(str(settings.exchange.day))
            published = published_days(read.exchange, [day], _ADVICE)
            days = [shape_of(read.exchange, day)] if settings.bids_from_curves else published
            own = exchange_inputs(settings, read.exchange, days)
            sums = {"auctions": read.auctions.checksum([day])} if read.auctions else {}
            notes = (
                *read.exchange.notes,
                *own.notes,
                *(read.auctions.notes if read.auctions else ()),
            )
            own = replace(own, notes=notes, checksums=own.checksums | sums)
            return replace(own, exchange=read.exchange, auctions=read.auctions)
        if read.case:
            return inputs_for(settings, case_of(settings, self._peaks))
        return read_inputs(settings)


def _is_exact(settings: RunSettings, inputs: Inputs) -> bool:
    """Tell whether the run is on a known day whose price curves describe the market in full."""
    is_plain = not (settings.is_stochastic or settings.rivals)
    return is_plain and is_separable(inputs.fleet, inputs.market)


def daily_earnings(result: RunResult) -> Array:
    """Return what the battery adds on each day of a backtest, or else on the run's average day."""
    summary = result.summary
    if "days" in summary:
        days = result.tables["days"]
        return np.array(days[summary["method"]] - days.get("without_battery", 0.0), dtype=float)
    hours = summary["period"]["hours"]
    days = 1.0 if 23 <= hours <= 25 else hours / 24  # a day on which clocks change is a day
    return np.array([summary.get("battery_value", summary["profit"]) / days])


def screen(
    shared: PerProcess[Valuation],
    candidate: Candidate,
    day: date | None,
    rivals: Rivals | None,
    cache: Store,
) -> Bundle:
    """Return a run's daily ``earnings``, why it is ``refused``, or a solver's ``failure``."""
    try:
        return {"earnings": shared.get().screened(candidate, day, rivals, cache)}
    except PricemakerError as error:
        return {"refused" if isinstance(error, InputError) else "failure": np.array(str(error))}
