"""The plane through a revenue, which a network then need not learn."""

import numpy as np

from pricemaker.arrays import Array


def fit_trend(decisions: Array, revenues: Array) -> Array:
    """Least-squares slopes, shaped like one decision. An entry that never moves gets none."""
    rows = (decisions - decisions[0]).reshape(len(decisions), -1)
    slopes = np.linalg.lstsq(rows - rows.mean(axis=0), revenues.ravel() - revenues.mean())[0]
    return slopes.reshape(decisions.shape[1:])


def plane(trend: Array, decisions: Array) -> Array:
    """Its height at each decision, shaped like a network's output."""
    return np.sum(decisions * trend, axis=(-2, -1), keepdims=True)
