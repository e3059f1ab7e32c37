"""A user's own torch module as a surrogate: checks before a run, and derivatives by autograd.

Importing this module loads torch.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.overrides import TorchFunctionMode

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, PricemakerError, cause_of, listed, quoted
from pricemaker.runtime.settings import FROM_PYTHON, flatten
from pricemaker.runtime.targets import TARGET, Target
from pricemaker.surrogate.architecture import Architecture, Shape
from pricemaker.surrogate.network import Expansion, Network, Scale
from pricemaker.surrogate.stack import Layout, Stack, build_member

_CORNERS = (0.0, 1.1, -1.1)  # scaled powers that every run meets


@dataclass(frozen=True)
class CustomArchitecture(Architecture):
    """A user's own torch module, with what ``examine`` has found out about it.

    ``tensors`` has the name and length of each parameter and buffer, in the order of the flat
    weights.
    """

    net: Target
    shape: Shape
    predicts_outcome: bool
    tensors: tuple[tuple[str, int], ...]
    stackable: bool = False  # type: ignore[misc]
    in_double: bool = False  # type: ignore[misc]

    kind = "custom"

    @property
    def size(self) -> int:
        return sum(length for _, length in self.tensors)

    @property
    def multiplications(self) -> int:
        """An estimate of the multiplications for one sample, as if each step used every weight."""
        return self.size * self.shape.steps

    @property
    def activations(self) -> int:
        """A lower bound on the count of numbers that training holds for one sample."""
        return (self.shape.channels + self.shape.outputs) * self.shape.steps

    def module(self) -> nn.Module:
        return build_custom(self.net, self.shape)

    def network(
        self, weights: Array, inputs: Scale, outputs: Scale, trend: Array | None
    ) -> Network:
        return AutogradNetwork(self, weights, inputs, outputs, trend)

    def initial_weights(self, rng: np.random.Generator) -> Array:
        """Draw them as the user's module initialises itself."""
        module = build_custom(self.net, self.shape, int(rng.integers(2**63)))
        return Layout(module).flat().float().numpy()

    def gpu_obstacle(self) -> str:
        return _gpu_obstacle(self.net, self.shape)

    def to_dict(self) -> dict[str, Any]:
        return {"net": self.net.stored(), "shape": asdict(self.shape), "tensors": self.tensors}


