"""Members as torch modules: one built from its flat weights, or several stacked to run together.

A member's flat weights hold its trainable parameters first, then any frozen ones and its buffers.
Importing this module loads torch.
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.targets import Target
from pricemaker.surrogate.architecture import (
    AnyArchitecture,
    Architecture,
    CustomArchitecture,
    RidgeArchitecture,
    Shape,
)
from pricemaker.surrogate.cnn import ConvNet, RidgeSum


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


def build_member(architecture: AnyArchitecture, weights: Array, double: bool = False) -> nn.Module:
    """Return one member as an ordinary module that holds a copy of its flat ``weights``."""
    if isinstance(architecture, Architecture):
        with torch.random.fork_rng(devices=[]):
            module: nn.Module = ConvNet(architecture)
    elif isinstance(architecture, RidgeArchitecture):
        module = RidgeSum(architecture)
    else:
        module = build_custom(architecture.net, architecture.shape)
    layout = Layout(module.double() if double else module)
    with torch.no_grad():
        for name, value in layout.cut(torch.tensor(weights)).items():
            layout.tensors[name].copy_(value)
    return module


class Layout:
    """The place of each of a module's parameters and buffers in a member's flat weights.

    ``tensors`` are the module's own, by name, and the first ``trainable`` numbers are trained.
    """

    def __init__(self, module: nn.Module) -> None:
        named = [*module.named_parameters(), *module.named_buffers()]
        self.tensors = dict(sorted(named, key=lambda pair: not pair[1].requires_grad))
        self.lengths = {name: _real(tensor).numel() for name, tensor in self.tensors.items()}
        self.trainable = sum(self.lengths[name] for name, one in named if one.requires_grad)
        # An ``Architecture`` orders a kernel's axes the other way round from ``nn.Conv1d``.
        layers = module.named_children() if isinstance(module, ConvNet) else ()
        self._reversed = {f"{name}.weight" for name, one in layers if isinstance(one, nn.Conv1d)}

    def flat(self) -> Tensor:
        """Return the module's present values as one vector."""
        parts = [
            _real(tensor.transpose(0, 2) if name in self._reversed else tensor).detach().flatten()
            for name, tensor in self.tensors.items()
        ]
        return torch.cat(parts)

    def cut(self, weights: Tensor) -> dict[str, Tensor]:
        """Cut flat weights (..., parameters) into the module's tensors, with those leading axes."""
        parts, leading = weights.split(list(self.lengths.values()), dim=-1), weights.shape[:-1]
        found = {}
        for (name, like), part in zip(self.tensors.items(), parts, strict=True):
            if name in self._reversed:
                found[name] = part.reshape(*leading, *reversed(like.shape)).transpose(-1, -3)
            elif like.is_complex():
                found[name] = torch.complex(*part.reshape(*leading, *like.shape, 2).unbind(-1))
            else:
                part = part.reshape((*leading, *like.shape))
                found[name] = part if like.is_floating_point() else part.to(like.dtype)
        return found


def _real(tensor: Tensor) -> Tensor:
    return torch.view_as_real(tensor) if tensor.is_complex() else tensor


class Stack(nn.Module):
    """Several members of one architecture, which ``torch.func`` evaluates in one pass.

    ``weights`` is the only parameter, with a row for each member. Inputs and outputs have a leading
    axis of members too, and no operation mixes them.
    """

    constants: Tensor

    def __init__(self, architecture: AnyArchitecture, weights: Array) -> None:
        super().__init__()
        self._may_tie = isinstance(architecture, CustomArchitecture)
        self._template = (build_member(architecture, weights[0]),)  # a tuple hides its parameters
        self._template_device = torch.device("cpu")
        self._layout, stacked = Layout(self._template[0]), torch.tensor(weights)
        self.weights = nn.Parameter(stacked[:, : self._layout.trainable].clone())
        self.register_buffer("constants", stacked[:, self._layout.trainable :], persistent=False)

    @property
    def template(self) -> nn.Module:
        """The module whose forward method every member runs, with weights of its own."""
        return self._template[0]

    def flat(self) -> Tensor:
        """Return the members' flat weights, of shape (members, parameters)."""
        if not self.constants.numel():
            return self.weights
        return torch.cat([self.weights, self.constants], dim=1)

    def forward(self, inputs: Tensor) -> Tensor:
        template = self.template
        if template.training != self.training:
            template.train(self.training)
        if self._template_device != self.weights.device:  # so that its own ``device`` is right
            self._template_device = self.weights.device
            template.to(self._template_device)

        def member(tensors: dict[str, Tensor], own: Tensor) -> Tensor:
            return functional_call(template, tensors, own, tie_weights=self._may_tie)

        return vmap(member)(self._layout.cut(self.flat()), inputs)


def initial_weights(net: Target, shape: Shape, rng: np.random.Generator) -> Array:
    """Draw one member's flat weights as the user's module initialises itself."""
    module = build_custom(net, shape, int(rng.integers(2**63)))
    return Layout(module).flat().float().numpy()
