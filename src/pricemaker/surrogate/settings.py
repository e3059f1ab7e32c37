"""Settings of the surrogate: its architectures, its optimiser and its Lightning trainer."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SerializeAsAny, model_serializer, model_validator

from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.limits import MAX_LAYERS, MAX_STEPS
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
from pricemaker.runtime.targets import STORED_AS_TARGET, TARGET, Target, read_as_target
from pricemaker.surrogate.architecture import Architecture, Layer, Shape
from pricemaker.surrogate.ridge import RidgeArchitecture

_OF_BUILT_IN_OPTIMIZERS = "lr", "weight_decay", "betas"


class Optimizer(Checked):
    """Settings of the optimiser that trains the networks. The defaults are ``optimizer=adam``.

    Args:
        name: "adam" (the default), which is torch's AdamW, "ranger" (the paper's) or "sgd". It does
            not change the other defaults. With an ``algorithm`` it is "custom".
        lr: The initial learning rate, 0.01 by default.
        weight_decay: The weight decay, 0 by default.
        betas: The decay rates of the two moment estimates, (0.9, 0.99) by default. SGD takes the
            first as its momentum.
        flat_fraction: The fraction of the training steps for which the learning rate is constant,
            before it falls to zero along a cosine. The default is 0.3.
        algorithm: The class of your own torch optimiser, or a ``functools.partial`` of it. It gets
            ``lr``, ``weight_decay`` and ``betas`` only if you give them. The default is None.
        scheduler: The class of a torch learning-rate scheduler, or a ``functools.partial`` of it,
            which replaces the flat cosine. The default is None.
        scheduler_interval: Whether that scheduler steps after each "epoch" (the default) or "step".

    Example:
        >>> from pricemaker import Optimizer
        >>> Optimizer(name="ranger", lr=0.003)
        Optimizer(name='ranger', lr=0.003, weight_decay=0.0, betas=(0.9, 0.99), flat_fraction=0.3)
    """

    section = "optimizer"

    name: Literal["ranger", "adam", "sgd", "custom"] = "adam"
    lr: Positive = 0.01
    weight_decay: NonNegative = 0.0
    betas: tuple[ProperFraction, ProperFraction] = (0.9, 0.99)
    flat_fraction: Fraction = 0.3
    algorithm: Annotated[Any, read_as_target("optimizer.algorithm"), STORED_AS_TARGET] = Field(
        default=None, repr=False
    )
    scheduler: Annotated[Any, read_as_target("optimizer.scheduler"), STORED_AS_TARGET] = Field(
        default=None, repr=False
    )
    scheduler_interval: Literal["epoch", "step"] = Field(default="epoch", repr=False)

    @model_validator(mode="before")
    @classmethod
    def _with_own_algorithm(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Hand the built-in optimisers' keys on to a user's algorithm, so that none is ignored."""
        algorithm = Target.of(given.get("algorithm"), "optimizer.algorithm")
        if (algorithm is not None) != (given.get("name", algorithm and "custom") == "custom"):
            raise InputError(
                "Your own optimiser needs both optimizer=custom and optimizer.algorithm._target_, "
                "such as torch.optim.NAdam."
            )
        if algorithm is None:
            return given
        own = {key: given[key] for key in _OF_BUILT_IN_OPTIMIZERS if key in given}
        rest = {key: value for key, value in given.items() if key not in own}
        return rest | {"name": "custom", "algorithm": algorithm.with_arguments(**own)}

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, serialise: Any) -> dict[str, Any]:
        unused = _OF_BUILT_IN_OPTIMIZERS if self.algorithm else ()
        return {key: value for key, value in serialise(self).items() if key not in unused}


_PRECISIONS = {"64": "64-true", "32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed"}


class Trainer(Settings):
    """Settings of Lightning's ``Trainer``: where it runs, in what precision, and its clipping.

    ``devices`` is the number of shares that the members are divided into, by default one for each
    GPU or worker. ``checkpoint_steps`` is the number of optimiser steps between checkpoints, which
    is rounded down to whole epochs, and to no less than one. With ``handwritten_gradients``, the
    built-in networks take a faster route on a CPU. The other keys are Lightning's own.
    """

    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: Workers | None = None
    checkpoint_steps: Count = 4000
    handwritten_gradients: bool = True
    precision: Annotated[
        Literal["32-true", "64-true", "bf16-mixed", "16-mixed"],
        BeforeValidator(lambda value: _PRECISIONS.get(str(value), value)),
    ] = "32-true"
    gradient_clip_val: NonNegative | None = None
    gradient_clip_algorithm: Literal["norm", "value"] = "norm"


