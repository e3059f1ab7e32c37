"""TuRBO (Eriksson et al., 2019) from BoTorch's parts, as a peer. It needs the extra benchmark."""

import warnings

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.generation import MaxPosteriorSampling
from botorch.models import SingleTaskGP
from gpytorch.constraints import Interval
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.mlls import ExactMarginalLogLikelihood

from pricemaker.runtime.arrays import Array
from pricemaker.scheme.direct_search import Left
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region

_BATCH, _FIRST, _CANDIDATES = 4, 8, 1000
_LENGTH, _LONGEST, _SUCCESSES = 0.8, 1.6, 3  # of the trust region, as in the method's paper


def turbo(oracle: Oracle, region: Region, left: Left, seed: int, stage: str) -> None:
    """Run one trust region with Thompson sampling, on repaired schedules scaled to the unit cube.

    It starts as the scheme does, with the centre and eight random schedules. One that does not
    clear counts as the worst so far.
    """
    assert oracle.best is not None
    torch.manual_seed(seed)
    rng, bounds, size = np.random.default_rng(seed), region.bounds, region.centre.size
    decisions, profits = [oracle.best.decision], [oracle.best.profit]

    def clear(wanted: Array) -> None:
        batch = oracle.leader.repair(wanted[: int(left())])
        dataset, cleared = oracle.verify(batch, stage)
        found = np.full(len(batch), min(*profits, *dataset.profits, 0.0))
        found[cleared] = dataset.profits
        decisions.extend(batch)
        profits.extend(found)

    box = region.box()
    clear(rng.uniform(box.lower, box.upper, (_FIRST, *box.lower.shape)))
    length, streak = _LENGTH, 0
    while left() >= 1:
        points = ((decisions - bounds.lower) / (2 * bounds.half_width)).reshape(len(profits), -1)
        model, before = _fitted(points, np.array(profits)), max(profits)
        scales = model.covar_module.base_kernel.lengthscale.detach().numpy().ravel()
        centre, reach = (
            points[np.argmax(profits)],
            length / 2 * scales / np.exp(np.log(scales).mean()),
        )
        moved = rng.uniform(
            np.maximum(centre - reach, 0), np.minimum(centre + reach, 1), (_CANDIDATES, size)
        )
        candidates = np.where(rng.random(moved.shape) < 20 / size, moved, centre)
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            chosen = MaxPosteriorSampling(model, replacement=False)(
                torch.tensor(candidates), _BATCH
            )
        clear(bounds.lower + 2 * bounds.half_width * chosen.numpy().reshape(-1, *box.lower.shape))
        gained = max(profits) > before + 1e-3 * abs(before)
        streak = max(streak, 0) + 1 if gained else min(streak, 0) - 1
        if streak == _SUCCESSES or -streak >= size / _BATCH:
            length, streak = min(2 * length, _LONGEST) if gained else length / 2, 0


def _fitted(points: Array, profits: Array) -> SingleTaskGP:
    kernel = MaternKernel(ard_num_dims=points.shape[1], lengthscale_constraint=Interval(0.005, 4.0))
    noise = GaussianLikelihood(noise_constraint=Interval(1e-8, 1e-3))
    with warnings.catch_warnings(action="ignore"):
        data = torch.tensor(points), torch.tensor(profits[:, None])
        model = SingleTaskGP(*data, likelihood=noise, covar_module=ScaleKernel(kernel))
        likelihood = ExactMarginalLogLikelihood(model.likelihood, model)
        fit_gpytorch_mll(likelihood, optimizer_kwargs={"options": {"maxiter": 50}})
    return model