def build_custom(net: Target, shape: Shape, seed: int = 0) -> nn.Module:
    """Build a user's module with the initial weights of ``seed``. Torch's generator is kept."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        module = net.build(channels=shape.channels, outputs=shape.outputs, steps=shape.steps)
        if not isinstance(module, nn.Module):
            raise InputError(
                f"{net.name} gave a {type(module).__name__}, and a surrogate must be a "
                "torch.nn.Module. Derive its class from that."
            )
        if any(map(nn.parameter.is_lazy, module.parameters())):  # a first call gives their sizes
            module.eval()(torch.zeros(2, shape.channels, shape.steps))
    return module.train()


def from_stored(fields: dict[str, Any], net: Target | None, trust: bool) -> CustomArchitecture:
    """Return the architecture of stored ``fields``, after checking that the class still fits."""
    stored = Target(str(fields["net"].pop(TARGET)), fields["net"], "net")
    if net is None and not (trust and stored.name != FROM_PYTHON):
        remedy = "" if stored.name == FROM_PYTHON else ", or trust=True to let it be imported"
        raise InputError(
            f"This ensemble is of the custom network {quoted(stored.name)}, and opening a run "
            f"imports nothing that it names. Pass the class as net={remedy}."
        )
    if net is None or not net.arguments:
        is_lost = FROM_PYTHON in flatten(stored.arguments).values()
        if is_lost or (stored.has_nested_targets and not trust):
            raise InputError(
                "The stored arguments of this network name code, or were Python objects. "
                "Pass the class with its arguments, as net=CustomNet(Class, …)."
            )
        net = net.with_arguments(**stored.arguments) if net else stored
    found = examine(net, Shape(**fields["shape"]))
    tensors = tuple(map(tuple, fields["tensors"]))
    if found.tensors != tensors:
        name, _ = min(set(found.tensors) ^ set(tensors), default=tensors[0])
        raise InputError(
            f"The stored weights do not fit {net.name}, first at {quoted(name)}. "
            "Use the class and the arguments that the run was made with."
        )
    return found


def examine(net: Target, shape: Shape) -> CustomArchitecture:
    """Try the module on made-up decisions, and describe it or raise ``InputError``.

    It must give the right shape, finite values and gradients, and in evaluation mode an output for
    each sample that depends on that sample alone.
    """
    if isinstance(net.source, nn.Module):
        raise InputError(
            "Each member needs a network of its own, so give CustomNet the class and its "
            f"arguments, and not a finished {type(net.source).__name__}."
        )
    with torch.random.fork_rng(devices=[]), warnings.catch_warnings(action="ignore"):
        inputs = _made_up_inputs(shape)
        try:
            module = build_custom(net, shape)
            layout = Layout(module)
            weights = layout.flat().float().numpy()
            predicts_outcome = _check(module, inputs, net.name, shape)
        except PricemakerError:
            raise
        except Exception as error:
            raise InputError(
                f"{net.name} fails on scaled decisions of shape {tuple(inputs.shape)}, which is "
                f"(batch, channels, steps), with {cause_of(error)}. Correct its forward method."
            ) from error
        tensors = tuple(layout.lengths.items())
        found = CustomArchitecture(net, shape, predicts_outcome, tensors)
        # BatchNorm, for one, updates its buffers as it trains.
        keeps_state = not np.array_equal(Layout(module).flat().float(), weights)
        return replace(
            found,
            stackable=not keeps_state and _works(lambda: _try_stack(found, weights, inputs)),
            in_double=_works(lambda: build_member(found, weights, True).eval()(inputs.double())),
        )


def _made_up_inputs(shape: Shape) -> Tensor:
    """Return a batch whose length differs from the other sizes, so that swapped axes show."""
    batch = min({5, 6, 7, 8} - {shape.channels, shape.outputs, shape.steps})
    inputs = np.random.default_rng(0).uniform(-1, 1, (batch, shape.channels, shape.steps))
    inputs[: len(_CORNERS)] = np.reshape(_CORNERS, (-1, 1, 1))
    return torch.tensor(inputs, dtype=torch.float32)


def _check(module: nn.Module, inputs: Tensor, name: str, shape: Shape) -> bool:
    """Raise ``InputError`` if the module is unfit, or else tell whether it predicts the outcome."""
    inputs, batch = inputs.clone().requires_grad_(), len(inputs)
    output = module.eval()(inputs.clone())
    found = tuple(output.shape) if isinstance(output, Tensor) else f"a {type(output).__name__}"
    outputs = found[1] if len(found) == 3 and not shape.is_known else shape.outputs
    if found not in ((batch, outputs, shape.steps), (batch,)):
        raise InputError(
            f"{name} maps (batch, channels, steps) = {tuple(inputs.shape)} to {found}. It must "
            "give prices of shape (batch, outputs, steps) = "
            f"{(batch, shape.outputs, shape.steps)}, or revenues of shape (batch,) = {(batch,)}."
        )
    weights = [one for one in module.parameters() if one.requires_grad]
    trained = module.train()(inputs.clone())
    gradients: list[Tensor | None] = [None]
    if output.requires_grad and trained.requires_grad:
        gradients = [*torch.autograd.grad(trained.sum(), [inputs, *weights], allow_unused=True)]
    if not all(one.isfinite().all() for one in (output, trained, *gradients) if one is not None):
        raise InputError(
            f"{name} gives NaN or infinity, in its output or its gradient. Both must be finite for "
            "scaled decisions from -1.1 to 1.1, zero included."
        )
    if gradients[0] is None or all(one is None for one in gradients[1:]):
        raise InputError(
            f"{name} has no gradient in its input, or none in a parameter. Training and the "
            "meta-model need both, so keep to torch's differentiable operations."
        )
    alone = module.eval()(inputs[-1:].clone())
    together = module(inputs.clone())[-1:]
    tolerance = 1e-3 * float(together.detach().abs().max()) + 1e-5
    if alone.numel() != together.numel() or (alone - together).abs().max() > tolerance:
        raise InputError(
            f"{name} gives another output for a sample alone than in a batch. In evaluation mode "
            "it must not draw random numbers or mix samples. Attention and RNNs need "
            "batch_first=True."
        )
    return len(found) == 3


def _try_stack(architecture: CustomArchitecture, weights: Array, inputs: Tensor) -> None:
    """Raise unless a stack can train and validate, which random draws and most RNNs prevent."""
    stack, both = Stack(architecture, np.stack([weights] * 2)), torch.stack([inputs] * 2)
    with plain_attention():
        stack(both).sum().backward()
        with torch.no_grad():
            alone = build_member(architecture, weights).eval()(inputs)
            torch.testing.assert_close(stack.eval()(both)[1], alone, rtol=1e-3, atol=1e-4)


def _gpu_obstacle(net: Target, shape: Shape) -> str:
    """Say why the module could not run on a GPU and what to change, or return "" if it could.

    It is tried on torch's ``meta`` device, which needs no card. That has no values, so a module
    that fails there for any other cause than a tensor left on the CPU may still work.
    """
    try:
        with torch.random.fork_rng(devices=[]), warnings.catch_warnings(action="ignore"):
            module, inputs = build_custom(net, shape).to("meta"), _made_up_inputs(shape).to("meta")
            with _OneDevice():
                module(inputs)
    except _LeftOnCpu as error:
        names = [
            f"{prefix}.{name}".lstrip(".")
            for prefix, own in module.named_modules()
            for name, value in vars(own).items()
            if isinstance(value, Tensor) and not value.is_meta and value.ndim
        ]
        fix = "Make it with device=inputs.device."
        if names:
            fix = f"Give {listed(names)} to register_buffer, in place of assigning it."
        return f"{net.name} cannot run on a GPU, as {error} gets a tensor on the CPU. {fix}"
    except Exception:  # torch refuses with many unrelated types
        return ""
    return ""


class _LeftOnCpu(Exception):
    """A torch function, whose name is the message, got tensors on two devices."""


class _OneDevice(TorchFunctionMode):
    """Raises ``_LeftOnCpu`` where a GPU would refuse, which the ``meta`` device does not always."""

    _MAY_MIX = re.compile(r"to|copy_|\w+_as|new_\w+|index_put_?|__[gs]etitem__|_?pack_padded\w*")

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        given = [*args, *(kwargs or {}).values()]
        flat = [x for one in given for x in (one if isinstance(one, list | tuple) else [one])]
        on_meta = {x.is_meta for x in flat if isinstance(x, Tensor) and (x.is_meta or x.ndim)}
        if len(on_meta) > 1 and not self._MAY_MIX.fullmatch(name := func.__name__):
            raise _LeftOnCpu(name)
        return func(*args, **(kwargs or {}))


def _works(trial: Callable[[], object]) -> bool:
    try:
        trial()
    except Exception:  # torch refuses with many unrelated types
        return False
    return True


@contextmanager
def plain_attention() -> Iterator[None]:
    """Turn off torch's fused attention, which has no second derivative and cannot be stacked."""
    was_enabled = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        with sdpa_kernel(SDPBackend.MATH):
            yield
    finally:
        torch.backends.mha.set_fastpath_enabled(was_enabled)


