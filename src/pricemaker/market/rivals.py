"""An exchange with competitive rivals: other storage that replans around the battery's bid.

The rivals are dispatched for the least cost of the market, which is the area under each period's
curve. That is one linear program for the horizon, and its duals are the prices. So the steps are
coupled, and no price curve describes this market.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricemaker.exchange.curves import ResidualSupply
from pricemaker.exchange.rules import AuctionRules
from pricemaker.grid.time_axis import Horizon
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.market.settlement import RivalDispatch
from pricemaker.optim.solvers.linear import solve_lp
from pricemaker.problem import profit
from pricemaker.runtime.arrays import Array
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import SIGNS, Offers
from pricemaker.storage.ticks import on_ticks

# Where several prices would clear, the exchange takes the lowest. So little less demand does that.
_LESS_DEMAND_MW = 1e-4
# A sloped curve is cut into steps. Each later round cuts one step's width on either side of the
# answer as finely, and merges the rest into two parts, which keeps the linear program small.
_CUTS, _ROUNDS, _FINER = np.linspace(-1, 1, 25), 4, 12
_PRICE_TOLERANCE = 3e-4  # of the highest price: rounds end once steps and curves agree this well


class _Cleared(NamedTuple):
    """The prices, the battery's and the rivals' net MW, and the rivals' MWh, each (steps,)."""

    prices: Array
    battery_mw: Array
    rivals_mw: Array
    rivals_mwh: Array


