"""One ensemble member the ordinary way: torch's own layers, a DataLoader and Lightning's loops."""

import time
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from pricemaker.surrogate.architecture import Layer
from pricemaker.surrogate.fit import make_trainer
from pricemaker.surrogate.job import Device, TrainingJob


class PerStep(nn.Module):
    """A layer with its own weights for each step."""

    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.layer = layer
        self.weight = nn.Parameter(
            torch.randn(layer.length_out, layer.fan_in, layer.channels_out) / 5
        )
        self.bias = nn.Parameter(torch.zeros(layer.channels_out, layer.length_out))

    def forward(self, h: Tensor) -> Tensor:
        padded = nn.functional.pad(h, (self.layer.padding,) * 2)
        windows = torch.cat([padded[..., tap] for tap in self.layer.taps], dim=1)
        return torch.einsum("bit,tio->bot", windows, self.weight) + self.bias


def module_of(layer: Layer) -> nn.Module:
    shape = layer.kernel, layer.stride, layer.padding, layer.dilation
    return (
        PerStep(layer)
        if layer.per_step
        else nn.Conv1d(layer.channels_in, layer.channels_out, *shape)
    )


class LoneMember(pl.LightningModule):
    """One member of the ensemble as a plain Lightning module."""

    def __init__(self, job: TrainingJob) -> None:
        super().__init__()
        activation = nn.Softplus(job.architecture.beta)
        modules = [m for layer in job.architecture.layers for m in (module_of(layer), activation)]
        self.network = nn.Sequential(*modules[:-1])

    def training_step(self, batch: Any, index: int) -> Tensor:
        return nn.functional.mse_loss(self.network(batch[0]), batch[1])

    def validation_step(self, batch: Any, index: int) -> Tensor:
        return self.training_step(batch, index)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), lr=0.003)


def seconds_alone(job: TrainingJob) -> float:
    inputs, targets, cut = torch.tensor(job.inputs), torch.tensor(job.targets), job.training
    training = DataLoader(TensorDataset(inputs[:cut], targets[:cut]), job.batch_size, shuffle=True)
    validation = DataLoader(TensorDataset(inputs[cut:], targets[cut:]), 256)
    trainer, member = make_trainer(Device(), job.epochs), LoneMember(job)
    started = time.perf_counter()
    trainer.fit(member, training, validation)
    return time.perf_counter() - started


def matmul_flops() -> float:
    matrix, times = torch.rand(1024, 1024), []
    for _ in range(10):
        started = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - started)
    return 2 * 1024**3 / min(times)
