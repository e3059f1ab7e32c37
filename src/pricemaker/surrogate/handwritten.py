"""A faster route to the same training, for a stack of built-in Softplus networks on a CPU.

These networks are so small that autograd and Lightning's hooks cost more than their arithmetic.
Without this route the default job takes over a quarter longer, as docs/results.md shows.
"""

from typing import Any

import torch
from torch import Tensor

from pricemaker.surrogate.conv import ConvArchitecture
from pricemaker.surrogate.job import Device, TrainingJob
from pricemaker.surrogate.kernels import Kernels
from pricemaker.surrogate.module import HUBER_DELTA, Batch, Batches, EnsembleModule


def is_handwritten(job: TrainingJob, device: Device) -> bool:
    """Tell whether a job takes this route, which it does only if no setting would notice."""
    trainer, architecture = job.trainer, job.architecture
    is_plain = job.stacked and trainer.precision == "32-true" and not trainer.gradient_clip_val
    is_plain = is_plain and job.is_validated and job.label_weights is None
    is_softplus = (
        isinstance(architecture, ConvArchitecture) and architecture.activation == "softplus"
    )
    return (
        trainer.handwritten_gradients and is_plain and is_softplus and device.accelerator == "cpu"
    )


class HandwrittenModule(EnsembleModule):
    """An ``EnsembleModule`` with gradients by hand, in which a Lightning step is an epoch."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.automatic_optimization = False
        self._kernels: dict[int, Kernels] = {}  # by the size of the batch
        self._training, self._validation = (Batches(self, shuffled=own) for own in (True, False))

    def losses(
        self, batch: Batch, label_weights: Tensor | None = None, learn: bool = False
    ) -> Tensor:
        """Return each member's mean loss. With ``learn``, also store the weights' gradient."""
        inputs, targets = (values.transpose(1, 3) for values in batch)
        architecture, weights = self.job.architecture, self.get_parameter("net.weights")
        assert isinstance(architecture, ConvArchitecture)
        if (size := inputs.shape[3]) not in self._kernels:
            self._kernels[size] = Kernels(architecture, weights.data, size)
        errors = self._kernels[size].forward(inputs).sub_(targets)
        if self.job.loss == "huber":
            slopes = (errors / HUBER_DELTA).clamp_(-1, 1)
            each = slopes * errors.sub_(slopes, alpha=HUBER_DELTA / 2)
        else:
            slopes, each = 2 * errors, errors.square()
        if learn:
            weights.grad = self._kernels[size].backward(slopes.div_(slopes[0].numel()))
        return each.mean(dim=(1, 2, 3))

    @torch.no_grad()
    def training_step(self, *_: Any) -> None:  # type: ignore[override]
        (optimizer,), (schedule,) = self.trainer.optimizers, self.trainer.lr_scheduler_configs
        for batch in self._training:
            self.training_losses.append(self.losses(batch, learn=True))
            optimizer.step()
            schedule.scheduler.step()  # type: ignore[call-arg]

    @torch.no_grad()
    def on_train_epoch_end(self) -> None:
        for index, batch in enumerate(self._validation):
            self.validation_step(batch, index)
        self.on_validation_epoch_end()
        super().on_train_epoch_end()

    def train_dataloader(self) -> Any:
        return [0]

    def val_dataloader(self) -> Any:
        return []
