"""The Lightning module that trains several ensemble members at once, and its optimisers."""

import time
from collections.abc import Iterator, Sequence
from math import cos, pi
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.settings import Optimizer
from pricemaker.surrogate.stack import Stack

_HUBER_DELTA = 0.01
_VALIDATION_BATCH = 256


def flat_cosine(progress: float, flat_fraction: float) -> float:
    """Return the factor on the learning rate when ``progress`` (0 to 1) of training is done.

    It is 1 up to ``flat_fraction``, and then falls to 0 along a cosine.
    """
    if progress <= flat_fraction:
        return 1.0
    return (1 + cos(pi * (progress - flat_fraction) / (1 - flat_fraction))) / 2


def make_optimizer(settings: Optimizer, weights: Tensor) -> torch.optim.Optimizer:
    """Build Ranger, AdamW or SGD for stacked ``weights`` (members, parameters).

    All three update each weight on its own, which keeps the members independent.
    """
    common: dict[str, Any] = {"lr": settings.lr, "weight_decay": settings.weight_decay}
    if settings.name == "ranger":
        from pytorch_optimizer import Ranger

        # Gradient centralisation is not in the paper, and would mix the layers of a member.
        return Ranger([weights], betas=settings.betas, use_gc=False, **common)
    if settings.name == "adam":
        return torch.optim.AdamW([weights], betas=settings.betas, fused=True, **common)
    return torch.optim.SGD([weights], momentum=settings.betas[0], **common)


class EnsembleModule(pl.LightningModule):
    """A Lightning module that trains one device's share of the ensemble's members together.

    The whole dataset lives on the device, and a batch is each member's own row numbers in it.
    ``best_weights`` has every member at its lowest validation loss so far.
    """

    inputs: Tensor
    targets: Tensor
    best_weights: Tensor
    best_loss: Tensor
    _training_loss: Tensor

    def __init__(
        self, job: TrainingJob, members: Sequence[int], weights: Array, first_epoch: int
    ) -> None:
        super().__init__()
        self.job, self.members, self.first_epoch = job, members, first_epoch
        self.weights = torch.nn.Parameter(torch.tensor(weights))
        self.register_buffer("best_weights", torch.tensor(weights))
        self.register_buffer("best_loss", torch.full((len(members),), torch.inf))
        self.register_buffer("_training_loss", torch.zeros(len(members)), persistent=False)
        for name, data in (("inputs", job.inputs), ("targets", job.targets)):
            self.register_buffer(name, torch.tensor(data).mT.contiguous(), persistent=False)
        self.automatic_optimization = False
        self._stacks: dict[int, Stack] = {}  # by the size of the batch
        self.optimizer_state: dict[str, Any] | None = None
        self.losses: list[Tensor] = []  # an epoch's training and validation loss, by member

    def forward(self, rows: Tensor, *, learn: bool = False) -> Tensor:
        """Return each member's mean loss on its own ``rows`` (members, batch) of the dataset.

        With ``learn``, the gradient of those losses is also stored in ``weights.grad``.
        """
        if (batch := rows.shape[1]) not in self._stacks:
            self._stacks[batch] = Stack(self.job.architecture, self.weights.data, batch)
        stack = self._stacks[batch]
        errors = stack.forward(_gather(self.inputs, rows))
        errors.sub_(_gather(self.targets, rows))
        if self.job.loss == "huber":
            loss_slope = (errors / _HUBER_DELTA).clamp_(-1, 1)
            losses = loss_slope * errors.sub_(loss_slope, alpha=_HUBER_DELTA / 2)
        else:
            loss_slope, losses = 2 * errors, errors.square()
        if learn:
            self.weights.grad = stack.backward(loss_slope.div_(loss_slope[0].numel()))
        return losses.mean(dim=(1, 2, 3))

    def train_dataloader(self) -> "_Shuffled":
        return _Shuffled(self)

    def on_train_start(self) -> None:
        self.started = time.perf_counter()

    @torch.no_grad()
    def training_step(self, order: Tensor, _: int) -> None:
        """Train for a whole epoch, on each member's shuffled rows ``order`` (members, samples).

        Lightning's overhead for a step is as large as the work of one batch, so a step is an epoch.
        """
        job, (optimizer,) = self.job, self.trainer.optimizers
        first = (self.first_epoch + self.current_epoch) * job.batches
        self._training_loss = torch.zeros_like(self.best_loss)
        for step, rows in enumerate(order.split(job.batch_size, dim=1), first):
            share = flat_cosine(step / (job.epochs * job.batches), job.optimizer.flat_fraction)
            optimizer.param_groups[0]["lr"] = job.optimizer.lr * share
            self._training_loss += self(rows, learn=True)
            optimizer.step()

    @torch.no_grad()
    def on_train_epoch_end(self) -> None:
        """Compute the validation losses, and keep each member's best weights.

        Lightning's own validation loop would cost as much as a small epoch.
        """
        rows = torch.arange(self.job.training, len(self.inputs), device=self.device)
        batches = rows.expand(len(self.members), -1).split(_VALIDATION_BATCH, dim=1)
        loss = torch.stack([self(batch) * batch.shape[1] for batch in batches]).sum(0) / len(rows)
        better = loss < self.best_loss
        self.best_loss = torch.where(better, loss, self.best_loss)
        self.best_weights = torch.where(better[:, None], self.weights, self.best_weights)
        self.losses.append(torch.stack([self._training_loss / self.job.batches, loss]))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimizer = make_optimizer(self.job.optimizer, self.weights)
        if self.optimizer_state is not None:
            optimizer.load_state_dict(self.optimizer_state)
        return optimizer


def _gather(data: Tensor, rows: Tensor) -> Tensor:
    """Select each member's rows, in ``Stack``'s layout (members, positions, channels, batch)."""
    return data.index_select(0, rows.reshape(-1)).view(*rows.shape, *data.shape[1:]).movedim(1, 3)


class _Shuffled:
    """A data loader with one item in an epoch: every member's order of the training rows."""

    def __init__(self, module: EnsembleModule) -> None:
        self._module = module

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Tensor]:
        module, job = self._module, self._module.job
        epoch = module.first_epoch + module.current_epoch
        orders = np.stack([job.order(member, epoch) for member in module.members])
        yield torch.from_numpy(orders)