def _read_callbacks(given: Any) -> dict[str, Target]:
    """Read a dictionary of callbacks by name, or a list, and leave out those set to null."""
    if not isinstance(given, dict):
        listed = given if isinstance(given, list | tuple) else [given]
        given = {str(number): one for number, one in enumerate(listed, 1)}
    if TARGET in given:
        raise InputError(f"A callback needs a name. Write +callbacks.NAME.{TARGET}=MODULE.CLASS.")
    targets = {name: Target.of(one, f"callbacks.{name}") for name, one in given.items()}
    return {name: target for name, target in targets.items() if target}


Callbacks = Annotated[dict[str, Annotated[Any, STORED_AS_TARGET]], BeforeValidator(_read_callbacks)]
ActivationName = Literal["softplus", "relu", "tanh", "silu", "gelu"]


Widths = Annotated[tuple[Count, ...], Field(min_length=1, max_length=MAX_LAYERS)]


def _chain(layers: list[Layer], beta: float, of_outcome: bool, activation: str) -> Architecture:
    """Return a chain of convolutions. Its module loads Pyomo, which settings must not wait for."""
    from pricemaker.surrogate.conv import ConvArchitecture

    return ConvArchitecture(tuple(layers), beta, of_outcome, activation)


class Surrogate(Checked):
    """The base class of each surrogate's settings. Its ``name`` chooses it in ``surrogate=``."""

    section = "surrogate"

    name: str
    loss: Literal["mse", "huber"] = "huber"

    @property
    def code(self) -> Target | None:
        """The user's own code that a stored ensemble of it needs, if any."""
        return None

    def in_place_of(self, default: "Surrogate") -> "Surrogate":
        """Return the surrogate to use where ``default`` would serve, which is this one."""
        return self

    def architecture(self, shape: Shape) -> Architecture:
        """Return the network of these settings for a problem of the given shape."""
        raise NotImplementedError(f"{type(self).__name__} lacks the method architecture.")


class PriceCnn(Surrogate):
    """Settings of a dilated CNN that predicts each step's price, the default on price curves.

    It maps a decision (channels, steps) to the follower's outcome (outputs, steps), so one clearing
    gives a label for each step. The first and last layers have weights of their own for each step.
    The dilations are 1, 1, 2, 4 and so on.

    Args:
        name: Always "price_cnn", its name in ``surrogate=``.
        channels: The width of each of 1 to 12 hidden layers, (24, 24, 24) by default.
        kernel: The kernel's length in steps: 1, 3 (the default), 5, 7 or 9. If the follower's steps
            are independent, 1 is used, so that no layer looks at a neighbour.
        activation: "softplus" (the default), "relu", "tanh", "silu" or "gelu".
        beta: The sharpness β of Softplus, 50 by default.
        loss: "huber" (the default) or "mse", on normalised labels.

    Example:
        >>> from pricemaker import PriceCnn
        >>> PriceCnn(channels=(32, 32), kernel=5, activation="gelu").kernel
        5
    """

    name: Literal["price_cnn"] = "price_cnn"
    channels: Widths = (24, 24, 24)
    kernel: Literal[1, 3, 5, 7, 9] = 3
    activation: ActivationName = "softplus"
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
        return _chain(layers, self.beta, True, self.activation)


