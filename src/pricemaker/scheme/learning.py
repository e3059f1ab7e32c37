"""Line 4 of Algorithm 1: train an ensemble of networks on a dataset, and measure its errors."""

from dataclasses import dataclass
from math import nan

import numpy as np

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.events import Note
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.ensemble_training import EnsembleTraining, Prepared
from pricemaker.scheme.results import Dataset
from pricemaker.scheme.settings import Method
from pricemaker.surrogate import ridge
from pricemaker.surrogate.architecture import AnyArchitecture, RidgeArchitecture, Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.network import Scale, fit_trend, plane
from pricemaker.surrogate.settings import RidgeNet
from pricemaker.surrogate.training import estimate_seconds

_FLATTEST = 0.02  # a step's scale is at least this fraction of the mean over the steps
_LARGE_JOB = 1e11  # multiplications in the forward passes of one iteration
_LOCAL_SPREAD = 10.0  # a local scale is at most this many times the mean change near the centre
_SCORED = 1000  # the most validation samples that an iteration's errors are measured on


@dataclass(frozen=True)
class Trained:
    """An ensemble, its ``history`` and its ``errors`` on samples that it was never trained on.

    The history has the training loss, validation loss and learning rate, as (epochs, 3, members).
    """

    ensemble: Ensemble
    history: Array
    errors: dict[str, float]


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

    ``independent`` says whether the follower's steps are independent of each other.
    """

    def __init__(
        self, leader: Leader, independent: bool, method: Method, workspace: Workspace
    ) -> None:
        self._leader, self._independent = leader, independent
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

        If ``warm``, each member continues from its weights of the last iteration. A sum of ridge
        functions is fitted around the box's centre, with no validation set and so no errors.
        """
        method, scheme = self._method, self._method.scheme
        dataset = dataset[np.random.default_rng([method.seed, number]).permutation(len(dataset))]
        cut = len(dataset) - int(np.ceil(len(dataset) * scheme.validation_fraction - 1e-9))
        if isinstance(method.surrogate, RidgeNet):
            cut = len(dataset)
        self._last, history = self._training.ensemble(
            number, lambda: self._prepared(number, dataset, cut, box, warm)
        )
        unseen = dataset[cut : cut + _SCORED]
        if warm and len(unseen):
            self._trained_on |= {decision.tobytes() for decision in dataset.decisions[:cut]}
            unseen = unseen[
                np.array([x.tobytes() not in self._trained_on for x in unseen.decisions])
            ]
        return Trained(self._last, history, errors_on(self._leader, self._last, unseen))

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
        elif number == 1:
            self._report_duration(job, weights)

        def finish(best: Array) -> Ensemble:
            if (
                isinstance(architecture, RidgeArchitecture)
                and _centre_row(dataset, box) is not None
            ):
                best = np.stack([ridge.anchored(architecture, own) for own in best])
            return Ensemble(architecture, best, inputs, outputs, trend)

        return job, weights, finish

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
        targets, trend = dataset.outcomes, None
        if not architecture.predicts_outcome:
            targets = self._leader.revenue(dataset.decisions, targets)[:, None, None]
        if getattr(method.surrogate, "detrend", False):
            trend = fit_trend(dataset.decisions[:training], targets[:training])
            targets = targets - plane(trend, dataset.decisions)
        if isinstance(architecture, RidgeArchitecture):
            inputs, outputs, weights = _local_scales(dataset, box, architecture.window)
        else:
            lower, middle, upper = np.quantile(targets, (0.05, 0.5, 0.95), axis=0)  # prices spike
            inputs, weights = Scale(box.centre, _at_least(box.half_width)), None
            outputs = Scale(middle, _at_least((upper - lower) / 2))
        scaled = inputs.normalise(dataset.decisions), outputs.normalise(targets)
        job = self._training.job(
            number, architecture, *scaled, training=training, label_weights=weights
        )
        return job, inputs, outputs, trend


def _centre_row(dataset: Dataset, box: Box) -> int | None:
    """Return the sample that lies at the box's centre, if there is one."""
    distances = np.abs(dataset.decisions - box.centre).max(axis=(1, 2))
    return int(np.argmin(distances)) if distances.min() <= 1e-6 * box.half_width.max() else None


def _local_scales(dataset: Dataset, box: Box, window: int) -> tuple[Scale, Scale, Array]:
    """Return the scales of a local fit's inputs and outputs, and the weights of its labels.

    Each scale has one width, so that a plane keeps its direction and a jump its shape. The outputs
    are centred on the outcome at the box's centre, if that is known.
    """
    reach = box.half_width.max(axis=1, keepdims=True)
    inputs = Scale(box.centre, np.where(reach > 0, reach, 1.0) * np.ones_like(box.centre))
    weights = ridge.label_weights(inputs.normalise(dataset.decisions), window)
    row, outcomes = _centre_row(dataset, box), dataset.outcomes
    centre = np.median(outcomes, axis=0) if row is None else outcomes[row]
    calm = np.clip(outcomes, *np.quantile(outcomes, (0.02, 0.98)))  # prices spike
    spread = np.std(calm - calm.mean(axis=(0, 2), keepdims=True))
    spread = min(spread, _LOCAL_SPREAD * np.mean(weights * np.abs(outcomes - centre)) or spread)
    spread = spread or np.std(outcomes) or 1.0
    return inputs, Scale(centre, np.full(centre.shape, spread)), weights.astype(np.float32)


def _at_least(widths: Array) -> Array:
    """Raise near-zero scales to a floor, so that it is safe to divide by them."""
    return np.maximum(widths, _FLATTEST * widths.mean(axis=1, keepdims=True) + 1e-9)
