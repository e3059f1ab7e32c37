"""The ensemble that predicts how a day's prices will differ from a simpler forecast.

Each member is validated on weeks of its own, so most earlier days have a prediction by a member
that never trained on them. Those predictions show whether the ensemble is of use, how far to trust
it, and what errors to expect.
"""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import date

import numpy as np

from pricemaker.forecast.samples import Samples
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.ensemble_training import EnsembleTraining, Prepared
from pricemaker.scheme.settings import Method
from pricemaker.scheme.sizes import check_ensemble_size, checked_architecture
from pricemaker.surrogate.architecture import Architecture, Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.network import Scale

FEWEST_DAYS = 56  # that an ensemble is trained on
_CLEARLY = 2  # standard errors
_FURTHEST = 6.0  # standard deviations; an input beyond what was ever seen is cut to this


def forecast_architecture(method: Method, samples: Samples) -> Architecture:
    """Return the architecture for these samples, or raise ``InputError`` if it cannot serve."""
    (_, channels, steps), outputs = samples.inputs.shape, samples.prices.shape[1]
    found = checked_architecture(method, Shape(channels, outputs, steps), None)
    if not found.predicts_outcome:
        raise InputError(
            f"surrogate={method.surrogate.name} cannot predict tomorrow's prices, which takes a "
            f"map from (batch, {channels}, {steps}) to (batch, {outputs}, {steps}). "
            "Use surrogate=auto, or a network of prices."
        )
    check_ensemble_size(method.scheme, found, len(samples.days))
    return found


@dataclass(frozen=True)
class TrainedNetwork:
    """A trained ``ensemble``, its training ``history``, and how it did on the held-out weeks.

    ``held_out`` maps a sample's row to its prediction by members that did not train on it. The
    ensemble's predictions are multiplied by ``trust``, the least-squares factor for those within a
    day. ``error`` and ``plain_error`` are its mean absolute error on them and that of the simpler
    forecast, in the unit of the surprises.
    """

    ensemble: Ensemble
    history: Array
    first_unseen: date
    held_out: dict[int, Array]
    trust: float
    error: float
    plain_error: float
    is_clearly_worse: bool

    def surprises(self, samples: Samples, rows: Array) -> Array:
        """Return the predicted ``Samples.surprises`` of these rows."""
        found = self.ensemble.predict(_inputs(self.ensemble.inputs, samples, rows)).mean(axis=0)
        return self.trust * _from_labels(found, samples)


class Networks:
    """Predicts days in their order, and trains a new ensemble every ``retrain_days``.

    It is made before any work, so that a network which cannot serve is refused at once. Without a
    ``method`` there is none.
    """

    def __init__(self, samples: Samples, method: Method | None, retrain_days: int) -> None:
        self._samples, self.method, self._retrain_days = samples, method, retrain_days
        self._architecture = method and forecast_architecture(method, samples)
        self._training: EnsembleTraining | None = None
        self._predicted: dict[int, Array] = {}
        self.trained: list[TrainedNetwork] = []

    def on(self, day: date, workspace: Workspace) -> TrainedNetwork | None:
        """Return the day's ensemble, which is trained if it is due, or None with too few days."""
        method, architecture, samples = self.method, self._architecture, self._samples
        if not (method and architecture) or len(samples.known_before(day)) < FEWEST_DAYS:
            return None
        if not self.trained or (day - self.trained[-1].first_unseen).days >= self._retrain_days:
            self._training = self._training or EnsembleTraining(method, workspace)
            parts = self._training, method, architecture, samples
            self.trained.append(train_network(*parts, day, len(self.trained) + 1))
            self._predicted = dict(self.trained[-1].held_out)
        return self.trained[-1]

    def predicted(self, day: date) -> dict[int, Array]:
        """Return the surprises by row up to this day's, from members that did not train on them."""
        network, days = self.trained[-1], self._samples.days
        for row in range(bisect_left(days, network.first_unseen), bisect_left(days, day) + 1):
            if row not in self._predicted:  # alone, so that no other day changes it
                self._predicted[row] = network.surprises(self._samples, np.array([row]))[0]
        return self._predicted


