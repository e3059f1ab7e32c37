"""A surrogate from outside the package: a line for each step, which heeds only some labels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from pricemaker.surrogate.architecture import Architecture, Shape
from pricemaker.surrogate.network import Network
from pricemaker.surrogate.settings import Surrogate


class Lines(Surrogate):
    name: Literal["lines"] = "lines"
    only_purchases: bool = False

    def architecture(self, shape):
        return LinesArchitecture(shape, self.only_purchases)


@dataclass(frozen=True)
class LinesArchitecture(Architecture):
    kind, predicts_outcome, reach = "lines", True, 0

    shape: Shape
    only_purchases: bool

    @property
    def size(self):
        return 2 * self.shape.steps

    activations = size

    def module(self):
        return LinesModule(self.shape.steps)

    def network(self, weights, inputs, outputs, trend):
        network = LinesNetwork(self, inputs, outputs, trend)
        network.level, network.slope = weights.astype(float).reshape(2, -1)
        return network

    def initial_weights(self, rng):
        return rng.normal(0, 0.1, self.size).astype(np.float32)

    def label_weights(self, inputs, targets):
        return 1.0 * (inputs > 0) if self.only_purchases else 1 + inputs**2


class LinesModule(torch.nn.Module):
    def __init__(self, steps):
        super().__init__()
        self.line = torch.nn.Parameter(torch.zeros(2, steps))

    def forward(self, inputs):
        return self.line[0] + self.line[1] * inputs


class LinesNetwork(Network):
    def _scaled(self, inputs):
        return self.level + self.slope * inputs

    def _expand_scaled(self, point):
        return self._scaled(point), np.diag(self.slope), lambda _: np.zeros((point.size,) * 2)
