"""The ensemble that predicts how a day's prices will differ from those of recent days.

Each member is validated on weeks of its own, so most earlier days have a prediction by a member
that never trained on them. Those predictions show whether the ensemble is of use, how far to trust
it, and what errors to expect.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from pricemaker.forecast.samples import DailySamples
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.scheme.ensemble_training import EnsembleTraining, Prepared
from pricemaker.scheme.settings import Method
from pricemaker.scheme.sizes import check_ensemble_size, checked_architecture
from pricemaker.surrogate.architecture import Architecture, Shape
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.network import Scale

FEWEST_DAYS = 56  # that an ensemble is trained on
# A battery earns on the differences within a day, so the labels keep only this share of its mean.
_MEAN_KEPT = 0.3
_CLEARLY = 2  # standard errors
_FURTHEST = 6.0  # standard deviations; an input beyond what was ever seen is cut to this


def forecast_architecture(method: Method, samples: DailySamples) -> Architecture:
    """Return the architecture for these samples, or raise ``InputError`` if it cannot serve."""
    (_, channels, steps), outputs = samples.inputs.shape, len(samples.powers_mw)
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
class CurveNetwork:
    """A trained ``ensemble``, its training ``history``, and how it did on the held-out weeks.

    ``held_out`` maps a sample's row to its prediction by members that did not train on it. The
    ensemble's predictions are multiplied by ``trust``, the least-squares factor for those within a
    day. ``error`` and ``recent_error`` are its mean absolute error on them and that of recent days,
    as shares of the price level.
    """

    ensemble: Ensemble
    history: Array
    first_unseen: date
    held_out: dict[int, Array]
    trust: float
    error: float
    recent_error: float
    is_clearly_worse: bool

    def surprises(self, samples: DailySamples, rows: Array) -> Array:
        """Return the predicted ``DailySamples.surprises`` of these rows."""
        found = self.ensemble.predict(_inputs(self.ensemble.inputs, samples, rows)).mean(axis=0)
        return self.trust * _from_labels(found)


def train_network(
    training: EnsembleTraining,
    method: Method,
    architecture: Architecture,
    samples: DailySamples,
    day: date,
    number: int,
) -> CurveNetwork:
    """Train the run's ensemble of this ``number`` on the days before ``day``."""
    rows = samples.known_before(day)
    surprises = samples.surprises(rows)
    weeks = np.array([((day - samples.days[row]).days - 1) // 7 for row in rows])
    labels, (splits, count) = _as_labels(surprises), _splits(weeks, method)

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
    return CurveNetwork(
        ensemble,
        history,
        day,
        dict(zip(rows[tested].tolist(), trust * _from_labels(predicted), strict=True)),
        trust,
        float(np.abs(trust * _from_labels(predicted) - surprises[tested]).mean()),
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


def _inputs(scale: Scale, samples: DailySamples, rows: Array) -> Array:
    reach = _FURTHEST * scale.width
    return np.clip(samples.inputs[rows], scale.centre - reach, scale.centre + reach)


def _as_labels(surprises: Array) -> Array:
    return surprises - (1 - _MEAN_KEPT) * surprises.mean(axis=(1, 2), keepdims=True)


def _from_labels(labels: Array) -> Array:
    return labels + (1 / _MEAN_KEPT - 1) * labels.mean(axis=(1, 2), keepdims=True)


def _is_clearly_positive(values: Array, weeks: Array) -> bool:
    """Tell whether daily values are above zero by more than chance, taking weeks as independent."""
    means = np.array([values[weeks == week].mean() for week in np.unique(weeks)])
    spread = means.std(ddof=1) / np.sqrt(len(means)) if len(means) > 1 else np.inf
    return bool(means.mean() > _CLEARLY * spread)