def train_network(
    training: EnsembleTraining,
    method: Method,
    architecture: Architecture,
    samples: Samples,
    day: date,
    number: int,
) -> TrainedNetwork:
    """Train the run's ensemble of this ``number`` on the days before ``day``."""
    rows = samples.known_before(day)
    surprises = samples.surprises(rows)
    weeks = np.array([((day - samples.days[row]).days - 1) // 7 for row in rows])
    labels, (splits, count) = _as_labels(surprises, samples), _splits(weeks, method)

    def prepare() -> Prepared:
        seen, steps = samples.inputs[rows], np.ones(labels.shape[-1])
        spread = seen.std(axis=(0, 2))
        spread = np.where(spread > 1e-9, spread, 1.0)
        inputs = Scale(np.outer(seen.mean(axis=(0, 2)), steps), np.outer(spread, steps))
        outputs = Scale(0 * labels[0], np.full_like(labels[0], labels.std() or 1.0))
        scaled = inputs.normalise(_inputs(inputs, samples, rows)), outputs.normalise(labels)
        job = training.job(number, architecture, *scaled, training=count, splits=splits)
        weights = training.initial_weights(job)
        return job, weights, lambda best: Ensemble(architecture, best, inputs, outputs)

    ensemble, history = training.ensemble(number, prepare)
    totals, votes = np.zeros_like(labels), np.zeros(len(rows))
    for member, own in enumerate(splits[:, count:]):
        totals[own] += ensemble.member(member)(_inputs(ensemble.inputs, samples, rows[own]))
        votes[own] += 1
    tested = np.flatnonzero(votes)
    predicted, labels = totals[tested] / votes[tested, None, None], labels[tested]
    shape = predicted - predicted.mean(axis=(1, 2), keepdims=True)
    trust = float(np.clip(np.sum(shape * labels) / (np.sum(shape**2) or 1.0), 0, 1))
    errors = [np.abs(own - labels).mean(axis=(1, 2)) for own in (predicted, 0)]
    trusted = trust * _from_labels(predicted, samples)
    return TrainedNetwork(
        ensemble,
        history,
        day,
        dict(zip(rows[tested].tolist(), trusted, strict=True)),
        trust,
        float(np.abs(trusted - surprises[tested]).mean()),
        float(np.abs(surprises[tested]).mean()),
        _is_clearly_positive(errors[0] - errors[1], weeks[tested]),
    )


def _splits(weeks: Array, method: Method) -> tuple[Array, int]:
    """Return each member's order of the days, with its validation days last, and how many are not.

    ``weeks`` counts back from the latest. The members hold out every fifth week or so, in turn.
    """
    numbers = np.unique(weeks, return_inverse=True)[1]
    folds = int(np.clip(round(1 / method.scheme.validation_fraction), 2, numbers.max() + 1))
    own = [np.flatnonzero(numbers % folds == m % folds) for m in range(method.scheme.members)]
    size, every = min(map(len, own)), np.arange(len(weeks))
    splits = [np.r_[np.delete(every, rows[-size:]), rows[-size:]] for rows in own]
    return np.array(splits), len(weeks) - size


def _inputs(scale: Scale, samples: Samples, rows: Array) -> Array:
    reach = _FURTHEST * scale.width
    return np.clip(samples.inputs[rows], scale.centre - reach, scale.centre + reach)


def _as_labels(surprises: Array, samples: Samples) -> Array:
    return surprises - (1 - samples.mean_kept) * surprises.mean(axis=(1, 2), keepdims=True)


def _from_labels(labels: Array, samples: Samples) -> Array:
    return labels + (1 / samples.mean_kept - 1) * labels.mean(axis=(1, 2), keepdims=True)


def _is_clearly_positive(values: Array, weeks: Array) -> bool:
    """Tell whether daily values are above zero by more than chance, taking weeks as independent."""
    means = np.array([values[weeks == week].mean() for week in np.unique(weeks)])
    spread = means.std(ddof=1) / np.sqrt(len(means)) if len(means) > 1 else np.inf
    return bool(means.mean() > _CLEARLY * spread)
