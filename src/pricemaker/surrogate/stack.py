"""Members as torch modules: one built from its flat weights, or several stacked to run together.

A member's flat weights hold its trainable parameters first, then any frozen ones and its buffers.
Importing this module loads torch.
"""

import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.architecture import Architecture
from pricemaker.surrogate.cnn import ConvNet


def build_member(architecture: Architecture, weights: Array, double: bool = False) -> nn.Module:
    """Return one member as an ordinary module that holds a copy of its flat ``weights``."""
    with torch.random.fork_rng(devices=[]):
        module = architecture.module()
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
        # A ``ConvArchitecture`` orders a kernel's axes the other way round from ``nn.Conv1d``.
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

    def __init__(self, architecture: Architecture, weights: Array) -> None:
        super().__init__()
        self._template = (build_member(architecture, weights[0]),)  # a tuple hides its parameters
        self._template_device = torch.device("cpu")
        self._layout, stacked = Layout(self._template[0]), torch.tensor(weights)
        own = self.template.named_parameters, self.template.named_buffers
        names = sum(len(list(named(remove_duplicate=False))) for named in own)
        self._may_tie = names > len(self._layout.tensors)  # looking for ties costs each call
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
