"""The days on which candidates are valued, and whether a history allows bids for them."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from math import ceil

from pricemaker.runtime.errors import InputError
from pricemaker.scenarios.settings import HistoryErrors
from pricemaker.study.case_settings import CaseSettings
from pricemaker.study.exchange import first_day
from pricemaker.study.inputs import Inputs
from pricemaker.study.investment.settings import StudySettings
from pricemaker.study.rival_settings import StrategicRivals
from pricemaker.study.scenario_sets import history_of
from pricemaker.study.settings import day_of

_SAMPLE_DAYS, _SAMPLE_SPAN_DAYS, _LEARNING_DAYS = 28, 364, 14


def days_of(settings: StudySettings, inputs: Inputs) -> Mapping[date, float]:
    """Return the days in order, with their weights. A horizon without dates has none."""
    assert settings.invest
    case, backtest, first = settings.case, settings.backtest, inputs.market.horizon.first_day
    if typical := settings.invest.days:
        return {day_of(day, "invest.days"): typical[day] for day in sorted(typical)}
    if case is None:
        return {}
    count = backtest.days or case.days
    if settings.exchange and inputs.exchange:
        if not (case.day or backtest.days or case.days > 1):
            return dict.fromkeys(_sample(inputs), 1.0)
        first = first_day(settings.exchange, inputs.exchange, count)
    elif case.day:
        first = day_of(case.day, "case.day")
    if backtest.days:
        return {
            day: 1.0 for spell in backtest.spells(str(first) if first else None) for day in spell
        }
    return {day_of(first, "case.day") + timedelta(n): 1.0 for n in range(count)} if first else {}


def _sample(inputs: Inputs) -> list[date]:
    """Return days that are spread evenly over an exchange's last year, and over the week.

    The first days of the files are left for the bidder to learn from.
    """
    assert inputs.exchange
    days = sorted(inputs.exchange.days)
    days = [day for day in days if inputs.exchange.days[day].is_whole] or days
    if auctions := inputs.auctions:
        days = [day for day in days if day in auctions.days] or days
    days = days[min(_LEARNING_DAYS, len(days) // 2) :][-_SAMPLE_SPAN_DAYS:]
    step = ceil(len(days) / _SAMPLE_DAYS)
    return days[:: -step - (step % 7 == 0)][::-1]


def why_no_backtest(settings: StudySettings, inputs: Inputs, first: date | None) -> str:
    """Return why the days from ``first`` on cannot be bid for from earlier ones, or ""."""
    assert settings.invest
    if settings.invest.foresight:
        return "invest.foresight is set"
    if isinstance(settings.rivals, StrategicRivals):
        return "strategic rivals need a known day"
    if settings.reserves and not settings.auction:
        return "reserves=case has no backtest"
    if isinstance(settings.uncertainty, HistoryErrors):
        return "" if first else "the load has no dates"
    if first and inputs.exchange:
        starts = [min(own.days) for own in (inputs.exchange, inputs.auctions) if own]
        return "" if max(starts) < first else f"the files have no day before {first}"
    case, is_known = settings.case, settings.uncertainty is None
    if first and is_known and inputs.case and isinstance(case, CaseSettings) and case.is_folder:
        with suppress(InputError):  # a folder need not have real-time series
            history_of(settings, inputs.case)
            return ""
    return "this market has no history of forecasts and outcomes"
