"""The days of a backtest: what was known when each was bid for, and what then happened."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from typing import Any

import pandas as pd

from pricemaker.exchange.reserve_auctions import Order
from pricemaker.market.reserve_auction import ReserveMarket
from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Listener, Planned
from pricemaker.runtime.limits import MAX_STEPS
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import Scenario, ScenarioSets
from pricemaker.study.inputs import Inputs


@dataclass(frozen=True)
class BacktestDay:
    """The data of one day of a backtest: what was known at its auction, and what then happened.

    ``inputs`` are the day's market under its forecast, and the batteries. ``planned`` is the same
    over the planning horizon, which may go on past midnight. The scenario ``sets`` cover that
    horizon, and use only days that had ended by the auction. ``actual`` is the scenario that came
    true. With auctions for ``reserve``, ``orders`` has the merit order of each of its lots as each
    strategy expects it, and those of perfect foresight are the real ones.
    """

    inputs: Inputs
    planned: Inputs
    sets: ScenarioSets
    actual: Scenario
    reserve: ReserveMarket | None = None
    orders: Mapping[str, Sequence[Order]] = field(default_factory=dict)


class Calendar(ABC):
    """The days of a backtest, and a reader for each day's data.

    It reads one day at a time, so that memory does not grow with their number. ``spells`` are the
    runs of consecutive days, and ``days`` are all of them in order. ``names`` has the strategies
    that this kind of market calls by another name. If ``keeps_midnights``, perfect foresight too
    must reach the final state of energy on every day.
    """

    names: Mapping[str, str] = {}
    keeps_midnights = False
    bids_ahead = False  # for several days side by side, where one day's work does not fill the pool

    def __init__(self, spells: list[list[date]]) -> None:
        self.spells, self.days = spells, list(chain(*spells))

    @abstractmethod
    def check(self, listen: Listener) -> tuple[str, list[str]]:
        """Read all days, so that a gap stops the run at once. Returns a checksum and notes."""

    @abstractmethod
    def read(self, day: date, workspace: Workspace) -> BacktestDay:
        """Return a day's market, planning horizon, scenarios and outcome. Days come in order."""

    @abstractmethod
    def real(self, day: date) -> tuple[Inputs, Scenario]:
        """Return a market with the day's steps, and the scenario that came true."""

    @abstractmethod
    def result(
        self, summary: dict[str, Any], tables: dict[str, pd.DataFrame], workspace: Workspace
    ) -> RunResult:
        """Return the result of the accounts, with what only this kind of market reports."""

    @abstractmethod
    def plan(self) -> Planned:
        """Return the phases of each day's bids, or raise ``InputError`` if they cannot run."""

    def begin(self, first: BacktestDay, workspace: Workspace) -> None:
        """Check the first day's market, and tell the user what it shows of the work ahead."""
        return

    def from_day(self, day: date) -> Sequence[date]:
        """Return the days of a spell, from this one on."""
        spell = next(spell for spell in self.spells if spell[0] <= day <= spell[-1])
        return spell[(day - spell[0]).days :]


def check_look_ahead(steps: int) -> None:
    """Raise an ``InputError`` if a day and the hours that it looks ahead to are too many steps."""
    if steps > MAX_STEPS:
        raise InputError(
            f"A day and its look ahead have {steps} steps, over the limit of {MAX_STEPS}. "
            "Lower backtest.look_ahead_hours, or raise case.step_minutes."
        )
