"""Several networks of one architecture, evaluated together as batched matrix products.

The networks are so small that autograd's bookkeeping would cost as much as their arithmetic, so
the way back is written out. A test compares it with autograd on torch's own layers.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pricemaker.surrogate.architecture import Architecture, Layer

_FLAT = -30.0  # below this, Softplus and its slope are zero in single precision
Kernel = Callable[[], Any]


class Stack:
    """For batches of one size. A pass is a fixed list of kernels on memory that is kept.

    ``weights`` are (members, parameters), and may change in place between calls. Activations are
    (members, positions, channels, batch), so the window of a convolution is a matrix as it lies.
    Hidden activations are kept times β, which makes every Softplus one with β = 1.
    No operation mixes members.
    """

    def __init__(self, architecture: Architecture, weights: Tensor, batch: int) -> None:
        self._gradient, scaled = torch.empty_like(weights), torch.empty_like(weights)
        scales = _scales(architecture).to(weights)
        own, slopes = (_by_layer(architecture, x) for x in (scaled, self._gradient))
        layers = [
            _Convolution(*parts, batch)
            for parts in zip(architecture.layers, own, slopes, strict=True)
        ]
        self._first, self._last = layers[0], layers[-1]
        self._forward: list[Kernel] = [partial(torch.mul, weights, scales, out=scaled)]
        self._backward: list[Kernel] = [partial(self._gradient.mul_, scales)]
        self._forward += layers[0].forward()
        self._backward[:0] = layers[0].differentiate()
        for before, layer in pairwise(layers):
            z, slope = before.output, torch.empty_like(before.output)
            self._forward += [  # Softplus, by way of its slope
                partial(z.clamp_, min=_FLAT),
                partial(torch.sigmoid, z, out=slope),
                _kernel("log", slope, out=before.pull),
                partial(torch.sub, z, before.pull, out=layer.input),
                *layer.forward(),
            ]
            self._backward[:0] = [*layer.differentiate(), *layer.pull_back(slope, before.pull)]

    def forward(self, h: Tensor) -> Tensor:
        """The result is overwritten by the next call."""
        self._first.input.copy_(h)
        for kernel in self._forward:
            kernel()
        return self._last.output

    def backward(self, pull: Tensor) -> Tensor:
        """The gradient in the weights, from that in the last call's outputs."""
        self._last.pull.copy_(pull)
        for kernel in self._backward:
            kernel()
        return self._gradient


class _Convolution:
    """The kernels of one layer. ``pull`` holds the gradient in its ``output``."""

    def __init__(self, layer: Layer, own: list[Tensor], slopes: list[Tensor], batch: int) -> None:
        self._layer, self._own, self._slopes = layer, own, slopes
        members, length = len(own[0]), layer.length_in + 2 * layer.padding
        self._inside = slice(layer.padding, layer.padding + layer.length_in)
        self._padded = own[0].new_zeros(members, length, layer.channels_in, batch)
        self.input = self._padded[:, self._inside]
        self.output = own[0].new_empty(members, layer.length_out, layer.channels_out, batch)
        self.pull = torch.empty_like(self.output)
        shape = members, layer.length_out, layer.fan_in, batch
        self._copies = layer.kernel > 1 and layer.dilation > 1
        if self._copies:
            self._windows = own[0].new_empty(shape)
        else:
            a_member, a_position, *rest = self._padded.stride()
            strides = a_member, a_position * layer.stride, *rest
            self._windows = self._padded.as_strided(shape, strides)

    def forward(self) -> Iterator[Kernel]:
        weight, bias = self._own
        for part, tap in self._taps(self._windows) if self._copies else ():
            yield partial(part.copy_, self._padded[:, tap])
        yield _product(weight.mT, self._windows, self.output)
        yield partial(self.output.add_, bias.mT)

    def differentiate(self) -> Iterator[Kernel]:
        weight, bias = self._slopes
        places = (3,) if self._layer.per_step else (1, 3)
        yield partial(torch.sum, self.pull, places, keepdim=True, out=bias.mT)
        if self._layer.per_step:
            yield _product(self._windows, self.pull.mT, weight)
            return
        each = weight.new_empty(*self._windows.shape[:3], self._layer.channels_out)
        yield _product(self._windows, self.pull.mT, each)
        yield partial(torch.sum, each, 1, keepdim=True, out=weight)

    def pull_back(self, slope: Tensor, out: Tensor) -> Iterator[Kernel]:
        """Through this layer and the Softplus before it."""
        if self._layer.kernel == 1:
            yield _product(self._own[0], self.pull, out)
            yield partial(out.mul_, slope)
            return
        spread, total = self.pull.new_empty(self._windows.shape), torch.empty_like(self._padded)
        yield _product(self._own[0], self.pull, spread)
        yield total.zero_
        for part, tap in self._taps(spread):
            yield partial(total[:, tap].add_, part)
        yield partial(torch.mul, total[:, self._inside], slope, out=out)

    def _taps(self, windows: Tensor) -> Iterator[tuple[Tensor, slice]]:
        return zip(windows.split(self._layer.channels_in, dim=2), self._layer.taps, strict=True)


def _product(left: Tensor, right: Tensor, out: Tensor) -> Kernel:
    if left.shape[-1] == 1:  # BLAS has no use for an outer product
        return partial(torch.mul, left, right, out=out)
    return _kernel("matmul", left, right, out=out)


def _kernel(name: str, *arguments: Tensor, out: Tensor) -> Kernel:
    """On a CPU it is NumPy's, as torch copies strided matrices and its MKL is slow on AMD's."""
    if out.is_cpu:
        return partial(getattr(np, name), *(x.numpy() for x in arguments), out=out.numpy())
    return _torch_kernel(name, *arguments, out=out)


def _torch_kernel(name: str, *arguments: Tensor, out: Tensor) -> Kernel:
    return lambda: out.copy_(getattr(torch, name)(*arguments))


def _by_layer(architecture: Architecture, weights: Tensor) -> list[list[Tensor]]:
    parts = zip(weights.split(architecture.sizes, dim=1), architecture.shapes, strict=True)
    views = [part.view(len(weights), *shape) for part, shape in parts]
    return [views[at : at + 2] for at in range(0, len(views), 2)]


def _scales(architecture: Architecture) -> Tensor:
    """The factor on each weight that keeps the hidden activations times β."""
    levels = [1.0, *[architecture.beta] * (len(architecture.layers) - 1), 1.0]
    factors = [x for a, b in pairwise(levels) for x in (b / a, b)]
    return torch.tensor(np.repeat(factors, architecture.sizes))
