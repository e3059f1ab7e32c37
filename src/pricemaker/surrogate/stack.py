"""Several networks of one architecture, evaluated together as batched matrix products."""

from functools import cache
from typing import Any

import torch
from torch import Tensor

from pricemaker.surrogate.architecture import Architecture, Layer


def forward(architecture: Architecture, weights: Tensor, inputs: Tensor) -> Tensor:
    """Weights are (members, parameters); activations (members, positions, batch, channels).

    No operation mixes members, so each gets the gradient that it would get alone.
    """
    parts = iter(weights.split(architecture.sizes, dim=1))
    h = inputs
    for depth, layer in enumerate(architecture.layers):
        if depth:
            h = _Softplus.apply(h, architecture.beta)
        h = _convolve(layer, next(parts), next(parts), h)
    return h


def _convolve(layer: Layer, weight: Tensor, bias: Tensor, h: Tensor) -> Tensor:
    members, _, batch, _ = h.shape
    if layer.kernel > 1:
        h = _Windows.apply(h, layer)
    groups = members * (layer.length_out if layer.per_step else 1)
    return torch.baddbmm(
        bias.reshape(groups, 1, layer.channels_out),
        h.reshape(groups, -1, layer.fan_in),
        weight.reshape(groups, layer.fan_in, layer.channels_out),
    ).view(members, layer.length_out, batch, layer.channels_out)


class _Softplus(torch.autograd.Function):
    """Twice as fast on a CPU as torch's own, which takes the exponential again on the way back."""

    @staticmethod
    def forward(ctx: Any, z: Tensor, beta: float) -> Tensor:
        slope = z.mul(beta).clamp_(-30, 30).exp_()
        h = slope + 1
        ctx.save_for_backward(slope.div_(h))
        return h.log_().div_(beta).clamp_(min=z)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None]:
        return grads[0] * ctx.saved_tensors[0], None


class _Windows(torch.autograd.Function):
    """Lays each kernel window out along the channels, without building the padded input.

    Autograd's own slicing would fill a tensor with zeros for every tap on the way back.
    """

    @staticmethod
    def forward(ctx: Any, h: Tensor, layer: Layer) -> Tensor:
        ctx.layer, ctx.shape = layer, h.shape
        windows = h.new_empty(h.shape[0], layer.length_out, h.shape[2], layer.fan_in)
        for part, (written, read) in zip(
            windows.chunk(layer.kernel, -1), _overlaps(layer), strict=True
        ):
            part[:, written] = h[:, read]
            if written.start:
                part[:, : written.start] = 0
            if written.stop < layer.length_out:
                part[:, written.stop :] = 0
        return windows

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None]:
        total, parts = grads[0].new_zeros(ctx.shape), grads[0].chunk(ctx.layer.kernel, -1)
        for part, (written, read) in zip(parts, _overlaps(ctx.layer), strict=True):
            total[:, read].add_(part[:, written])
        return total, None


@cache
def _overlaps(layer: Layer) -> list[tuple[slice, slice]]:
    """For each tap, the output positions that read no padding, and the positions they read."""
    overlaps = []
    for tap in layer.taps:
        sources = range(tap.start - layer.padding, tap.stop - layer.padding, tap.step)
        inside = [t for t, source in enumerate(sources) if 0 <= source < layer.length_in]
        first, last = (inside[0], inside[-1] + 1) if inside else (0, 0)
        read = slice(sources[first], sources[last - 1] + 1, tap.step) if inside else slice(0, 0)
        overlaps.append((slice(first, last), read))
    return overlaps
