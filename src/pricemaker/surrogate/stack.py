"""Several networks of one architecture, evaluated together as batched matrix products.

The networks are so small that autograd's bookkeeping would cost as much as their arithmetic, so
the way back is written out. A test compares it with autograd on torch's own layers.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from pricemaker.surrogate.architecture import Architecture, Layer

_FLAT = -30.0  # below this, Softplus and its slope are zero in single precision


class Stack:
    """For batches of one size. It keeps its working memory, since fresh pages are slow to get.

    ``weights`` are (members, parameters), and may change in place between calls. Activations are
    (members, positions, batch, channels). No operation mixes members.

    Hidden activations are kept times β, which makes every Softplus one with β = 1.
    """

    def __init__(self, architecture: Architecture, weights: Tensor, batch: int) -> None:
        self.gradient = torch.empty_like(weights)
        own, slopes = (x.split(architecture.sizes, dim=1) for x in (weights, self.gradient))
        self._layers, last, beta = [], len(architecture.layers) - 1, architecture.beta
        for depth, layer in enumerate(architecture.layers):
            at = slice(2 * depth, 2 * depth + 2)
            scales = beta if depth else 1.0, beta if depth < last else 1.0
            self._layers.append(_Convolution(layer, own[at], slopes[at], batch, *scales))
        self._slopes = [torch.empty_like(layer.output) for layer in self._layers[:-1]]
        self._logs = [torch.empty_like(slope) for slope in self._slopes]

    def forward(self, h: Tensor) -> Tensor:
        """The result is overwritten by the next call."""
        for layer, slope, log in zip(self._layers, self._slopes, self._logs, strict=False):
            z = layer.forward(h).clamp_(min=_FLAT)
            h = z.sub_(_log(torch.sigmoid(z, out=slope), log))  # Softplus, by way of its slope
        return self._layers[-1].forward(h)

    def backward(self, pull: Tensor) -> Tensor:
        """The gradient in the weights, from that in the last call's outputs."""
        for layer, slope, spare in zip(
            self._layers[:0:-1], self._slopes[::-1], self._logs[::-1], strict=True
        ):
            layer.differentiate(pull)
            pull = layer.pull_back(pull, spare).mul_(slope)
        self._layers[0].differentiate(pull)
        return self.gradient


class _Convolution:
    """Its input is ``scale_in`` times the network's own, and its output ``scale_out`` times."""

    def __init__(
        self,
        layer: Layer,
        own: tuple[Tensor, ...],
        slopes: tuple[Tensor, ...],
        batch: int,
        scale_in: float,
        scale_out: float,
    ) -> None:
        self._layer, self._own, self._slopes = layer, own, slopes
        self._scale, self._gain = scale_out, scale_out / scale_in
        places = len(own[0]), layer.length_out, batch
        self._groups = places[0] * (layer.length_out if layer.per_step else 1)
        self.output = own[0].new_empty(*places, layer.channels_out)
        self._windows = own[0].new_zeros(*places, layer.fan_in * (layer.kernel > 1))
        self._spread = torch.empty_like(self._windows)
        self._taps = [
            (self._windows[:, written, :, part], self._spread[:, written, :, part], read)
            for tap, (written, read) in enumerate(_overlaps(layer) if layer.kernel > 1 else ())
            for part in [slice(tap * layer.channels_in, (tap + 1) * layer.channels_in)]
        ]

    def forward(self, h: Tensor) -> Tensor:
        for window, _, read in self._taps:  # what is never written is the padding
            window.copy_(h[:, read])
        self._input = self._rows(self._windows if self._taps else h)
        self._weight, bias = (x.reshape(self._groups, -1, self.output.shape[-1]) for x in self._own)
        scales = {"beta": self._scale, "alpha": self._gain}
        torch.baddbmm(bias, self._input, self._weight, **scales, out=self._rows(self.output))
        return self.output

    def differentiate(self, pull: Tensor) -> None:
        pull, (weight, bias) = self._rows(pull), self._slopes
        torch.mul(torch.bmm(self._input.mT, pull).view(weight.shape), self._gain, out=weight)
        torch.mul(pull.sum(dim=1).view(bias.shape), self._scale, out=bias)

    def pull_back(self, pull: Tensor, out: Tensor) -> Tensor:
        spread = self._rows(self._spread if self._taps else out)
        spread.baddbmm_(self._rows(pull), self._weight.mT, beta=0, alpha=self._gain)
        if self._taps:
            out.zero_()
        for _, part, read in self._taps:
            out[:, read].add_(part)
        return out

    def _rows(self, activations: Tensor) -> Tensor:
        return activations.reshape(self._groups, -1, activations.shape[-1])


def _log(x: Tensor, out: Tensor) -> Tensor:
    """Torch leaves logarithms on a CPU to MKL, which is six times slower than NumPy on AMD's."""
    if not x.is_cpu:
        return torch.log(x, out=out)
    np.log(x.numpy(), out=out.numpy())
    return out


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
