"""Line 4 of Algorithm 1: train an ensemble of networks on a dataset, and measure its errors."""

from dataclasses import dataclass
from math import ceil, nan

import numpy as np

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.events import Note
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme import local_fit
from pricemaker.scheme.ensemble_training import EnsembleTraining, Prepared
from pricemaker.scheme.results import Dataset
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.surrogate import ridge
from pricemaker.surrogate.architecture import AnyArchitecture, RidgeArchitecture, Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.network import Scale, fit_trend, plane
from pricemaker.surrogate.training import estimate_seconds

_FLATTEST = 0.02  # a step's scale is at least this fraction of the mean over the steps
_LARGE_JOB = 1e11  # multiplications in the forward passes of one iteration
_SCORED = 1000  # the most validation samples that an iteration's errors are measured on


@dataclass(frozen=True)
class Trained:
    """An ensemble, its ``history`` and its ``errors`` on samples that it was never trained on.

    The history has the training loss, validation loss and learning rate, as (epochs, 3, members).
    """

    ensemble: Ensemble
    history: Array
    errors: dict[str, float]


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

    ``independent`` says whether the follower's steps are independent of each other. A ``local``
    fit is made around the box's centre, with no validation set and so no errors.
    """

    def __init__(
        self,
        leader: Leader,
        independent: bool,
        method: Method,
        workspace: Workspace,
        local: bool = False,
    ) -> None:
        self._leader, self._independent, self._local = leader, independent, local
        self._method, self._workspace = method, workspace
        self._training = EnsembleTraining(method, workspace)
        self._architecture: AnyArchitecture | None = None
        self._last: Ensemble | None = None
        self._trained_on: set[bytes] = set()  # the decisions that warm-started members have seen

    def prepare(self, outputs: int) -> AnyArchitecture:
        """Return the architecture for outcomes with so many rows. A user's own is checked here."""
        if self._architecture is None:
            channels, steps = self._leader.bounds.lower.shape
            shape = Shape(channels, outputs, steps, self._independent)
            self._architecture = self._method.surrogate.architecture(shape)
        return self._architecture

    def learn(self, number: int, dataset: Dataset, box: Box, *, warm: bool) -> Trained:
        """Return the ensemble of iteration ``number``, with its inputs scaled to ``box``.

        If ``warm``, each member continues from its weights of the last iteration.
        """
        method = self._method
        dataset = dataset[np.random.default_rng([method.seed, number]).permutation(len(dataset))]
        cut = len(dataset) - (0 if self._local else validation_size(len(dataset), method.scheme))
        self._last, history = self._training.ensemble(
            number, lambda: self._prepared(number, dataset, cut, box, warm)
        )
        ensemble, unseen = self._last, dataset[cut : cut + _SCORED]
        if self._local:
            row = local_fit.centre_row(ensemble.inputs.normalise(dataset.decisions))
            if row is not None:
                label = self._targets(dataset, ensemble.architecture)[row]
                self._last = ensemble = local_fit.Anchored(**vars(ensemble), label=label)
        elif warm:
            self._trained_on |= {decision.tobytes() for decision in dataset.decisions[:cut]}
            unseen = unseen[
                np.array([x.tobytes() not in self._trained_on for x in unseen.decisions])
            ]
        return Trained(ensemble, history, errors_on(self._leader, ensemble, unseen))

    def _prepared(self, number: int, dataset: Dataset, cut: int, box: Box, warm: bool) -> Prepared:
        job, inputs, outputs, trend = self._job(number, dataset, cut, box)
        if warm and self._last is not None:
            weights = self._last.rescaled(inputs, outputs)
        else:
            weights = self._training.initial_weights(job)
        architecture = job.architecture
        if isinstance(architecture, RidgeArchitecture):
            rng = np.random.default_rng([self._method.seed, number, 2])
            weights = np.stack([ridge.revived(architecture, own, rng) for own in weights])
        if number == 1:
            self._report_duration(job, weights)
        return job, weights, lambda best: Ensemble(architecture, best, inputs, outputs, trend)

    def _targets(self, dataset: Dataset, architecture: AnyArchitecture) -> Array:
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

    def _job(
        self, number: int, dataset: Dataset, training: int, box: Box
    ) -> tuple[TrainingJob, Scale, Scale, Array | None]:
        """Return the training job, the scales of inputs and outputs, and any trend removed."""
        method = self._method
        architecture = self.prepare(dataset.outcomes.shape[1])
        targets, trend = self._targets(dataset, architecture), None
        if getattr(method.surrogate, "detrend", False):
            trend = fit_trend(dataset.decisions[:training], targets[:training])
            targets = targets - plane(trend, dataset.decisions)
        if self._local:
            inputs = Scale(box.centre, box.half_width)
            near = inputs.normalise(dataset.decisions)
            weights = local_fit.label_weights(near, self._independent).astype(np.float32)
            if not architecture.predicts_outcome:
                weights = weights.mean(axis=2, keepdims=True)
            outputs = local_fit.output_scale(near, targets, weights)
        else:
            lower, middle, upper = np.quantile(targets, (0.05, 0.5, 0.95), axis=0)  # prices spike
            widths, weights = [_at_least(box.half_width), _at_least((upper - lower) / 2)], None
            if isinstance(architecture, RidgeArchitecture):  # a jump keeps to its plane's normal
                widths = [np.full(own.shape, own.mean()) for own in widths]
            inputs, outputs = Scale(box.centre, widths[0]), Scale(middle, widths[1])
        scaled = inputs.normalise(dataset.decisions), outputs.normalise(targets)
        job = self._training.job(
            number, architecture, *scaled, training=training, label_weights=weights
        )
        return job, inputs, outputs, trend


def _at_least(widths: Array) -> Array:
    """Raise near-zero scales to a floor, so that it is safe to divide by them."""
    return np.maximum(widths, _FLATTEST * widths.mean(axis=1, keepdims=True) + 1e-9)
