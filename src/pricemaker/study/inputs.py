"""From settings to a market and a fleet."""

from dataclasses import dataclass
from typing import Any

from pricemaker.grid.load import Peaks
from pricemaker.market.base import Market
from pricemaker.market.case import Case
from pricemaker.market.checksums import checksums
from pricemaker.market.external import ExternalMarket
from pricemaker.scenarios.settings import HistoryErrors
from pricemaker.storage.fleet import Fleet
from pricemaker.study.settings import OwnMarket, RunSettings
from pricemaker.study.systems import read_case
from pricemaker.tables.source import listed


@dataclass(frozen=True)
class Inputs:
    """``places`` say where each battery stands, and ``notes`` how the files were understood."""

    market: Market
    fleet: Fleet
    title: str
    places: tuple[str, ...]
    checksums: dict[str, str]
    notes: tuple[str, ...] = ()

    @property
    def batteries(self) -> list[dict[str, Any]]:
        """As result.json has them."""
        return [
            {"place": place, "initial_mwh": battery.initial_soe * battery.energy_mwh}
            for place, battery in zip(self.places, self.fleet.batteries, strict=True)
        ]


def read_inputs(settings: RunSettings) -> Inputs:
    """Reads and checks the files. It clears nothing."""
    kind = settings.market
    if isinstance(kind, OwnMarket):
        own = ExternalMarket(kind.follower, kind.batteries, kind.steps, kind.step_minutes / 60)
        places = tuple(f"battery {b + 1}" for b in range(kind.batteries))
        title, sums = (
            f"Storage on {type(kind.follower).__name__}",
            {"inputs": own.fingerprint or ""},
        )
        return Inputs(own, _fleet(settings, own), title, places, sums)
    return inputs_for(settings, case_of(settings))


def inputs_for(settings: RunSettings, case: Case) -> Inputs:
    """The market of the settings, and their fleet, on a case that has been read."""
    kind = settings.market
    assert not isinstance(kind, OwnMarket)
    market = kind.build(case, settings.solver.build())
    buses = [case.network.bus_name(number) for number in case.storage_buses]
    day = f" on {case.load.starts[0]:%Y-%m-%d}" if case.load.starts else ""
    return Inputs(
        market,
        _fleet(settings, market),
        f"{case.network.name}{day}, storage at bus {listed(buses)}, {kind.name} market",
        tuple(f"bus {bus}" for bus in buses),
        checksums(case),
        (*case.network.notes, *case.load.notes, *market.notes),
    )


def case_of(settings: RunSettings, peaks: Peaks | None = None) -> Case:
    """``peaks`` scale a load in MW in place of its own peaks over the horizon."""
    assert settings.case is not None and not isinstance(settings.market, OwnMarket)
    dated = bool(settings.backtest.days) or isinstance(settings.uncertainty, HistoryErrors)
    return read_case(settings.case, settings.market.commits_units, dated, peaks)


def _fleet(settings: RunSettings, market: Market) -> Fleet:
    fleet = Fleet(settings.batteries, market.steps, market.step_hours)
    fleet.check_reachable()
    return fleet
