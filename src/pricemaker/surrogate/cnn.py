"""The built-in networks as ordinary torch modules. Importing it loads torch."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.architecture import Layer, Shape


class ConvNet(nn.Sequential):
    """A chain of convolutions and activations, which is the form of every built-in CNN and the MLP.

    It maps scaled decisions (batch, channels, steps) to scaled outcomes (batch, outputs, steps), or
    to scaled revenues (batch,). The paper's CNN, for one battery and 24 steps, is:

    >>> from pricemaker import PaperCnn
    >>> PaperCnn().architecture(Shape(channels=1, outputs=1, steps=24)).module()
    ConvNet(
      (0): Conv1d(1, 32, kernel_size=(1,), stride=(1,))
      (1): Softplus(beta=50.0, threshold=20.0)
      (2): Conv1d(32, 32, kernel_size=(3,), stride=(1,), padding=(1,))
      (3): Softplus(beta=50.0, threshold=20.0)
      (4): Conv1d(32, 32, kernel_size=(3,), stride=(2,), padding=(1,))
      (5): Softplus(beta=50.0, threshold=20.0)
      (6): Conv1d(32, 32, kernel_size=(3,), stride=(2,), padding=(1,))
      (7): Softplus(beta=50.0, threshold=20.0)
      (8): Conv1d(32, 32, kernel_size=(3,), stride=(2,), padding=(1,))
      (9): Softplus(beta=50.0, threshold=20.0)
      (10): Conv1d(32, 32, kernel_size=(3,), stride=(1,))
      (11): Softplus(beta=50.0, threshold=20.0)
      (12): Conv1d(32, 1, kernel_size=(1,), stride=(1,))
      (13): Flatten(start_dim=0, end_dim=-1)
    )
    """

    def __init__(
        self, layers: Sequence[Layer], activation: str, beta: float, predicts_outcome: bool
    ) -> None:
        super().__init__()
        for depth, layer in enumerate(layers):
            if depth:
                self.append(_activation(activation, beta))
            if predicts_outcome:
                self.append(StepConv1d(layer))
            else:
                sizes = layer.channels_in, layer.channels_out, layer.kernel
                self.append(nn.Conv1d(*sizes, layer.stride, layer.padding, layer.dilation))
        if not predicts_outcome:
            self.append(nn.Flatten(0))


class StepConv1d(nn.Module):
    """A convolution over the steps, in which each step may have weights of its own.

    It maps (batch, channels, steps) to the same layout. It is written as a matrix product, which at
    the small batches of ``price_cnn`` is also faster than ``nn.Conv1d`` where weights are shared.
    """

    def __init__(self, layer: Layer) -> None:
        super().__init__()
        self.layer, positions = layer, layer.length_out if layer.per_step else 1
        bound = layer.fan_in**-0.5
        weight = torch.empty(positions, layer.fan_in, layer.channels_out).uniform_(-bound, bound)
        self.weight = nn.Parameter(weight)
        self.bias = nn.Parameter(torch.zeros(positions, 1, layer.channels_out))

    def forward(self, h: Tensor) -> Tensor:
        layer, windows = self.layer, h.permute(2, 0, 1)  # (steps, batch, channels)
        if layer.kernel > 1:
            padded = nn.functional.pad(windows, (0, 0, 0, 0, layer.padding, layer.padding))
            windows = torch.cat([padded[tap] for tap in layer.taps], dim=-1)
        weight = self.weight if layer.per_step else self.weight.squeeze(0)
        return (windows @ weight + self.bias).permute(1, 2, 0)

    def extra_repr(self) -> str:
        layer = self.layer
        sizes = f"{layer.channels_in}, {layer.channels_out}, kernel_size={layer.kernel}"
        return f"{sizes}, dilation={layer.dilation}, per_step={layer.per_step}"


class RidgeSum(nn.Module):
    """The sum of ridge functions that ``ridge.py`` describes, with the same parameters.

    It maps scaled decisions (batch, channels, steps) to scaled outcomes (batch, outputs, steps).
    """

    def __init__(
        self,
        shape: Shape,
        shapes: dict[str, tuple[int, ...]],
        gains: dict[str, float],
        width: float,
        inputs_at: Array,
        outputs_at: Array,
    ) -> None:
        super().__init__()
        self.shape, self.width, self._gains = shape, width, gains
        for name, size in shapes.items():
            self.register_parameter(name, nn.Parameter(torch.zeros(size)))
        # Each window's entries as indices from 1, where 0 is a spare place outside the horizon.
        # They are no buffers, since a member's flat weights would then have to hold them.
        self._inputs_at = torch.tensor(inputs_at + 1)
        self._outputs_at = torch.tensor(outputs_at + 1).flatten()

    def forward(self, power: Tensor) -> Tensor:
        shape, batch = self.shape, len(power)
        normal, offset, height, free, slope, level = (
            gain * getattr(self, name) for name, gain in self._gains.items()
        )
        inputs_at, outputs_at = (x.to(power.device) for x in (self._inputs_at, self._outputs_at))
        normal = normal * (inputs_at > 0)[:, :, None]
        normal = normal * (normal.square().sum(dim=1, keepdim=True) + 1e-12).rsqrt()
        windows = nn.functional.pad(power.flatten(1), (1, 0))[:, inputs_at].transpose(0, 1)
        units = torch.sigmoid(windows @ (normal / self.width) - offset / self.width) - 0.5
        rises = free + height * normal if shape.channels == shape.outputs else free
        terms = (rises @ units.mT).flatten(0, 1)  # (steps × outputs × span, batch)
        total = terms.new_zeros(1 + shape.outputs * shape.steps, batch).index_add(
            0, outputs_at, terms
        )
        ridges = total[1:].T.reshape(batch, shape.outputs, shape.steps)
        return ridges + (windows @ slope).permute(1, 2, 0) + level


def _activation(name: str, beta: float) -> nn.Module:
    if name == "softplus":
        return nn.Softplus(beta)
    if name == "gelu":
        return nn.GELU(approximate="tanh")
    return {"relu": nn.ReLU, "tanh": nn.Tanh, "silu": nn.SiLU}[name]()
