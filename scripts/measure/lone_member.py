"""One ensemble member the ordinary way: its torch module, a DataLoader and Lightning's loops."""

import time
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.stack import build_member


class LoneMember(pl.LightningModule):
    """One member of the ensemble as a plain Lightning module."""

    def __init__(self, job: TrainingJob) -> None:
        super().__init__()
        self.network = build_member(job.architecture, job.initial_weights(0))

    def training_step(self, batch: Any, index: int) -> Tensor:
        return nn.functional.mse_loss(self.network(batch[0]).view_as(batch[1]), batch[1])

    def validation_step(self, batch: Any, index: int) -> Tensor:
        return self.training_step(batch, index)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), lr=0.003)


def seconds_alone(job: TrainingJob) -> float:
    inputs, targets, cut = torch.tensor(job.inputs), torch.tensor(job.targets), job.training
    training = DataLoader(TensorDataset(inputs[:cut], targets[:cut]), job.batch_size, shuffle=True)
    validation = DataLoader(TensorDataset(inputs[cut:], targets[cut:]), 256)
    trainer = pl.Trainer(accelerator="cpu", max_epochs=job.epochs, barebones=True)
    member = LoneMember(job)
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
