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
        last = architecture.layers[-1]
        self._input = layers[0].input
        self._output = weights.new_empty(len(weights), last.length_out, last.channels_out, batch)
        self._pull = torch.empty_like(self._output)
        # A layer writes where the next one reads, and Softplus works in place.
        ends = [*((x.input, x.input_pull) for x in layers[1:]), (self._output, self._pull)]
        self._forward: list[Kernel] = [partial(torch.mul, weights, scales, out=scaled)]
        self._backward: list[Kernel] = [partial(self._gradient.mul_, scales)]
        for layer, (z, pull) in zip(layers, ends, strict=True):
            self._forward += layer.forward(z)
            self._backward[:0] = layer.differentiate(pull)
            if layer is not layers[0]:
                self._backward[:0] = layer.pull_back(pull)
            if layer is not layers[-1]:
                slope = z.new_empty(z.shape)
                self._forward += _softplus(z, slope, scratch=pull)
                self._backward.insert(0, partial(pull.mul_, slope))

    def forward(self, h: Tensor) -> Tensor:
        """The result is overwritten by the next call."""
        self._input.copy_(h)
        for kernel in self._forward:
            kernel()
        return self._output

    def backward(self, pull: Tensor) -> Tensor:
        """The gradient in the weights, from that in the last call's outputs."""
        self._pull.copy_(pull)
        for kernel in self._backward:
            kernel()
        return self._gradient


class _Convolution:
    """The kernels of one layer. A *pull* is the gradient in an activation."""

    def __init__(self, layer: Layer, own: list[Tensor], slopes: list[Tensor], batch: int) -> None:
        self._layer, self._own, self._slopes = layer, own, slopes
        members, length = len(own[0]), layer.length_in + 2 * layer.padding
        inside = slice(layer.padding, layer.padding + layer.length_in)
        self._padded = own[0].new_zeros(members, length, layer.channels_in, batch)
        self._padded_pull = torch.empty_like(self._padded)
        self.input, self.input_pull = self._padded[:, inside], self._padded_pull[:, inside]
        shape = members, layer.length_out, layer.fan_in, batch
        self._copies = layer.kernel > 1 and layer.dilation > 1
        if self._copies:
            self._windows = own[0].new_empty(shape)
        else:
            a_member, a_position, *rest = self._padded.stride()
            strides = a_member, a_position * layer.stride, *rest
            self._windows = self._padded.as_strided(shape, strides)

    def forward(self, out: Tensor) -> Iterator[Kernel]:
        weight, bias = self._own
        for part, tap in self._taps(self._windows) if self._copies else ():
            yield partial(part.copy_, self._padded[:, tap])
        yield _product(weight.mT, self._windows, out)
        yield partial(out.add_, bias.mT)

    def differentiate(self, pull: Tensor) -> Iterator[Kernel]:
        weight, bias = self._slopes
        places = (3,) if self._layer.per_step else (1, 3)
        yield partial(torch.sum, pull, places, keepdim=True, out=bias.mT)
        if self._layer.per_step:
            yield _product(self._windows, pull.mT, weight)
            return
        each = weight.new_empty(*self._windows.shape[:3], self._layer.channels_out)
        yield _product(self._windows, pull.mT, each)
        yield partial(torch.sum, each, 1, keepdim=True, out=weight)

    def pull_back(self, pull: Tensor) -> Iterator[Kernel]:
        if self._layer.kernel == 1:
            yield _product(self._own[0], pull, self.input_pull)
            return
        spread = pull.new_empty(self._windows.shape)
        yield _product(self._own[0], pull, spread)
        # The first taps, one for each step of the stride, fill all but the end without overlap.
        stride = self._layer.stride
        yield self._padded_pull[:, stride * self._layer.length_out :].zero_
        for place, (part, tap) in enumerate(self._taps(spread)):
            total = self._padded_pull[:, tap]
            yield partial(total.copy_ if place < stride else total.add_, part)

    def _taps(self, windows: Tensor) -> Iterator[tuple[Tensor, slice]]:
        return zip(windows.split(self._layer.channels_in, dim=2), self._layer.taps, strict=True)


def _softplus(z: Tensor, slope: Tensor, scratch: Tensor) -> Iterator[Kernel]:
    """As z less the logarithm of its slope. NumPy's logarithm is faster only with AVX-512."""
    yield partial(z.clamp_, min=_FLAT)
    yield partial(torch.sigmoid, z, out=slope)
    if torch.backends.cpu.get_cpu_capability() == "AVX512":
        yield _kernel("log", slope, out=scratch)
    else:
        yield partial(torch.log, slope, out=scratch)
    yield partial(z.sub_, scratch)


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
