"""The best that a site's generation does without its battery, which shows what that adds."""

from dataclasses import replace

import numpy as np

from pricemaker.baselines.foresight import searched
from pricemaker.bidding.bidder import Bidder
from pricemaker.runtime.arrays import Array
from pricemaker.scenarios.scenario import ScenarioSets
from pricemaker.scheme.budget import Clock

_CLEARINGS = 40  # for a market that price curves do not describe


def schedule_without_batteries(bidder: Bidder, sets: ScenarioSets) -> Array:
    """Return the net MW of the generation alone, from what the ``bidder`` knows of the market.

    It is the best on the price curves, or without any all that the connection can export. Where
    curves do not describe the market and there is one scenario, a short search improves it.
    """
    markets, fleet, workspace = bidder.markets, bidder.fleet.without_batteries(), bidder.workspace
    request, starts = (
        replace(bidder.request, method=None),
        [fleet.repair(fleet.bounds.lower[None])[0]],
    )
    if markets.market.uncoupled():
        alone = Bidder(markets, fleet, sets, request, workspace, Clock(workspace.journal / "site"))
        starts.insert(0, alone.submitted(alone.optimum).decision)
    if bidder.separable or len(sets.fit) > 1:
        return starts[0]
    return searched(markets, fleet, sets.fit, np.array([starts]), _CLEARINGS).decisions[0]
