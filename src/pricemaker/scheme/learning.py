"""Line 4 of Algorithm 1: train an ensemble of networks on a dataset, and measure its errors."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, nan
from typing import Any

import numpy as np

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.events import Note
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.ensemble_training import EnsembleTraining, Prepared
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.surrogate.architecture import Architecture, Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.network import Scale, fit_trend, plane
from pricemaker.surrogate.training import estimate_seconds

_FLATTEST = 0.02  # a step's scale is at least this fraction of the mean over the steps
_LARGE_JOB = 1e11  # multiplications in the forward passes of one iteration
_SCORED = 1000  # the most validation samples that an iteration's errors are measured on


@dataclass(frozen=True)
class Trained:
    """An ensemble, its ``history``, and the samples that it was ``validated`` on.

    The history has the training loss, validation loss and learning rate, as (epochs, 3, members).
    """

    ensemble: Ensemble
    history: Array
    validated: Dataset


def validation_size(samples: int, scheme: Scheme) -> int:
    """Return how many of so many samples are kept for validation."""
    return ceil(samples * scheme.validation_fraction - 1e-9)


def predicted_profits(leader: Leader, ensemble: Ensemble, decisions: Array) -> Array:
    """Return the profit of each decision by the mean of the members' predictions."""
    return _profits(leader, decisions, ensemble.predict(decisions).mean(axis=0))


def errors_on(leader: Leader, ensemble: Ensemble, samples: Dataset) -> dict[str, float]:
    """Return the errors of the members' mean prediction on labelled ``samples``.

    ``price_mae`` is the mean absolute error of the outcome, and NaN for a network of the revenue.
    ``profit_rmse`` is the root mean square error of the profit.
    """
    if not len(samples):
        return {"price_mae": nan, "profit_rmse": nan}
    mean = ensemble.predict(samples.decisions).mean(axis=0)
    errors = _profits(leader, samples.decisions, mean) - samples.profits
    return {
        "price_mae": float(np.abs(mean - samples.outcomes).mean()) if mean.ndim > 1 else nan,
        "profit_rmse": float(np.sqrt(np.mean(errors**2))),
    }


def _profits(leader: Leader, decisions: Array, predicted: Array) -> Array:
    revenues = leader.revenue(decisions, predicted) if predicted.ndim > 1 else predicted
    return revenues - leader.cost(decisions)


class Learner:
    """Trains each iteration's ensemble, or loads it from the journal of a resumed run.

    Every ensemble is trained anew, and validated on a share of its dataset. ``independent`` says
    whether the follower's steps are independent of each other. ``box_of`` gives the box to which
    the inputs are scaled in a region.
    """

    def __init__(
        self,
        leader: Leader,
        independent: bool,
        method: Method,
        workspace: Workspace,
        box_of: Callable[[Region], Box],
    ) -> None:
        self._leader, self._independent, self._box_of = leader, independent, box_of
        self._method, self._workspace = method, workspace
        self._training = EnsembleTraining(method, workspace)
        self._architecture: Architecture | None = None

    def prepare(self, outputs: int) -> Architecture:
        """Return the architecture for outcomes with so many rows. A user's own is checked here."""
        if self._architecture is None:
            channels, steps = self._leader.bounds.lower.shape
            shape = Shape(channels, outputs, steps, self._independent)
            self._architecture = self._method.surrogate.architecture(shape)
        return self._architecture

    def learn(self, number: int, dataset: Dataset, region: Region) -> Trained:
        """Return the ensemble of iteration ``number``, for searching the ``region``."""
        rng = np.random.default_rng([self._method.seed, number])
        dataset, cut = dataset[rng.permutation(len(dataset))], self._training_size(len(dataset))
        ensemble, history = self._training.ensemble(
            number, lambda: self._prepared(number, dataset, cut, self._box_of(region))
        )
        return Trained(ensemble, history, dataset[cut : cut + _SCORED])

    def errors(self, trained: Trained, verified: Dataset) -> dict[str, float]:
        """Return the errors on samples that the ensemble was not trained on, as ``errors_on``."""
        return errors_on(self._leader, trained.ensemble, trained.validated)

    def _training_size(self, samples: int) -> int:
        return samples - validation_size(samples, self._method.scheme)

    def _scales(
        self, decisions: Array, targets: Array, box: Box
    ) -> tuple[Scale, Scale, dict[str, Any]]:
        """Return the scales of the inputs and the outputs, and any further fields of the job."""
        assert self._architecture is not None
        lower, middle, upper = np.quantile(targets, (0.05, 0.5, 0.95), axis=0)  # prices spike
        widths = (
            self._architecture.widths(_at_least(x)) for x in (box.half_width, (upper - lower) / 2)
        )
        return Scale(box.centre, next(widths)), Scale(middle, next(widths)), {}

    def _first_weights(self, job: TrainingJob, inputs: Scale, outputs: Scale) -> Array:
        return self._training.initial_weights(job)

    def _prepared(self, number: int, dataset: Dataset, cut: int, box: Box) -> Prepared:
        architecture = self.prepare(dataset.outcomes.shape[1])
        targets, trend = self._targets(dataset, architecture), None
        if getattr(self._method.surrogate, "detrend", False):
            trend = fit_trend(dataset.decisions[:cut], targets[:cut])
            targets = targets - plane(trend, dataset.decisions)
        inputs, outputs, more = self._scales(dataset.decisions, targets, box)
        scaled = inputs.normalise(dataset.decisions), outputs.normalise(targets)
        job = self._training.job(number, architecture, *scaled, training=cut, **more)
        rng = np.random.default_rng([self._method.seed, number, 2])
        first = self._first_weights(job, inputs, outputs)
        weights = np.stack([architecture.revived(own, rng) for own in first])
        if number == 1:
            self._report_duration(job, weights)
        return job, weights, lambda best: Ensemble(architecture, best, inputs, outputs, trend)

    def _targets(self, dataset: Dataset, architecture: Architecture) -> Array:
        """Return what the network predicts: the outcomes, or the revenues as (samples, 1, 1)."""
        if architecture.predicts_outcome:
            return dataset.outcomes
        return np.asarray(self._leader.revenue(dataset.decisions, dataset.outcomes))[:, None, None]

    def _report_duration(self, job: TrainingJob, weights: Array) -> None:
        """Tell the user how long training will take, if the job is large."""
        work = job.architecture.multiplications * job.training * job.epochs * len(weights)
        if work > _LARGE_JOB:
            seconds = estimate_seconds(job, weights, self._training.devices, self._workspace.pool)
            length = f"{seconds / 3600:.1f} h" if seconds > 5400 else f"{seconds / 60:.1f} min"
            self._workspace.listen(
                Note(f"Expect about {length} of training an iteration, and 2 to 6 iterations.")
            )


def _at_least(widths: Array) -> Array:
    """Raise near-zero scales to a floor, so that it is safe to divide by them."""
    return np.maximum(widths, _FLATTEST * widths.mean(axis=1, keepdims=True) + 1e-9)
