"""A strategic generator that chooses its hourly offer price.

The market is a Pyomo model of its own: it buys from the generator and from other units with rising
costs, and it limits how fast those units ramp. The offer may move by only so much an hour.

    python examples/generator.py
    python train.py problem._target_=examples.generator.problem
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pricemaker

DEMAND_MW = (140.0, 120.0, 170.0, 240.0, 260.0, 200.0)
CAPACITY_MW, UNIT_COST, OFFER_CAP, OFFER_STEP = 100.0, 15.0, 80.0, 8.0
RIVAL_COST, RIVAL_SLOPE, RIVAL_RAMP_MW = 10.0, 0.2, 45.0
HOURS = range(len(DEMAND_MW))


class Generator(pricemaker.Leader):
    """The leader. Its decision is its offer in $/MWh, and the outcome is the price and MW sold."""

    @property
    def bounds(self) -> pricemaker.Box:
        ones = np.ones((1, len(HOURS)))
        return pricemaker.Box(UNIT_COST * ones, OFFER_CAP * ones)

    def constrain(self, block: Any, decision: np.ndarray) -> None:
        block.steady = pyo.ConstraintList()
        for before, after in pairwise(decision[0]):
            block.steady.add((-OFFER_STEP, after - before, OFFER_STEP))

    def revenue(self, decision: np.ndarray, outcome: np.ndarray) -> Any:
        price, sold_mw = outcome[..., 0, :], outcome[..., 1, :]
        return ((price - UNIT_COST) * sold_mw).sum(axis=-1)


class Auction(pricemaker.Follower):
    """The follower: a least-cost dispatch of the generator and the other units."""

    def respond(self, decision: np.ndarray) -> np.ndarray | None:
        m = pyo.ConcreteModel()
        m.own = pyo.Var(HOURS, bounds=(0, CAPACITY_MW))
        m.rivals = pyo.Var(HOURS, bounds=(0, None))
        m.balance = pyo.Constraint(HOURS, rule=lambda m, t: m.own[t] + m.rivals[t] == DEMAND_MW[t])
        m.ramp = pyo.Constraint(
            HOURS[1:],
            rule=lambda m, t: (-RIVAL_RAMP_MW, m.rivals[t] - m.rivals[t - 1], RIVAL_RAMP_MW),
        )
        rivals = sum(RIVAL_COST * mw + RIVAL_SLOPE / 2 * mw**2 for mw in m.rivals.values())
        m.cost = pyo.Objective(expr=rivals + sum(decision[0, t] * m.own[t] for t in HOURS))
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        if not pyo.check_optimal_termination(pricemaker.CasadiIpopt().solve(m)):
            return None
        return np.array([[m.dual[m.balance[t]] for t in HOURS], [m.own[t].value for t in HOURS]])


def problem() -> tuple[Generator, Auction]:
    return Generator(), Auction()


if __name__ == "__main__":
    result = pricemaker.solve(*problem(), scheme=pricemaker.Scheme(max_clearings=600))
    print(f"Offers {result.decision[0].round(2)} earn {result.profit:.2f} $")
