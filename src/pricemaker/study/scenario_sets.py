"""Build a run's scenarios, their markets, its risk measure and its bid request from settings."""

from dataclasses import replace

from pricemaker.bidding.offers.fit import FULL, QUICK
from pricemaker.bidding.request import BidRequest
from pricemaker.bidding.scenario_markets import ScenarioMarkets
from pricemaker.grid.system import System
from pricemaker.io.scenarios.given import read_scenarios
from pricemaker.io.scenarios.history import history_from_folder, history_from_table
from pricemaker.io.series.settings import LoadSettings
from pricemaker.market.base import Market, Unsupported
from pricemaker.market.case import Case
from pricemaker.market.kinds import MarketSettings
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.given import given_sets
from pricemaker.scenarios.history import History
from pricemaker.scenarios.normal import normal_sets
from pricemaker.scenarios.risk import Risk
from pricemaker.scenarios.scenario import FORECAST, ScenarioSets
from pricemaker.scenarios.settings import GivenScenarios, HistoryErrors, Uncertainty
from pricemaker.study.inputs import Inputs, folder_of
from pricemaker.study.settings import RunSettings


def sets_of(settings: RunSettings, system: System | None, offers: bool) -> ScenarioSets:
    """Return the run's in-sample (``fit``), validation and test scenarios.

    Without uncertainty the forecast is the only scenario. There are validation scenarios only if
    the run bids ``offers``.
    """
    errors, seed = settings.uncertainty, settings.seed
    if errors is None:
        return ScenarioSets([FORECAST], [FORECAST] * offers, [FORECAST])
    assert system is not None
    if isinstance(errors, GivenScenarios):
        return _given_sets(errors, system, settings.grid_case.load, offers, seed)
    if isinstance(errors, HistoryErrors):
        history = history_of(settings, system)
        return history.sets(system, errors, offers, errors.test_scenarios, seed)
    return normal_sets(system, errors, offers, (seed,))


def _given_sets(
    errors: GivenScenarios, system: System, hints: LoadSettings, offers: bool, seed: int
) -> ScenarioSets:
    if errors.file is None:
        raise InputError("uncertainty=given needs the scenarios. Set uncertainty.file.")
    (scenarios, notes), test = read_scenarios(errors.file, system, hints, "uncertainty.file"), None
    if errors.test_file is not None:
        test, more = read_scenarios(errors.test_file, system, hints, "uncertainty.test_file")
        notes += more
    sets = given_sets(scenarios, test, errors, offers, seed)
    return replace(sets, notes=(*notes, *sets.notes))


def history_of(settings: RunSettings, system: System) -> History:
    """Read the past forecasts and outcomes, from ``uncertainty.file`` or the system's folder."""
    errors, case = settings.uncertainty, settings.grid_case
    if isinstance(errors, HistoryErrors) and errors.file is not None:
        return history_from_table(errors.file, system, case.load)
    if not case.is_folder:
        raise InputError(
            f"{system.grid.name} has no history of forecast errors. Set uncertainty=history and "
            "uncertainty.file to a table of forecast and actual values, or use case=rts_gmlc."
        )
    return history_from_folder(folder_of(case), system)


def risk_of(settings: RunSettings) -> Risk:
    errors = settings.uncertainty or Uncertainty()
    return Risk(errors.cvar_weight, errors.cvar_share)


def request_of(settings: RunSettings) -> BidRequest:
    return BidRequest(
        risk_of(settings),
        None if settings.bids_from_curves else settings.method,  # the curves' optimum is exact
        settings.labels,
        settings.solver.for_meta_models(),
        settings.curve_tolerance,
        settings.bid.segments,
        settings.seed,
        QUICK if settings.bids_from_curves else FULL,
    )


def markets_of(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> ScenarioMarkets:
    """Return the study's market together with the means to build it for any scenario."""

    def build(case: Case) -> Market:
        assert isinstance(settings.market, MarketSettings)
        return settings.market.build(case, settings.solver.build())

    return ScenarioMarkets(inputs.market, build, workspace, settings.bid.excess_cost_per_mwh)


def check_market(settings: RunSettings, market: Market, sets: ScenarioSets, offers: bool) -> None:
    """Raise an ``InputError`` that names a prepared market which lacks what the run needs."""
    try:
        for scenario in (*sets.fit[:1], *sets.test[:1]):
            market.in_scenario(scenario)
        if offers:
            market.auction()
        if market.uncoupled() is None:
            raise Unsupported("has no price curves", "uncertainty, bid and backtest")
    except Unsupported as error:
        raise Unsupported(error.lack, error.keys, f"market={settings.market.name}") from None


def foresight_clearings(settings: RunSettings, scenarios: int) -> int:
    """Return how many clearings perfect foresight may use in each of the ``scenarios``.

    Their total keeps within ``scheme.max_clearings``, unless that leaves fewer than two for each.
    """
    wanted = (settings.uncertainty or Uncertainty()).foresight_clearings
    budget = settings.scheme.max_clearings if settings.scheme else None
    return wanted if budget is None else min(wanted, max(budget // scenarios, 2))
