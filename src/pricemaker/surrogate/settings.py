"""Settings of the surrogate: its three architectures, its optimiser and its training devices."""

from typing import Annotated, Literal

from pydantic import Field

from pricemaker.runtime.limits import MAX_LAYERS
from pricemaker.runtime.settings import (
    Checked,
    Count,
    Fraction,
    NonNegative,
    Positive,
    ProperFraction,
    Settings,
    Workers,
)
from pricemaker.surrogate.architecture import Architecture, Layer, Shape


class Optimizer(Checked):
    """Settings of the optimiser that trains the networks. The defaults are ``optimizer=adam``.

    Args:
        name: "adam" (the default, as torch's AdamW), "ranger" (the paper's) or "sgd". It does not
            change the other defaults.
        lr: The initial learning rate, 0.01 by default.
        weight_decay: The weight decay, 0 by default.
        betas: The decay rates of the two moment estimates, (0.9, 0.99) by default. SGD takes the
            first as its momentum.
        flat_fraction: The fraction of the training steps for which the learning rate is constant,
            before it falls to zero along a cosine. The default is 0.3.

    Example:
        >>> from pricemaker import Optimizer
        >>> Optimizer(name="ranger", lr=0.003)
        Optimizer(name='ranger', lr=0.003, weight_decay=0.0, betas=(0.9, 0.99), flat_fraction=0.3)
    """

    section = "optimizer"

    name: Literal["ranger", "adam", "sgd"] = "adam"
    lr: Positive = 0.01
    weight_decay: NonNegative = 0.0
    betas: tuple[ProperFraction, ProperFraction] = (0.9, 0.99)
    flat_fraction: Fraction = 0.3


class Trainer(Settings):
    """Settings of where the ensemble is trained, and how often it is checkpointed.

    ``devices`` is the number of shares that the members are divided into, by default one for each
    GPU or worker. ``checkpoint_steps`` is the number of optimiser steps between checkpoints, which
    is rounded down to whole epochs, and to no less than one.
    """

    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: Workers | None = None
    checkpoint_steps: Count = 4000


Widths = Annotated[tuple[Count, ...], Field(min_length=1, max_length=MAX_LAYERS)]


class PriceCnn(Checked):
    """Settings of the default surrogate, a dilated CNN that predicts the price in every step.

    It maps a decision (channels, steps) to the follower's outcome (outputs, steps), so one clearing
    gives a label for each step. The first and last layers have weights of their own for each step.
    The dilations are 1, 1, 2, 4 and so on.

    Args:
        name: Always "price_cnn", its name in ``surrogate=``.
        channels: The width of each of 1 to 12 hidden layers, (24, 24, 24) by default.
        kernel: The kernel's length in steps: 1, 3 (the default), 5, 7 or 9. If the follower's steps
            are independent, 1 is used, so that no layer looks at a neighbour.
        beta: The sharpness β of Softplus, 50 by default.
        loss: "huber" (the default) or "mse", on normalised labels.

    Example:
        >>> from pricemaker import PriceCnn
        >>> PriceCnn(channels=(32, 32), kernel=5)
        PriceCnn(name='price_cnn', channels=(32, 32), kernel=5, beta=50.0, loss='huber')
    """

    section = "surrogate"

    name: Literal["price_cnn"] = "price_cnn"
    channels: Widths = (24, 24, 24)
    kernel: Literal[1, 3, 5, 7, 9] = 3
    beta: Positive = 50.0
    loss: Literal["mse", "huber"] = "huber"

    def architecture(self, shape: Shape) -> Architecture:
        """Return the layers of this design for a problem of the given shape."""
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


class PaperCnn(Checked):
    """Settings of the paper's surrogate, a strided CNN that predicts the leader's revenue.

    It maps a decision (channels, steps) to one number. On 24 steps, the lengths from input to
    output are 24, 24, 24, 12, 6, 3, 1, 1. On other horizons the sixth convolution spans whatever
    length is left.

    Args:
        name: Always "paper_cnn", its name in ``surrogate=``.
        channels: The widths of the six hidden layers, each 32 by default.
        beta: The sharpness β of Softplus, 50 by default.
        loss: "mse" (the default) or "huber", on normalised labels.
        detrend: Whether the network learns only the revenue's residual from a least-squares plane,
            which the paper does not do. The default is False.

    Example:
        >>> from pricemaker import PaperCnn
        >>> PaperCnn(channels=[16] * 6, detrend=True).channels
        (16, 16, 16, 16, 16, 16)
    """

    section = "surrogate"

    name: Literal["paper_cnn"] = "paper_cnn"
    channels: tuple[Count, Count, Count, Count, Count, Count] = (32, 32, 32, 32, 32, 32)
    beta: Positive = 50.0
    loss: Literal["mse", "huber"] = "mse"
    detrend: bool = False

    def architecture(self, shape: Shape) -> Architecture:
        """Return the layers of this design for a problem of the given shape."""
        layers = [Layer(shape.steps, shape.channels, self.channels[0])]
        for channels, stride in zip(self.channels[1:5], (1, 2, 2, 2), strict=True):
            last = layers[-1]
            layers.append(Layer(last.length_out, last.channels_out, channels, 3, stride, padding=1))
        length = layers[-1].length_out
        layers.append(Layer(length, self.channels[4], self.channels[5], kernel=length))
        layers.append(Layer(1, self.channels[5], 1))
        return Architecture(tuple(layers), self.beta, predicts_outcome=False)


class Mlp(Checked):
    """Settings of a fully connected surrogate that predicts the leader's revenue.

    It maps a decision (channels, steps) to one number. The paper tried this first and rejected it.

    Args:
        name: Always "mlp", its name in ``surrogate=``.
        channels: The width of each of 1 to 12 hidden layers, (128, 128) by default.
        beta: The sharpness β of Softplus, 50 by default.
        loss: "mse" (the default) or "huber", on normalised labels.
        detrend: Whether the network learns only the revenue's residual from a least-squares plane.
            The default is False.

    Example:
        >>> from pricemaker import Mlp
        >>> Mlp(channels=(64, 64))
        Mlp(name='mlp', channels=(64, 64), beta=50.0, loss='mse', detrend=False)
    """

    section = "surrogate"

    name: Literal["mlp"] = "mlp"
    channels: Widths = (128, 128)
    beta: Positive = 50.0
    loss: Literal["mse", "huber"] = "mse"
    detrend: bool = False

    def architecture(self, shape: Shape) -> Architecture:
        """Return the layers of this design for a problem of the given shape."""
        layers = [Layer(shape.steps, shape.channels, self.channels[0], kernel=shape.steps)]
        for channels in (*self.channels[1:], 1):
            layers.append(Layer(1, layers[-1].channels_out, channels))
        return Architecture(tuple(layers), self.beta, predicts_outcome=False)


Design = PriceCnn | PaperCnn | Mlp
