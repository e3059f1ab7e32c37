"""What an investment takes for granted, in words for the user."""

from collections.abc import Sequence

from pricemaker.runtime.errors import listed
from pricemaker.runtime.events import Assumed
from pricemaker.study.investment.finance import DAYS_A_YEAR
from pricemaker.study.investment.settings import InvestSettings, StudySettings
from pricemaker.study.investment.valuation import Valuation


def investment_assumptions(
    settings: StudySettings,
    valuation: Valuation,
    hours: Sequence[float],
    buses: Sequence[int | None],
) -> Assumed:
    """Return the assumptions of a choice among these durations in ``hours``, and these buses."""
    assert settings.invest
    return Assumed(
        {
            "Investment": _costs(settings.invest, valuation.inputs.market.money),
            "Candidates": _candidates(settings, settings.invest, hours, buses),
            "Days": _days(valuation),
            "Valuation": f"{_bids(valuation)} {_final_state(settings)}",
        }
    )


def _costs(invest: InvestSettings, money: str) -> str:
    cost = invest.fixed_cost_per_kw_year
    fixed = f"Fixed costs are {cost:,.10g} {money} for each kW and year. Ageing"
    fixed = fixed if cost else "Yearly fixed costs (invest.fixed_cost_per_kw_year), ageing"
    return (
        f"{invest.cost_per_kw:,.10g} {money}/kW plus {invest.cost_per_kwh:,.10g} {money}/kWh, as "
        "you gave them, paid at once. The same earnings come at the end of each year for "
        f"{invest.years:g} year{'s' * (invest.years != 1)}, discounted at "
        f"{100 * invest.discount_rate:g} %. {fixed}, a resale value and any change in the market "
        "are left out."
    )


def _candidates(
    settings: StudySettings,
    invest: InvestSettings,
    hours: Sequence[float],
    buses: Sequence[int | None],
) -> str:
    limits = ("from", invest.min_power_mw), ("up to", invest.max_power_mw)
    power = "".join(f" {word} {mw:,.6g} MW" for word, mw in limits if mw)
    where = "" if buses[0] is None else f", at bus {listed(buses)}"
    text = f"Any power{power}, lasting {listed(f'{h:.3g}' for h in hours)} h{where}."
    if not invest.hours:
        text += " That is the duration of the study's battery; to compare others, set invest.hours."
    if len(buses) > 1 and settings.rivals and not settings.rivals.buses:
        text += " The rivals stand at each candidate's own bus, as rivals.storage_bus is not set."
    return text


def _days(valuation: Valuation) -> str:
    days, year = valuation.days, f"a year of {DAYS_A_YEAR}"
    if len(days) == 1:
        horizon = valuation.inputs.market.horizon
        hours = horizon.steps * horizon.step_minutes / 60
        which = days[0] or f"One horizon of {hours:g} hours"
        return f"{which} stands for {year} days. It gives no sampling error."
    weighted = " weighted" * bool(valuation.weights.min() < valuation.weights.max())
    return (
        f"{len(days)}{weighted} days from {days[0]} to {days[-1]} stand for {year}. The standard "
        "error takes them as independent draws, so it leaves out other years and missed seasons."
    )


def _bids(valuation: Valuation) -> str:
    if not valuation.no_backtest:
        return "Earnings are those of a bidder who knows only the days before each bid."
    if valuation.has_foresight:
        return (
            f"The bids have perfect foresight, since {valuation.no_backtest}. A real bidder "
            "earns less, so the value is overstated."
        )
    return "Earnings are the mean over scenarios that the bid was not fitted to, with no backtest."


def _final_state(settings: StudySettings) -> str:
    battery = settings.batteries[0]
    end_mwh = (
        battery.min_soe * battery.energy_mwh if battery.final_mwh is None else battery.final_mwh
    )
    if end_mwh < battery.start_mwh:
        return (
            "As you have set it, the battery may end emptier than it starts. That energy is free, "
            "and flatters every candidate: storage.final_soe=cyclic prevents it."
        )
    if battery.final_soe == "cyclic":
        return "The battery ends as it starts (storage.final_soe=cyclic), so no energy is free."
    return "The battery ends no emptier than it starts, so no energy is free."
