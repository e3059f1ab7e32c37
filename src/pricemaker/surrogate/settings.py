"""Settings for training an ensemble."""

from typing import Annotated, Literal

from pydantic import Field

from pricemaker.runtime.limits import MAX_LAYERS
from pricemaker.runtime.settings import (
    Count,
    Fraction,
    NonNegative,
    Positive,
    ProperFraction,
    Settings,
    Workers,
)
from pricemaker.surrogate.architecture import Architecture, Layer, Shape


class Optimizer(Settings):
    """The rate is flat for ``flat_fraction`` of the steps, then falls along a cosine.

    SGD takes the first of ``betas`` as its momentum.
    """

    name: Literal["ranger", "adam", "sgd"] = "adam"
    lr: Positive = 0.01
    weight_decay: NonNegative = 0.0
    betas: tuple[ProperFraction, ProperFraction] = (0.9, 0.99)
    flat_fraction: Fraction = 0.3


class Trainer(Settings):
    """``devices`` is the number of shares of the ensemble: by default one a GPU or worker."""

    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: Workers | None = None
    checkpoint_steps: Count = 4000


Widths = Annotated[tuple[Count, ...], Field(min_length=1, max_length=MAX_LAYERS)]


class PriceCnn(Settings):
    """Predicts the outcome in every step, so one clearing gives a label a step.

    The first and last layers have weights of their own for each step. The dilations are
    1, 1, 2, 4 and so on. If the follower's steps are independent, no layer looks at a neighbour.
    """

    name: Literal["price_cnn"] = "price_cnn"
    channels: Widths = (24, 24, 24)
    kernel: Literal[1, 3, 5, 7, 9] = 3
    beta: Positive = 50.0
    loss: Literal["mse", "huber"] = "huber"

    def architecture(self, shape: Shape) -> Architecture:
        kernel = 1 if shape.independent_steps else self.kernel
        layers, width = [], shape.channels
        for depth, channels in enumerate(self.channels):
            dilation = 2 ** max(depth - 1, 0)
            padding = dilation * (kernel // 2)
            layers.append(
                Layer(shape.steps, width, channels, kernel, 1, padding, dilation, depth == 0)
            )
            width = channels
        layers.append(Layer(shape.steps, width, shape.outputs, per_step=True))
        return Architecture(tuple(layers), self.beta, predicts_outcome=True)


class PaperCnn(Settings):
    """The paper's network, which predicts the revenue: lengths 24, 24, 24, 12, 6, 3, 1, 1.

    On other horizons the sixth convolution spans whatever length is left. With ``detrend``, which
    the paper does not have, it learns only what a least-squares plane leaves of the revenue.
    """

    name: Literal["paper_cnn"] = "paper_cnn"
    channels: tuple[Count, Count, Count, Count, Count, Count] = (32, 32, 32, 32, 32, 32)
    beta: Positive = 50.0
    loss: Literal["mse", "huber"] = "mse"
    detrend: bool = False

    def architecture(self, shape: Shape) -> Architecture:
        layers = [Layer(shape.steps, shape.channels, self.channels[0])]
        for channels, stride in zip(self.channels[1:5], (1, 2, 2, 2), strict=True):
            last = layers[-1]
            layers.append(Layer(last.length_out, last.channels_out, channels, 3, stride, padding=1))
        length = layers[-1].length_out
        layers.append(Layer(length, self.channels[4], self.channels[5], kernel=length))
        layers.append(Layer(1, self.channels[5], 1))
        return Architecture(tuple(layers), self.beta, predicts_outcome=False)


class Mlp(Settings):
    """The paper's rejected first attempt: a few fully connected layers that predict the revenue."""

    name: Literal["mlp"] = "mlp"
    channels: Widths = (128, 128)
    beta: Positive = 50.0
    loss: Literal["mse", "huber"] = "mse"
    detrend: bool = False

    def architecture(self, shape: Shape) -> Architecture:
        layers = [Layer(shape.steps, shape.channels, self.channels[0], kernel=shape.steps)]
        for channels in (*self.channels[1:], 1):
            layers.append(Layer(1, layers[-1].channels_out, channels))
        return Architecture(tuple(layers), self.beta, predicts_outcome=False)


Design = PriceCnn | PaperCnn | Mlp
