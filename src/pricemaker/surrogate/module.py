"""The Lightning module that trains an ensemble's members, and its optimisers and schedulers."""

import inspect
import time
from collections.abc import Iterator, Sequence
from math import ceil, cos, pi
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector
from torch.optim.lr_scheduler import LambdaLR, ReduceLROnPlateau

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.pool import Send
from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.settings import Optimizer
from pricemaker.surrogate.stack import Layout, Stack, build_member

LOGGED = TRAIN_LOSS, VALIDATION_LOSS = "train_loss", "val_loss"
HUBER_DELTA = 0.01
_VALIDATION_BATCH = 256
Batch = tuple[Tensor, Tensor]  # scaled decisions and labels


class EnsembleModule(pl.LightningModule):
    """A Lightning module that trains some of an ensemble's ``members`` from their flat ``weights``.

    If the job is stacked, ``net`` is a ``Stack``, and batches have a leading axis of members.
    Otherwise there is one member, and ``net`` is its ordinary module. Training pauses after the
    epoch ``until``. ``send`` gets a message after each epoch.

    ``best_weights`` has every member at its lowest validation loss so far. ``history`` has each
    epoch's training loss, validation loss and learning rate, of shape (3, members). The
    architecture may keep the weights under L1 ``penalties`` and within ``limits``.
    """

    best_weights: Tensor
    best_loss: Tensor
    penalties: Tensor | None
    limits: Tensor | None

    def __init__(
        self,
        job: TrainingJob,
        members: Sequence[int],
        weights: Array,
        until: int | None = None,
        send: Send | None = None,
    ) -> None:
        super().__init__()
        self.job, self.members, self._until, self._send = job, members, until, send
        architecture = job.architecture
        self.net: nn.Module = (
            Stack(architecture, weights) if job.stacked else build_member(architecture, weights[0])
        )
        self.register_buffer("best_weights", torch.tensor(weights))
        self.register_buffer("best_loss", torch.full((len(members),), torch.inf))
        penalty = architecture.penalty(job.inputs, job.targets) or (None, None)
        for name, array in zip(("penalties", "limits"), penalty, strict=True):
            self.register_buffer(name, None if array is None else torch.tensor(array), False)
        self.label_weights: dict[bool, list[Tensor]] = {}  # of each batch, if shuffled and if not
        self.history: list[Array] = []
        self.training_losses: list[Tensor] = []
        self._validation_losses: list[Tensor] = []

    def forward(self, inputs: Tensor) -> Tensor:
        return self.net(inputs)

    def losses(self, batch: Batch, label_weights: Tensor | None = None) -> Tensor:
        """Return each member's mean loss on its batch, of shape (members,)."""
        inputs, targets = batch
        outputs = self(inputs).reshape(targets.shape).to(targets.dtype)
        if self.job.loss == "huber":
            each = nn.functional.smooth_l1_loss(
                outputs, targets, reduction="none", beta=HUBER_DELTA
            )
        else:
            each = nn.functional.mse_loss(outputs, targets, reduction="none")
        if label_weights is not None:
            each = each * label_weights
        return each.reshape(len(self.members), -1).mean(dim=1)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """Return the sum of the members' losses, so that each gets the gradient of its own."""
        losses = self.losses(batch, self._weights_of(True, batch_idx))
        self.training_losses.append(losses.detach())
        if self.penalties is None:
            return losses.sum()
        weights = parameters_to_vector(self.net.parameters()).view(len(self.members), -1)
        return (
            losses.sum()
            + torch.maximum(self.penalties[0] * weights, -self.penalties[1] * weights).sum()
        )

    def on_train_batch_end(self, *_: Any) -> None:
        """Project the weights back within their limits, if they have any."""
        if self.limits is not None:
            weights = list(self.net.parameters())
            sizes = [weight.numel() // len(self.members) for weight in weights]
            for weight, (lower, upper) in zip(
                weights, self.limits.split(sizes, dim=1), strict=True
            ):
                weight.data.view(len(self.members), -1).clamp_(lower, upper)

    def validation_step(self, batch: Batch, batch_idx: int) -> Tensor:
        losses = self.losses(batch, self._weights_of(False, batch_idx))
        share = batch[0].shape[-3] / (len(self.job.inputs) - self.job.training)
        self._validation_losses.append(losses * share)
        return losses.sum()

    def configure_optimizers(self) -> Any:
        job = self.job
        # The fused kernel undoes the scaling of a mixed-precision loss too late for clipping.
        fused = job.stacked and not job.trainer.gradient_clip_val
        optimizer = make_optimizer(job.optimizer, list(self.net.parameters()), fused)
        scheduler = make_scheduler(job.optimizer, optimizer, job.epochs, job.batches)
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        """Clip as Lightning does, except that in a stack each member has a norm of its own."""
        if isinstance(self.net, Stack) and gradient_clip_val and gradient_clip_algorithm == "norm":
            gradient = self.net.weights.grad
            assert gradient is not None
            gradient *= (gradient_clip_val / (gradient.norm(dim=1, keepdim=True) + 1e-6)).clamp(
                max=1
            )
        elif gradient_clip_val:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)

    def train_dataloader(self) -> Any:
        return Batches(self, shuffled=True)

    def val_dataloader(self) -> Any:
        return Batches(self, shuffled=False) if self.job.is_validated else []

    def on_train_start(self) -> None:
        self.started = time.perf_counter()

    def on_train_epoch_start(self) -> None:
        self._learning_rate = float(self.trainer.optimizers[0].param_groups[0]["lr"])
        member = self.net.template if isinstance(self.net, Stack) else self.net
        self.job.architecture.begin_epoch(member, (self.current_epoch + 1) / self.job.epochs)
        if not self.job.stacked:
            torch.manual_seed(self.job.dropout_seed(self.members[0], self.current_epoch))

    def on_validation_epoch_end(self) -> None:
        self.end_epoch(torch.stack(self._validation_losses).sum(dim=0))

    def end_epoch(self, validation: Tensor | None) -> None:
        """Keep each member's best weights, and record and log the epoch's losses.

        Without a ``validation`` loss, callbacks that monitor it get the training loss.
        """
        training = torch.stack(self.training_losses).mean(dim=0)
        self.training_losses, self._validation_losses = [], []
        self.keep_best(0 * training - self.current_epoch if validation is None else validation)
        monitored = training if validation is None else validation
        recorded = training * torch.nan if validation is None else validation
        rate = torch.full_like(training, self._learning_rate, dtype=torch.float64)
        self.history.append(torch.stack([training, recorded, rate]).numpy(force=True))
        if not self.trainer.barebones:
            self.log_dict({TRAIN_LOSS: training.mean(), VALIDATION_LOSS: monitored.mean()})

    def on_train_epoch_end(self) -> None:
        epoch = self.current_epoch + 1
        if not self.job.is_validated:
            self.end_epoch(None)
        if self._send:
            metrics = self.trainer.callback_metrics.items()
            logged = {name: float(value) for name, value in metrics if name not in LOGGED}
            for member, values in zip(self.members, self.history[-1].T.tolist(), strict=True):
                self._send([member, epoch, values, logged])
        if epoch == self._until:  # ``should_stop`` is left to callbacks, and means for good
            self.trainer.fit_loop.max_epochs = epoch

    def keep_best(self, loss: Tensor) -> None:
        """Remember the weights of the members whose validation ``loss`` is their lowest yet."""
        better = loss < self.best_loss
        weights = self.net.flat() if isinstance(self.net, Stack) else Layout(self.net).flat()
        self.best_loss = torch.where(better, loss, self.best_loss)
        self.best_weights = torch.where(better[:, None], weights.detach(), self.best_weights)

    def _weights_of(self, shuffled: bool, batch: int) -> Tensor | None:
        """Return a batch's label weights. They are kept apart, as callbacks expect two tensors."""
        return self.label_weights[shuffled][batch] if self.label_weights else None


