"""A stack of members the way torch offers it: grouped convolutions under autograd."""

import time

import torch
from torch import nn

from pricemaker.surrogate.job import TrainingJob


def seconds_grouped(job: TrainingJob, members: int, *, compiled: bool) -> float:
    """Return the seconds of the training steps for each member, without validation or compiling."""
    modules: list[nn.Module] = []
    for layer in job.architecture.layers:
        widths = members * layer.channels_in, members * layer.channels_out
        shape = layer.kernel, layer.stride, layer.padding, layer.dilation
        modules += [nn.Conv1d(*widths, *shape, groups=members), nn.Softplus(job.architecture.beta)]
    network = nn.Sequential(*modules[:-1])
    forward = torch.compile(network) if compiled else network
    optimizer = torch.optim.AdamW(network.parameters(), lr=0.003, fused=True)
    inputs, targets = (
        torch.tensor(data[: job.training]).repeat(1, members, 1).split(job.batch_size)
        for data in (job.inputs, job.targets)
    )
    times = []
    torch.set_flush_denormal(True)
    for _ in range(3):  # the first epoch compiles
        started = time.perf_counter()
        for batch, wanted in zip(inputs, targets, strict=True):
            optimizer.zero_grad()
            nn.functional.mse_loss(forward(batch), wanted).backward()
            optimizer.step()
        times.append(time.perf_counter() - started)
    torch.set_flush_denormal(False)
    return min(times) * job.epochs / members