class ForecastCnn(PriceCnn):
    """Settings of the CNN that predicts an exchange's curves for tomorrow, the default there.

    All steps share its weights, and the dilations are 1, 2, 4 and so on, so that five layers see a
    whole day of half hours.
    """

    name: Literal["forecast_cnn"] = "forecast_cnn"  # type: ignore[assignment]
    channels: Widths = (24, 24, 24, 24, 24)

    def architecture(self, shape: Shape) -> Architecture:
        layers, width = [], shape.channels
        for depth, channels in enumerate(self.channels):
            dilation = min(2**depth, shape.steps)
            padding = dilation * (self.kernel // 2)
            layers.append(Layer(shape.steps, width, channels, self.kernel, 1, padding, dilation))
            width = channels
        layers.append(Layer(shape.steps, width, shape.outputs))
        return _chain(layers, self.beta, True, self.activation)


class PaperCnn(Surrogate):
    """Settings of the paper's surrogate, a strided CNN that predicts the leader's revenue.

    It maps a decision (channels, steps) to one number. On 24 steps, the lengths from input to
    output are 24, 24, 24, 12, 6, 3, 1, 1. On other horizons the sixth convolution spans whatever
    length is left.

    Args:
        name: Always "paper_cnn", its name in ``surrogate=``.
        channels: The widths of the six hidden layers, each 32 by default.
        activation: "softplus" (the default), "relu", "tanh", "silu" or "gelu".
        beta: The sharpness β of Softplus, 50 by default.
        loss: "mse" (the default) or "huber", on normalised labels.
        detrend: Whether the network learns only the revenue's residual from a least-squares plane,
            which the paper does not do. The default is False.

    Example:
        >>> from pricemaker import PaperCnn
        >>> PaperCnn(channels=[16] * 6, detrend=True).channels
        (16, 16, 16, 16, 16, 16)
    """

    name: Literal["paper_cnn"] = "paper_cnn"
    channels: tuple[Count, Count, Count, Count, Count, Count] = (32, 32, 32, 32, 32, 32)
    activation: ActivationName = "softplus"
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
        return _chain(layers, self.beta, False, self.activation)


class Mlp(Surrogate):
    """Settings of a fully connected surrogate that predicts the leader's revenue.

    It maps a decision (channels, steps) to one number. The paper tried this first and rejected it.

    Args:
        name: Always "mlp", its name in ``surrogate=``.
        channels: The width of each of 1 to 12 hidden layers, (128, 128) by default.
        activation: "softplus" (the default), "relu", "tanh", "silu" or "gelu".
        beta: The sharpness β of Softplus, 50 by default.
        loss: "mse" (the default) or "huber", on normalised labels.
        detrend: Whether the network learns only the revenue's residual from a least-squares plane.
            The default is False.

    Example:
        >>> from pricemaker import Mlp
        >>> Mlp(channels=(64, 64)).channels
        (64, 64)
    """

    name: Literal["mlp"] = "mlp"
    channels: Widths = (128, 128)
    activation: ActivationName = "softplus"
    beta: Positive = 50.0
    loss: Literal["mse", "huber"] = "mse"
    detrend: bool = False

    def architecture(self, shape: Shape) -> Architecture:
        layers = [Layer(shape.steps, shape.channels, self.channels[0], kernel=shape.steps)]
        for channels in (*self.channels[1:], 1):
            layers.append(Layer(1, layers[-1].channels_out, channels))
        return _chain(layers, self.beta, False, self.activation)


class RidgeNet(Surrogate):
    """Settings of the surrogate for markets where every label costs a clearing.

    It predicts each step's price as a sum of sigmoids, one for each jump in the prices, and learns
    from tens of clearings.

    Args:
        name: Always "ridge_net", its name in ``surrogate=``.
        units: The sigmoids for each step and battery, 12 by default. With 0 the model is linear.
        window: The steps on either side that a sigmoid sees, 3 by default. If the follower's steps
            are independent, 0 is used.
        loss: "huber" (the default) or "mse", on normalised labels.

    Example:
        >>> from pricemaker import RidgeNet
        >>> RidgeNet(window=5)
        RidgeNet(name='ridge_net', loss='huber', units=12, window=5)
    """

    name: Literal["ridge_net"] = "ridge_net"
    units: Annotated[int, Field(ge=0, le=1000)] = 12
    window: Annotated[int, Field(ge=0, le=MAX_STEPS)] = 3
    loss: Literal["mse", "huber"] = "huber"

    def architecture(self, shape: Shape) -> Architecture:
        window = 0 if shape.independent_steps else min(self.window, shape.steps - 1)
        return RidgeArchitecture(shape, self.units * shape.channels, window)


class AutoSurrogate(Surrogate):
    """The default, ``surrogate=auto``: the network that suits the plan, with any keys given here.

    ``ridge_net`` has only ``loss``, so a key of the CNNs asks for ``price_cnn`` in its place.
    """

    name: Literal["auto"] = "auto"
    channels: Widths | None = None
    kernel: Literal[1, 3, 5, 7, 9] | None = None
    activation: ActivationName | None = None
    beta: Positive | None = None
    loss: Literal["mse", "huber"] | None = None  # type: ignore[assignment]

    def in_place_of(self, default: Surrogate) -> Surrogate:
        given = self.model_dump(exclude={"name"}, exclude_none=True)
        if not given.keys() <= type(default).model_fields.keys():
            default = PriceCnn(loss=default.loss)
        return default.model_copy(update=given)


class CustomNet(Surrogate):
    """Settings of your own surrogate, which may be any ``torch.nn.Module``.

    Each member is built as ``net(channels=…, outputs=…, steps=…, **arguments)``. It maps scaled
    decisions (batch, channels, steps) to scaled prices (batch, outputs, steps), or to the scaled
    revenue (batch,). Both are about -1 to 1. The meta-model gets its derivatives from autograd.

    Args:
        net: The module's class, a function that builds it, or the dotted name of either.
        name: Always "custom", its name in ``surrogate=``.
        loss: "huber" (the default) or "mse", on normalised labels.
        detrend: Whether a network of the revenue learns only the residual from a least-squares
            plane. The default is False.
        **arguments: The further arguments of ``net``. Give one that has the name of an argument
            above through ``functools.partial``.

    Example:
        >>> from torch import nn
        >>> from pricemaker import CustomNet
        >>> def small_cnn(channels, outputs, steps, width):
        ...     first = nn.Conv1d(channels, width, 3, padding=1)
        ...     return nn.Sequential(first, nn.Tanh(), nn.Conv1d(width, outputs, 1))
        >>> surrogate = CustomNet(small_cnn, width=32)  # for study.solve(surrogate=surrogate)
        >>> surrogate.name
        'custom'
    """

    name: Literal["custom"] = "custom"
    net: Annotated[Any, read_as_target("surrogate.net"), STORED_AS_TARGET]
    loss: Literal["mse", "huber"] = "huber"
    detrend: bool = False

    def __init__(self, net: Any = None, **arguments: Any) -> None:
        if (target := Target.of(net, "surrogate.net")) is None:
            raise InputError(
                "surrogate=custom needs the class of a torch module. "
                "Set surrogate.net._target_=MODULE.CLASS."
            )
        if not isinstance(net, dict):  # a configuration has the network's arguments under net
            own = {key: arguments.pop(key) for key in {*arguments} - {*CustomNet.model_fields}}
            target = target.with_arguments(**dict(sorted(own.items())))
        arguments["net"] = target
        super().__init__(**arguments)

    @property
    def code(self) -> Any:
        return self.net

    def architecture(self, shape: Shape) -> Architecture:
        """Build and check the module for a problem of the given shape, which imports torch."""
        from pricemaker.surrogate.custom import examine

        found = examine(self.net, shape)
        if self.detrend and found.predicts_outcome:
            raise InputError(
                f"surrogate.detrend is for a network of the revenue, and {self.net.name} predicts "
                "prices. Set it to false."
            )
        return found


def _by_name(given: Any) -> Any:
    """Return the settings of the subclass of ``Surrogate`` that a dictionary names."""
    if isinstance(given, Surrogate):
        return given
    kinds = Surrogate.__subclasses__()
    for kind in kinds:
        kinds += kind.__subclasses__()
    named = {kind.model_fields["name"].default: kind for kind in kinds}
    if not isinstance(given, dict) or given.get("name") not in tuple(named):
        raise InputError(
            f"surrogate={given!r:.80} is not allowed: it must be a settings object, or a "
            f"dictionary such as {{'name': ...}} with one of {listed(map(str, named))}."
        )
    return named[given["name"]](**given)


Design = Annotated[SerializeAsAny[Surrogate], BeforeValidator(_by_name)]
