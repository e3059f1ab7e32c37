"""What one schedule means for the whole market."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricemaker.arrays import Array
from pricemaker.market.case import Case
from pricemaker.market.dispatch import Clearing

_NOISE_MW = 1e-3


@dataclass(frozen=True)
class Settlement:
    """Money is in $ over the horizon. Arrays are MW, or MVAr, in each step."""

    generation_cost: float
    load_payments: float
    output_mw: Array  # of shape (units, steps)
    curtailed_mw: Array
    unserved_mw: Array
    surplus_mw: Array
    reactive_slack_mvar: Array
    mip_gap: float | None = None
    cut_short: bool = False  # whether a time limit ended the search for the commitment


def settle(case: Case, parts: Sequence[Clearing], switching_cost: float = 0.0) -> Settlement:
    """``parts`` cover the horizon in order. Load pays the price at its own bus."""
    prices, output, slack = (
        np.hstack([getattr(part, name) for part in parts])
        for name in ("bus_prices", "output_mw", "slack")
    )
    hours, varying = case.load.step_hours, list(case.output)
    curtailed = (case.limits_mw()[1].T[varying] - output[varying]).sum(axis=0)
    curtailed, unserved, surplus, reactive = (
        np.where(x > _NOISE_MW, x, 0.0) for x in (curtailed, *slack)
    )
    cost = sum(part.cost for part in parts) * hours + switching_cost
    payments = float((prices.T * case.load_mw).sum() * hours)
    return Settlement(cost, payments, output, curtailed, unserved, surplus, reactive)
