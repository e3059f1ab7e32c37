"""F̂ of equation 1.8: the revenue that one network predicts for a decision."""

from typing import Any

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.formulations.callback import Curvature
from pricemaker.formulations.separable import Gain
from pricemaker.problem import Leader
from pricemaker.surrogate.network import Network


class PredictedRevenue:
    """``curvature`` holds the derivatives of the leader's revenue in decision and outcome."""

    def __init__(self, leader: Leader, network: Network, curvature: Curvature | None) -> None:
        self._leader, self._network, self._curvature = leader, network, curvature
        self._shape = network.inputs.centre.shape

    def of(self, decisions: Array, outputs: Array | None = None) -> Array:
        outputs = self._network(decisions) if outputs is None else outputs
        if self._network.architecture.predicts_outcome:
            return np.asarray(self._leader.revenue(decisions, outputs))
        return outputs[:, 0, 0]

    def __call__(self, x: Array, order: int) -> tuple[Any, ...]:
        decision = x.reshape(self._shape)
        if order == 0:
            return (self.of(decision[None])[0],)
        output, jacobian, hessian_of = self._network.expand(decision)
        if self._curvature is None:
            return output.item(), jacobian[0], hessian_of(np.ones((1, 1)))
        value, gradient, hessian = self._curvature(decision, output)
        chain = np.vstack([np.eye(x.size), jacobian])
        bend = hessian_of(gradient[x.size :].reshape(output.shape))
        return value, gradient @ chain, chain.T @ (hessian @ chain) + bend

    def sweep(self, around: Array, box: Box, points: int) -> list[Gain]:
        """What is gained by moving each entry of ``around`` alone across the box."""
        grid = np.linspace(box.lower, box.upper, points)
        grid = np.sort(np.concatenate([grid, box.clip(0 * around)[None], around[None]]), axis=0)
        resting = self._network(around[None])
        base, pointwise = self.of(around[None], resting), self._network.architecture.pointwise
        gains = []
        for channel, steps in enumerate(around):
            swept = np.repeat(around[None], len(grid), axis=0)
            swept[:, channel] = grid[:, channel]
            # A pointwise network answers for all steps in one pass.
            answers = self._network(swept) if pointwise else None
            for step in range(len(steps)):
                moved, outputs = np.repeat(around[None], len(grid), axis=0), None
                moved[..., step] = swept[..., step]
                if answers is not None:
                    outputs = np.repeat(resting, len(grid), axis=0)
                    outputs[..., step] = answers[..., step]
                x, distinct = np.unique(grid[:, channel, step], return_index=True)
                gains.append(Gain(x, (self.of(moved, outputs) - base)[distinct]))
        return gains
