"""A linear forecast that is fitted anew each day, on the days before it alone."""

import numpy as np

from pricemaker.runtime.arrays import Array

_HALF_LIFE = 40  # days, of a sample's weight
_PENALTY = 60.0  # in samples, on the weight of a feature of unit size
_OUTLIER = 0.2  # an error beyond this counts by its size, and not by its square
_FURTHEST = 5.0  # times its usual size, to which a feature is cut


def ridge_forecasts(features: Array, targets: Array) -> Array:
    """Return each day's prediction of its ``targets`` (days, samples) by a robust ridge regression.

    ``features`` have the shape (days, samples, features). The days are gone through once, and a
    day's targets join the running sums after it has been predicted. They may be NaN on the last.
    """
    size = features.shape[-1]
    gram, moments, squares = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    predicted, fading = np.zeros(targets.shape), 0.5 ** (1 / _HALF_LIFE)
    for day, (own, target) in enumerate(zip(features, targets, strict=True)):
        squares += (np.mean(own**2, axis=0) - squares) / (day + 1)
        usual = np.sqrt(np.where(squares > 1e-18, squares, 1.0))
        own = np.clip(own, -_FURTHEST * usual, _FURTHEST * usual)
        scaled = gram / np.outer(usual, usual) + _PENALTY * np.eye(size)
        predicted[day] = own / usual @ np.linalg.solve(scaled, moments / usual)
        weighted = own.T / np.hypot(1, (target - predicted[day]) / _OUTLIER)
        gram, moments = fading * gram + weighted @ own, fading * moments + weighted @ target
    return predicted
