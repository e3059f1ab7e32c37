"""``MeritOrderForecaster``: a day's predicted reserve auctions, with the spread of their errors.

There are three forecasts, each built on the one before: recent days, a linear forecast of how the
day will differ from those, and a network's forecast of what that misses.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from pricemaker.exchange.reserve_auctions import PredictedOrder
from pricemaker.forecast.forecaster import NETWORK, RECENT_DAYS
from pricemaker.forecast.network import Networks, TrainedNetwork
from pricemaker.forecast.reserve_samples import ReserveSamples
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.events import Epoch
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.settings import Method

LINEAR = "linear"
_ERROR_DAYS = 60
_TEST_EVERY = 4  # days
_QUANTILES = (np.arange(100) + 0.5) / 100
_HALF_LIVES = np.array([[7.0], [40.0]])  # days, of the means of an auction's squared errors
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.1, 0.003
_OF_THE_CHANGE = 0.3  # the share of a predicted change's square that adds to its variance


@dataclass(frozen=True)
class OrderForecast:
    """The merit order of each of a day's blocks, in scenarios to ``fit`` offers to and to ``test``.

    The first are quantiles at each depth. The second are the errors of whole days that have no part
    in those, and there are none unless they were asked for and enough days are known.
    """

    source: str
    fit: list[PredictedOrder]
    test: list[PredictedOrder]


def beats_linear(network: TrainedNetwork) -> bool:
    """Tell whether an ensemble has lowered the linear forecast's error on the held-out weeks."""
    return network.error < network.plain_error and not network.is_clearly_worse


class MeritOrderForecaster:
    """Predicts days in their order. The arguments are those of ``Networks``."""

    def __init__(self, samples: ReserveSamples, method: Method | None, retrain_days: int) -> None:
        self.samples, self.networks = samples, Networks(samples, method, retrain_days)

    def forecasts(self, day: date, workspace: Workspace, tests: bool) -> dict[str, OrderForecast]:
        """Return the day's forecasts by their source. The last is the best, and the one to use."""

        def relay(event: object) -> None:  # a tracker's epochs are those of the energy's network
            if not isinstance(event, Epoch):
                workspace.listen(event)

        samples = self.samples
        linear = samples.linear[: samples.days.index(day) + 1] + 0 * samples.depths_mw
        changes = {RECENT_DAYS: 0 * linear} | ({LINEAR: linear} if self.networks.method else {})
        network = self.networks.on(day, replace(workspace / "reserves", listen=relay))
        if network and beats_linear(network):
            changes[NETWORK] = linear.copy()
            for row, table in self.networks.predicted(day).items():
                changes[NETWORK][row] += samples.layout.by_block(table)
        return {name: self._with_errors(name, own, tests) for name, own in changes.items()}

    def _with_errors(self, source: str, changes: Array, tests: bool) -> OrderForecast:
        """Return the forecast of the last day in ``changes``, which are from recent days' logs.

        The errors of all auctions are pooled, each as a multiple of the size that was expected.
        """
        samples, row = self.samples, len(changes) - 1
        predicted = samples.recent[: row + 1] + changes
        errors, sizes = samples.logs[:row] - predicted[:-1], np.empty((*changes.shape[:2], 1))
        variances = np.full((len(_HALF_LIVES), changes.shape[1]), _FIRST_VARIANCE)
        for n, change in enumerate(changes[..., -1]):
            own = variances.mean(axis=0) + _OF_THE_CHANGE * change**2
            sizes[n, :, 0] = np.sqrt(own + _LEAST_VARIANCE)
            if n < row:
                share = np.maximum(1 - 0.5 ** (1 / _HALF_LIVES), 1 / (n + 2))
                variances += share * (np.minimum(errors[n, :, -1] ** 2, 1) - variances)
        scaled = (errors / sizes[:-1])[::-1][:_ERROR_DAYS]
        is_test = tests & (np.arange(1, len(scaled) + 1) % _TEST_EVERY == 0)
        pooled = scaled[~is_test].reshape(-1, len(samples.depths_mw))
        quantiles = np.quantile(pooled, _QUANTILES, axis=0) if row else np.zeros((2, 1))

        def orders(multiples: Array) -> list[PredictedOrder]:
            prices = np.exp(predicted[-1] + sizes[-1] * multiples) - samples.offset
            prices = np.minimum.accumulate(prices, axis=-1).transpose(1, 0, 2)
            return [PredictedOrder(own, samples.depths_mw) for own in prices if len(own)]

        return OrderForecast(source, orders(quantiles[:, None]), orders(scaled[is_test]))
