"""A small transformer as the surrogate, with a token for each step.

From the checkout, either of these bids with it:

    python train.py surrogate=custom surrogate.net._target_=examples.transformer.Transformer
    python examples/transformer.py
"""

import torch
from torch import Tensor, nn

import pricemaker


class Transformer(nn.Module):
    """Maps scaled powers (batch, channels, steps) to scaled prices (batch, outputs, steps)."""

    def __init__(self, channels: int, outputs: int, steps: int, width: int = 16) -> None:
        super().__init__()
        self.embed = nn.Linear(channels, width)
        self.position = nn.Parameter(0.5 * torch.randn(steps, width))
        self.encoder = nn.TransformerEncoderLayer(
            width, 2, 2 * width, dropout=0.0, activation="gelu", batch_first=True, norm_first=True
        )
        self.head = nn.Linear(width, outputs)

    def forward(self, power: Tensor) -> Tensor:
        tokens = self.embed(power.mT) + self.position
        return self.head(self.encoder(tokens)).mT


if __name__ == "__main__":
    study = pricemaker.Study(network="3_lmbd", storage_bus=3)
    result = study.solve(surrogate=pricemaker.CustomNet(Transformer, width=16))
    print(result.schedule)