class Batches:
    """A data loader that keeps the samples on the module's device.

    If ``shuffled``, it yields the training set, in each member's own order for the present epoch.
    Otherwise it yields the validation set. Torch's ``DataLoader`` would cost as much as a step.
    """

    def __init__(self, module: EnsembleModule, *, shuffled: bool) -> None:
        self._module, self._shuffled, job = module, shuffled, module.job
        self._data = [torch.tensor(x, device=module.device) for x in (job.inputs, job.targets)]
        weights = job.label_weights
        self._weights = None if weights is None else torch.tensor(weights, device=module.device)
        self._size = job.batch_size if shuffled else _VALIDATION_BATCH

    def __len__(self) -> int:
        job = self._module.job
        return job.batches if self._shuffled else ceil(len(job.validation(0)) / self._size)

    def __iter__(self) -> Iterator[Batch]:
        module, job, (inputs, targets) = self._module, self._module.job, self._data
        is_whole = self._shuffled and job.full_batch_steps
        orders = [
            job.order(member, module.current_epoch) if self._shuffled else job.validation(member)
            for member in module.members
        ]
        order = torch.tensor(np.stack(orders) if job.stacked else orders[0], device=module.device)
        parts = [order.sort().values] if is_whole else order.split(self._size, dim=-1)
        repeats = job.batches if is_whole else 1
        if self._weights is not None:
            module.label_weights[self._shuffled] = [self._weights[rows] for rows in parts] * repeats
        for rows in parts:
            yield from [(inputs[rows], targets[rows])] * repeats


