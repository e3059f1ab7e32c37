"""The linear limits that keep a trust region's proposals where the follower has an outcome.

A market fails to clear for too much power in a step, or too steep a ramp between two. So the cuts
limit these two, for each channel and for their sum.
"""

import numpy as np

from pricemaker.runtime.arrays import Array, Cuts
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset

_TOWARDS_LOST = 0.4  # a cut lies this share of the way from what has cleared to what has not
_STEEPEST = 1.5  # radii by which a move from the centre may change within ``smooth_steps`` steps


def cuts_of(region: Region, oracle: Oracle) -> Cuts | None:
    """Return the cuts that the lost decisions and the region's ``smooth_steps`` call for."""
    if not oracle.lost and region.smooth_steps == 1:
        return None
    channels, steps = region.centre.shape
    in_time = np.vstack([np.eye(steps), np.diff(np.eye(steps), axis=0)])
    across = np.unique(np.vstack([np.eye(channels), np.ones(channels)]), axis=0)
    normals = np.kron(across, np.vstack([in_time, -in_time]))
    limits = _short_of_the_lost(normals, oracle)
    if region.smooth_steps > 1:
        steepest = _STEEPEST * region.radius / region.smooth_steps * across @ region.unit
        room = np.where(np.tile(in_time.sum(axis=1) == 0, 2), steepest, np.inf).ravel()
        limits = np.minimum(limits, normals @ region.centre.ravel() + room)
    return Cuts(normals, limits)


def _short_of_the_lost(normals: Array, oracle: Oracle) -> Array:
    """Return limits that part the decisions without an outcome from all those that had one.

    Each lost decision is blamed on the normal along which it most exceeds all that have cleared.
    That is a guess, so while whole batches are lost, they are blamed on all that they exceed.
    """
    cleared, size = Dataset.join(*oracle.labelled).decisions, normals.shape[1]
    furthest = (cleared.reshape(-1, size) @ normals.T).max(axis=0)
    excess = np.reshape(oracle.lost, (-1, size)) @ normals.T - furthest
    blamed = np.arange(len(normals)) == np.argmax(excess, axis=1, keepdims=True)
    blamed[len(blamed) - oracle.lost_in_a_row :] = True
    least = excess.min(axis=0, initial=np.inf, where=blamed & (excess > 0))
    return np.asarray(furthest + _TOWARDS_LOST * least)
