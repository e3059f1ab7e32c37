"""From settings to the scenarios, and to what a bidder needs."""

from pricemaker.errors import InputError
from pricemaker.grid.system import System
from pricemaker.hedging.brief import Brief
from pricemaker.hedging.outlook import Outlook
from pricemaker.hedging.risk import Risk
from pricemaker.market.base import NetworkMarket
from pricemaker.market.case import Case
from pricemaker.market.kinds import MarketSettings
from pricemaker.scenarios.given import given_sets
from pricemaker.scenarios.history import History
from pricemaker.scenarios.history_file import history_from_table
from pricemaker.scenarios.history_folder import history_from_folder
from pricemaker.scenarios.normal import normal_sets
from pricemaker.scenarios.scenario import FORECAST, Sets
from pricemaker.scenarios.settings import GivenScenarios, HistoryErrors, NormalErrors, Uncertainty
from pricemaker.study.inputs import Inputs
from pricemaker.study.settings import NEEDS_NETWORK, RunSettings
from pricemaker.study.systems import folder_of
from pricemaker.workspace import Workspace


def sets_of(settings: RunSettings, system: System, offers: bool) -> Sets:
    """Only ``offers`` need validation."""
    errors, seed = settings.uncertainty, settings.seed
    assert settings.case is not None
    if isinstance(errors, GivenScenarios):
        return given_sets(system, errors, settings.case.load, offers, seed)
    if isinstance(errors, HistoryErrors):
        history = history_of(settings, system)
        return history.sets(system, errors, offers, errors.test_scenarios, seed)
    if isinstance(errors, NormalErrors):
        return normal_sets(system, errors, offers, (seed,))
    return Sets([FORECAST], [FORECAST] * offers, [FORECAST])


def history_of(settings: RunSettings, system: System) -> History:
    errors, case = settings.uncertainty, settings.case
    assert case is not None
    if isinstance(errors, HistoryErrors) and errors.file is not None:
        return history_from_table(errors.file, system, case.load)
    if not case.is_folder:
        raise InputError(
            f"{system.network.name} has no history of forecast errors. Set uncertainty=history and "
            "uncertainty.file to a table of forecast and actual values, or use case=rts_gmlc."
        )
    return history_from_folder(folder_of(case), system)


def risk_of(settings: RunSettings) -> Risk:
    errors = settings.uncertainty or Uncertainty()
    return Risk(errors.cvar_weight, errors.cvar_share)


def brief_of(settings: RunSettings) -> Brief:
    return Brief(
        risk_of(settings),
        settings.method,
        settings.labels,
        settings.solver.for_meta_models(),
        settings.curve_tolerance,
        settings.bid.segments,
    )


def market_of(inputs: Inputs) -> NetworkMarket:
    if not isinstance(inputs.market, NetworkMarket):
        raise InputError(f"{NEEDS_NETWORK}.")
    return inputs.market


def outlook_of(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> Outlook:
    def build(case: Case) -> NetworkMarket:
        assert isinstance(settings.market, MarketSettings)
        market = settings.market.build(case, settings.solver.build())
        assert isinstance(market, NetworkMarket)
        return market

    return Outlook(market_of(inputs), build, workspace)


def foresight_clearings(settings: RunSettings, scenarios: int) -> int:
    """For each of so many scenarios. Together they keep to the scheme's budget, where they can."""
    wanted = (settings.uncertainty or Uncertainty()).foresight_clearings
    budget = settings.scheme.max_clearings if settings.scheme else None
    return wanted if budget is None else min(wanted, max(budget // scenarios, 2))
