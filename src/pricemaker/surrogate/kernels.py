"""Several built-in Softplus networks on a CPU, as batched matrix products with gradients by hand.

``handwritten.py`` trains with these. A test compares them with autograd on ``ConvNet``, which is
the definition of the networks.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pricemaker.surrogate.architecture import Layer
from pricemaker.surrogate.conv import ConvArchitecture

_FLAT = -30.0  # below this, Softplus and its slope are zero in single precision
Kernel = Callable[[], Any]


class Kernels:
    """The forward and backward passes of several networks, for one batch size.

    A pass is a fixed list of kernels that work on preallocated memory. No operation mixes members.

    ``weights`` are (members, parameters), and may change in place between calls. Activations are
    (members, positions, channels, batch), so the window of a convolution is a matrix without a
    copy. Hidden activations are stored multiplied by β, which makes every Softplus one with β = 1.
    """

    def __init__(self, architecture: ConvArchitecture, weights: Tensor, batch: int) -> None:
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
        self._output_grad = torch.empty_like(self._output)
        # A layer writes where the next one reads, and Softplus works in place.
        ends = [*((x.input, x.input_grad) for x in layers[1:]), (self._output, self._output_grad)]
        self._forward: list[Kernel] = [partial(torch.mul, weights, scales, out=scaled)]
        self._backward: list[Kernel] = [partial(self._gradient.mul_, scales)]
        for layer, (z, grad) in zip(layers, ends, strict=True):
            self._forward += layer.forward(z)
            self._backward[:0] = layer.differentiate(grad)
            if layer is not layers[0]:
                self._backward[:0] = layer.backpropagate(grad)
            if layer is not layers[-1]:
                slope = z.new_empty(z.shape)
                self._forward += _softplus(z, slope, scratch=grad)
                self._backward.insert(0, partial(grad.mul_, slope))

    def forward(self, h: Tensor) -> Tensor:
        """Return the outputs for the inputs ``h``, in a buffer that the next call overwrites."""
        self._input.copy_(h)
        for kernel in self._forward:
            kernel()
        return self._output

    def backward(self, grad: Tensor) -> Tensor:
        """Return the gradient in the weights, given ``grad`` in the last ``forward``'s outputs."""
        self._output_grad.copy_(grad)
        for kernel in self._backward:
            kernel()
        return self._gradient


class _Convolution:
    """The buffers and kernels of one layer of ``Kernels``.

    ``own`` is the layer's weight and bias, and ``slopes`` receives their gradients. The methods'
    ``grad`` is the gradient of the loss in the layer's output.
    """

    def __init__(self, layer: Layer, own: list[Tensor], slopes: list[Tensor], batch: int) -> None:
        self._layer, self._own, self._slopes = layer, own, slopes
        members, length = len(own[0]), layer.length_in + 2 * layer.padding
        inside = slice(layer.padding, layer.padding + layer.length_in)
        self._padded = own[0].new_zeros(members, length, layer.channels_in, batch)
        self._padded_grad = torch.empty_like(self._padded)
        self.input, self.input_grad = self._padded[:, inside], self._padded_grad[:, inside]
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

    def differentiate(self, grad: Tensor) -> Iterator[Kernel]:
        """Yield the kernels that compute the gradients in the weight and the bias."""
        weight, bias = self._slopes
        axes = (3,) if self._layer.per_step else (1, 3)
        yield partial(torch.sum, grad, axes, keepdim=True, out=bias.mT)
        if self._layer.per_step:
            yield _product(self._windows, grad.mT, weight)
            return
        each = weight.new_empty(*self._windows.shape[:3], self._layer.channels_out)
        yield _product(self._windows, grad.mT, each)
        yield partial(torch.sum, each, 1, keepdim=True, out=weight)

    def backpropagate(self, grad: Tensor) -> Iterator[Kernel]:
        """Yield the kernels that compute ``input_grad``, the gradient in the layer's input."""
        if self._layer.kernel == 1:
            yield _product(self._own[0], grad, self.input_grad)
            return
        spread = grad.new_empty(self._windows.shape)
        yield _product(self._own[0], grad, spread)
        # The first taps, one for each step of the stride, fill all but the end without overlap.
        stride = self._layer.stride
        yield self._padded_grad[:, stride * self._layer.length_out :].zero_
        for offset, (part, tap) in enumerate(self._taps(spread)):
            total = self._padded_grad[:, tap]
            yield partial(total.copy_ if offset < stride else total.add_, part)

    def _taps(self, windows: Tensor) -> Iterator[tuple[Tensor, slice]]:
        return zip(windows.split(self._layer.channels_in, dim=2), self._layer.taps, strict=True)


def _softplus(z: Tensor, slope: Tensor, scratch: Tensor) -> Iterator[Kernel]:
    """Yield the kernels that apply Softplus to ``z`` in place, and keep its ``slope``.

    Softplus is computed as z − ln(sigmoid(z)). NumPy's logarithm is faster only with AVX-512.
    """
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
    """Bind NumPy's operation ``name`` to these tensors.

    Torch would copy strided matrices, and its MKL is slow on AMD processors.
    """
    return partial(getattr(np, name), *(x.numpy() for x in arguments), out=out.numpy())


def _by_layer(architecture: ConvArchitecture, weights: Tensor) -> list[list[Tensor]]:
    """Cut (members, parameters) into views of [weight, bias] for each layer."""
    parts = zip(weights.split(architecture.sizes, dim=1), architecture.shapes, strict=True)
    views = [part.view(len(weights), *shape) for part, shape in parts]
    return [views[at : at + 2] for at in range(0, len(views), 2)]


def _scales(architecture: ConvArchitecture) -> Tensor:
    """Return the factor on each weight that makes the hidden activations β times their value."""
    levels = [1.0, *[architecture.beta] * (len(architecture.layers) - 1), 1.0]
    factors = [x for a, b in pairwise(levels) for x in (b / a, b)]
    return torch.tensor(np.repeat(factors, architecture.sizes))