def make_optimizer(settings: Optimizer, weights: list[Any], fused: bool) -> torch.optim.Optimizer:
    """Build Ranger, AdamW, SGD or the user's own optimiser for a list of parameters.

    The built-in three update each weight on its own, which keeps stacked members independent.
    """
    if settings.algorithm:
        return settings.algorithm.build(weights)
    common: dict[str, Any] = {"lr": settings.lr, "weight_decay": settings.weight_decay}
    if settings.name == "ranger":
        from pytorch_optimizer import Ranger

        # Gradient centralisation is not in the paper, and would mix the layers of a member.
        return Ranger(weights, betas=settings.betas, use_gc=False, **common)
    if settings.name == "adam":
        return torch.optim.AdamW(weights, betas=settings.betas, fused=fused, **common)
    return torch.optim.SGD(weights, momentum=settings.betas[0], **common)


def make_scheduler(
    settings: Optimizer, optimizer: torch.optim.Optimizer, epochs: int, batches: int
) -> dict[str, Any]:
    """Return Lightning's configuration of the flat cosine, or of the user's own scheduler.

    One that needs its ``total_steps`` is given them, since the training set's size varies.
    """
    if (own := settings.scheduler) is None:
        flat, steps = settings.flat_fraction, epochs * batches
        scheduler = LambdaLR(optimizer, lambda step: flat_cosine(step / steps, flat))
        return {"scheduler": scheduler, "interval": "step"}
    interval, source = settings.scheduler_interval, own.load()
    takes = inspect.signature(source).parameters if callable(source) else {}
    if "total_steps" in takes and not {"total_steps", "epochs"} & own.arguments.keys():
        own = own.with_arguments(total_steps=epochs * (batches if interval == "step" else 1))
    scheduler = own.build(optimizer)
    if isinstance(scheduler, ReduceLROnPlateau):
        return {"scheduler": scheduler, "interval": "epoch", "monitor": VALIDATION_LOSS}
    return {"scheduler": scheduler, "interval": interval}


def flat_cosine(progress: float, flat_fraction: float) -> float:
    """Return the factor on the learning rate when ``progress`` (0 to 1) of training is done.

    It is 1 up to ``flat_fraction``, and then falls to 0 along a cosine.
    """
    if progress <= flat_fraction:
        return 1.0
    return (1 + cos(pi * (progress - flat_fraction) / (1 - flat_fraction))) / 2
