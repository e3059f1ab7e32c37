"""What a battery is worth to an investor, from its size and its yearly earnings.

The capital is paid at once. The same earnings, less the fixed cost, come at the end of each year.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from pricemaker.runtime.arrays import Array
from pricemaker.scenarios.risk import standard_error
from pricemaker.study.investment.search import Candidate
from pricemaker.study.investment.settings import InvestSettings

DAYS_A_YEAR = 365
_KW_A_MW = 1000


def annuity(rate: float, years: float) -> float:
    """Return the present value of a payment of 1 at the end of each of so many ``years``.

    >>> annuity(0, 15), round(annuity(0.08, 15), 4)
    (15, 8.5595)
    """
    return float(-np.expm1(-years * np.log1p(rate)) / rate) if rate else years


def internal_rate(capital: float, yearly: float, years: float) -> float | None:
    """Return the discount rate at which the net present value is 0, or None if it is below -99 %.

    >>> round(internal_rate(100, 110, 1), 6)
    0.1
    """

    def value(rate: float) -> float:
        return yearly * annuity(rate, years) - capital

    return float(brentq(value, -0.99, yearly / capital + 1)) if value(-0.99) > 0 else None


def appraisal(
    invest: InvestSettings, candidate: Candidate, daily: Array, weights: Array
) -> dict[str, Any]:
    """Return a candidate's figures, as result.json and candidates.csv have them.

    ``daily`` are its earnings on each day, and the ``weights`` add up to 1. Both have the shape
    (days,). Each ``_error`` is a standard error over the days, and None from a single one.
    ``break_even_share`` is the factor on both capital costs at which the net present value is 0.
    """
    kw, factor = _KW_A_MW * candidate.power_mw, annuity(invest.discount_rate, invest.years)
    capital = kw * (invest.cost_per_kw + invest.cost_per_kwh * candidate.hours)
    earnings = DAYS_A_YEAR * float(weights @ daily)
    error = standard_error(DAYS_A_YEAR * daily, weights)
    net = earnings - kw * invest.fixed_cost_per_kw_year
    return candidate.columns | {
        "npv": factor * net - capital,
        "npv_error": error and factor * error,
        "yearly_earnings": earnings,
        "yearly_earnings_error": error,
        "capital_cost": capital,
        "payback_years": capital / net if net > 0 else None,
        "irr": internal_rate(capital, net, invest.years),
        "break_even_earnings": capital / factor + earnings - net,
        "break_even_share": factor * net / capital,
        "break_even_cost_per_kw": factor * net / kw,
        "break_even_cost_per_kwh": factor * net / kw / candidate.hours,
    }
