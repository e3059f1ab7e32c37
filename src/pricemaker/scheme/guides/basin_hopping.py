"""Look past the jumps of the outcome that hem a local optimum in.

Moving every step by the same amount leaves the differences between steps as they were. One
clearing then shows, for all steps at once, about what that move would do in each of them alone.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pricemaker.optim.formulations.separable import Gain, maximise_separable
from pricemaker.optim.solvers.milp import OutOfTime
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.results import Dataset, Verified

SHIFTS = np.array([-0.4, -0.25, -0.12, -0.05, 0.05, 0.12, 0.25, 0.4])  # of half a channel's range
_TOLERANCE = 1e-6  # of the profit
_NODES = 200


def basin_hop(
    oracle: Oracle, here: Verified, stage: str, scale: float = 1.0
) -> tuple[Array, float]:
    """Return a feasible decision and the gain that it promises.

    It takes a clearing for each channel and each of the ``SHIFTS``, multiplied by ``scale``.
    """
    probes, bounds = [], oracle.leader.bounds
    for channel, half in enumerate(bounds.half_width.max(axis=1)):
        shifted = np.repeat(here.decision[None], len(SHIFTS), axis=0)
        shifted[:, channel] += scale * half * SHIFTS[:, None]
        probes.append(oracle.label(bounds.clip(shifted), stage)[0])
    return _recombined(oracle.leader, here, probes)


def _recombined(leader: Leader, here: Verified, probes: Sequence[Dataset]) -> tuple[Array, float]:
    """Return the best feasible mixture of cleared decisions, step by step, and its promised gain.

    ``probes`` has the decisions for each channel. Each of their steps is taken to earn what it did
    there, whatever the other steps do.
    """
    gains, revenue = [], float(leader.revenue(here.decision, here.outcome))
    for channel, own in enumerate(probes):
        for step in range(here.decision.shape[1]):
            decisions, outcomes = (
                np.repeat(x[None], 1 + len(own), axis=0) for x in (here.decision, here.outcome)
            )
            if len(own):
                decisions[1:, :, step] = own.decisions[..., step]
                outcomes[1:, :, step] = own.outcomes[..., step]
            x, first = np.unique(decisions[:, channel, step], return_index=True)
            gains.append(Gain(x, leader.revenue(decisions, outcomes)[first] - revenue))
    ends = np.transpose([gain.x[[0, -1]] for gain in gains]).reshape(2, *here.decision.shape)
    tolerance = _TOLERANCE * max(abs(here.profit), 1.0)
    with suppress(OutOfTime):
        if best := maximise_separable(
            leader.constrain, Box(*ends), gains, tolerance, gap=1e-3, nodes=_NODES
        ):
            return leader.repair(best.decision[None])[0], best.objective + revenue - here.profit
    return here.decision, 0.0
