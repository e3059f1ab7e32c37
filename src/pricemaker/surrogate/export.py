"""A trained ensemble as one torch module, for use outside a run. Importing it loads torch."""

import torch
from torch import Tensor, nn

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.architecture import Architecture
from pricemaker.surrogate.network import Scale
from pricemaker.surrogate.stack import build_member


class TorchEnsemble(nn.Module):
    """An ensemble's ``members``, with the scaling around them as buffers.

    It maps decisions (samples, channels, steps) to outcomes (members, samples, outputs, steps), or
    to revenues (members, samples). It computes in double precision where the network can, and
    returns the floating-point type that it was given.
    """

    input_centre: Tensor
    input_width: Tensor
    output_centre: Tensor
    output_width: Tensor
    trend: Tensor | None

    def __init__(
        self,
        architecture: Architecture,
        weights: Array,
        inputs: Scale,
        outputs: Scale,
        trend: Array | None,
    ) -> None:
        super().__init__()
        double = architecture.in_double
        self.members = nn.ModuleList(build_member(architecture, own, double) for own in weights)
        self.predicts_outcome = architecture.predicts_outcome
        buffers = {
            "input_centre": inputs.centre,
            "input_width": inputs.width,
            "output_centre": outputs.centre,
            "output_width": outputs.width,
            "trend": trend,
        }
        dtype = torch.float64 if double else torch.float32
        for name, array in buffers.items():
            self.register_buffer(name, None if array is None else torch.tensor(array, dtype=dtype))

    def forward(self, decisions: Tensor) -> Tensor:
        if decisions.shape[1:] != self.input_centre.shape:
            channels, steps = self.input_centre.shape
            raise ValueError(f"Expected (samples, {channels}, {steps}), got {(*decisions.shape,)}.")
        power = decisions.to(self.input_centre.dtype)
        scaled = (power - self.input_centre) / self.input_width
        found = torch.stack([member(scaled.clone()) for member in self.members])
        if self.predicts_outcome:
            found = found * self.output_width + self.output_centre
        else:
            found = found.view(len(found), -1) * self.output_width[0] + self.output_centre[0]
        if self.trend is not None:
            found = found + (power * self.trend).sum(dim=(1, 2))
        return found.to(decisions.dtype) if decisions.is_floating_point() else found