class AutogradNetwork(Network):
    """A trained member of a user's own architecture, evaluated in torch.

    The derivatives use a batch of copies of one decision, with a copy for each row of the Jacobian
    or Hessian. That needs only reverse-mode autograd, which more layers have than ``torch.func``.
    """

    architecture: CustomArchitecture

    def __init__(
        self,
        architecture: CustomArchitecture,
        weights: Array,
        inputs: Scale,
        outputs: Scale,
        trend: Array | None = None,
    ) -> None:
        super().__init__(architecture, inputs, outputs, trend)
        self._weights = weights

    @cached_property
    def _module(self) -> nn.Module:
        module = build_member(self.architecture, self._weights, self.architecture.in_double)
        return module.eval().requires_grad_(False)

    def _scaled(self, inputs: Array) -> Array:
        with torch.no_grad():
            output = self._run(self._tensor(inputs)).double().numpy()
        if not np.isfinite(output).all():
            raise PricemakerError(
                f"After training, {self.architecture.net.name} gives NaN or infinity. "
                "Lower the learning rate, or set trainer.gradient_clip_val."
            )
        return output.reshape(len(inputs), *self.outputs.centre.shape)

    def _expand_scaled(self, point: Array) -> Expansion:
        count, shape = self.outputs.centre.size, self.outputs.centre.shape
        copies = self._copies(point, count)
        output = self._run(copies)
        (jacobian,) = torch.autograd.grad(output.diagonal().sum(), copies)

        def hessian(weights: Array) -> Array:
            copies = self._copies(point, point.size)
            total = (self._run(copies) @ self._tensor(weights.ravel())).sum()
            (slopes,) = torch.autograd.grad(total, copies, create_graph=True)
            try:
                (rows,) = torch.autograd.grad(slopes.flatten(1).diagonal().sum(), copies)
            except RuntimeError:  # the module is linear, or a layer has no second derivative
                return np.zeros((point.size, point.size))
            return np.nan_to_num(rows.flatten(1).double().numpy(), nan=0, posinf=0, neginf=0)

        value = output[0].detach().double().numpy().reshape(shape)
        return value, jacobian.flatten(1).double().numpy(), hessian

    def _run(self, inputs: Tensor) -> Tensor:
        """Return the flattened outputs. The module gets a copy, which it may change in place."""
        with plain_attention():
            return self._module(inputs.clone()).reshape(len(inputs), -1)

    def _copies(self, point: Array, count: int) -> Tensor:
        return self._tensor(point).expand(count, -1, -1).clone().requires_grad_()

    def _tensor(self, values: Array) -> Tensor:
        dtype = torch.float64 if self.architecture.in_double else torch.float32
        return torch.tensor(np.ascontiguousarray(values), dtype=dtype)