class ExchangeWithRivals(ExchangeMarket):
    """An exchange whose curves are also shifted by the ``rivals``, taken as one battery.

    Like many small batteries, they may charge and discharge at once where prices are negative.
    """

    independent_steps, has_rivals = False, True

    def __init__(
        self,
        periods: Sequence[ResidualSupply],
        horizon: Horizon,
        rules: AuctionRules,
        rivals: Battery,
    ) -> None:
        super().__init__(periods, horizon, rules)
        self.rivals = rivals
        self._last: tuple[Array, _Cleared | None] | None = None

    def on(self, periods: Sequence[ResidualSupply]) -> "ExchangeWithRivals":
        return ExchangeWithRivals(periods, self.horizon, self.rules, self.rivals)

    def uncoupled(self) -> ExchangeMarket:
        return ExchangeMarket(self.periods, self.horizon, self.rules)

    def with_rivals_held(self, decision: Array) -> ExchangeMarket:
        cleared = self._clear(decision[0]) or self._clear(0 * decision[0])
        return self.shifted(np.zeros(self.steps) if cleared is None else cleared.rivals_mw)

    def rival_dispatch(self, decision: Array, record: Array | None = None) -> RivalDispatch | None:
        if (cleared := self._clear(decision[0])) is None:
            return None
        return RivalDispatch(
            cleared.rivals_mw[None], cleared.rivals_mwh[None], cleared.prices[None]
        )

    def submitted(self, fleet: Fleet, schedule: Array, impact: float | None = 1.0) -> Array:
        """Return the nearest powers on the tick, or none larger if those earn more here."""
        nearest = super().submitted(fleet, schedule, None)
        within = on_ticks(fleet.plants[0], schedule[0], [np.zeros_like] * self.steps, False)
        if not impact or within is None:
            return nearest
        both = np.array([nearest, within[None]])
        earned = profit(fleet, both, np.array(list(map(self._prices, both))))
        return both[int(np.nan_to_num(earned, nan=-np.inf).argmax())]

    def why_not(self, decision: Array) -> str:
        return f"{self.uncoupled().why_not(decision)}, and the rivals cannot make up for that"

    def _prices(self, decision: Array) -> Array:
        cleared = self._clear(decision[0])
        return decision + np.nan if cleared is None else cleared.prices[None].copy()

    def _accepted(self, offers: Offers) -> tuple[Array, Array]:
        if (cleared := self._solve(offers.span.lower[0], offers)) is None:
            return self.idle_mw, self.idle_mw + np.nan
        return cleared.battery_mw[None], cleared.prices[None]

    def _clear(self, power_mw: Array) -> _Cleared | None:
        """Clear a schedule. The last is kept, as its prices and rivals are asked for in turn."""
        if self._last is None or not np.array_equal(self._last[0], power_mw):
            self._last = power_mw.copy(), self._solve(power_mw, Offers.of([], 1, self.steps))
        return self._last[1]

    def _solve(self, firm_mw: Array, offers: Offers) -> _Cleared | None:
        """Clear the battery's ``firm_mw``, which already count every offer to sell as accepted."""
        reach = self.rivals.power_mw + offers.span.half_width[0] + 1.0
        centre, cleared = firm_mw + offers.span.half_width[0], None
        edges = list(map(_edges, self.periods, centre - reach, centre + reach))
        sloped = [t for t, own in enumerate(self.periods) if not own.stepped]
        for finer in _FINER ** np.arange(_ROUNDS if sloped else 1):
            for t in sloped:
                ends, cuts = edges[t][[0, -1]], centre[t] + _CUTS * reach[t] / finer
                edges[t] = np.union1d(edges[t] if finer == 1 else ends, cuts.clip(*ends))
            if (cleared := self._least_cost(firm_mw, offers, edges)) is None:
                return None
            centre, duals = cleared.battery_mw + cleared.rivals_mw, cleared.prices.copy()
            for t in sloped:
                cleared.prices[t] = self.periods[t].nearest(centre[t])
            if np.abs(cleared.prices - duals).max() <= _PRICE_TOLERANCE * np.abs(duals).max():
                break
        return cleared

    def _least_cost(self, firm_mw: Array, offers: Offers, edges: list[Array]) -> _Cleared | None:
        """Solve the linear program on curves that are flat between each period's ``edges`` in MW.

        Its columns are the rivals' charging, discharging and state in each step, the offers, and
        the flat parts. Its rows are each step's balance of power, and then of the rivals' energy.
        """
        rivals, steps, pairs = self.rivals, self.steps, list(zip(self.periods, edges, strict=True))
        offered = np.nonzero(offers.quantities_mw[0])  # a sale that is not accepted is a purchase
        parts = np.repeat(np.arange(steps), [len(mw) - 1 for mw in edges])
        singles = np.r_[np.full(len(offered[0]), -1.0), np.ones(len(parts))]
        further = np.ones(len(singles), dtype=int), np.r_[offered[0], parts], singles
        columns = list(map(np.concatenate, zip(self._columns, further, strict=True)))

        sizes = np.repeat([rivals.power_mw, rivals.power_mw, rivals.energy_mwh], steps)
        upper = np.concatenate([sizes, offers.quantities_mw[0][offered], *map(np.diff, edges)])
        lower = np.zeros(len(upper))
        if rivals.final_mwh is not None:
            lower[3 * steps - 1] = upper[3 * steps - 1] = rivals.final_mwh
        prices = (own.nearest((mw[1:] + mw[:-1]) / 2) for own, mw in pairs)
        costs = np.concatenate([0 * sizes, -offers.prices[0][offered], *prices])
        ends = np.minimum(firm_mw, [own.power_mw[0] for own in self.periods])
        demand = np.maximum(firm_mw - _LESS_DEMAND_MW, ends) - [mw[0] for mw in edges]
        sides = np.r_[demand, rivals.start_mwh, np.zeros(steps - 1)]
        if (found := solve_lp(costs, columns, sides, lower, upper)) is None:
            return None
        (x, duals), accepted = found, slice(3 * steps, 3 * steps + len(offered[0]))
        charge, discharge, soe = x[: 3 * steps].reshape(3, steps)
        battery_mw = (firm_mw + np.bincount(offered[0], x[accepted], steps)).round(3)
        return _Cleared(duals[:steps].round(9) + 0.0, battery_mw, charge - discharge, soe)

    @cached_property
    def _columns(self) -> tuple[Array, Array, Array]:
        """The rivals' own columns of the linear program, in the form that ``solve_lp`` takes."""
        eye, gains = np.eye(self.steps), self.step_hours * self.rivals.stored_mw(SIGNS)
        change = eye - np.eye(self.steps, k=-1)
        matrix = np.block([[-eye, eye, 0 * eye], [-gains[0] * eye, -gains[1] * eye, change]]).T
        return np.count_nonzero(matrix, axis=1), np.nonzero(matrix)[1], matrix[matrix != 0]


def _edges(period: ResidualSupply, least_mw: float, most_mw: float) -> Array:
    """Return a curve's points between two powers, with those powers as far as it reaches."""
    ends = np.clip([least_mw, most_mw], period.power_mw[0], period.power_mw[-1])
    return np.unique(period.power_mw.clip(*ends).round(9))  # HiGHS fails on parts of 1e-15 MW
