"""Networks and callbacks such as a user writes, both sound and faulty."""

import torch
from pytorch_lightning import Callback
from torch import nn


class Small(nn.Module):
    def __init__(self, channels, outputs, steps, width=8, activation=None):
        super().__init__()
        self.position = nn.Parameter(torch.randn(width, steps))
        self.first, self.last = (
            nn.Conv1d(channels, width, 3, padding=1),
            nn.Conv1d(width, outputs, 1),
        )
        self.activation = activation or nn.Tanh()

    def forward(self, x):
        return self.last(self.activation(self.first(x) + self.position))


class Revenue(Small):
    def forward(self, x):
        return super().forward(x).sum(dim=(1, 2))


class Normalised(Small):
    def __init__(self, **sizes):
        super().__init__(**sizes, activation=nn.Sequential(nn.BatchNorm1d(8), nn.Tanh()))


class Dropping(Small):
    def __init__(self, **sizes):
        super().__init__(**sizes, activation=nn.Sequential(nn.Tanh(), nn.Dropout(0.1)))


class Recurrent(nn.Module):
    def __init__(self, channels, outputs, steps, batch_first=True):
        super().__init__()
        self.rnn, self.last = nn.LSTM(channels, 4, batch_first=batch_first), nn.LazyLinear(outputs)

    def forward(self, x):
        return self.last(self.rnn(x.mT)[0]).mT


class Constants(Small):
    """It has random and integer buffers, and frozen and tied weights."""

    def __init__(self, **sizes):
        super().__init__(**sizes)
        self.register_buffer("scale", 1 + torch.rand(1))
        self.register_buffer("order", torch.randperm(sizes["steps"]), persistent=False)
        self.first.bias.requires_grad_(False)
        self.again = self.position

    def forward(self, x):
        return super().forward(self.scale * x[..., self.order]) + self.again[0]


class Spectral(Small):
    def __init__(self, **sizes):
        super().__init__(**sizes)
        self.filter = nn.Parameter(torch.randn(sizes["steps"], dtype=torch.cfloat))

    def forward(self, x):
        return super().forward(torch.fft.ifft(torch.fft.fft(x) * self.filter).real)


class SinglePrecision(Small):
    def forward(self, x):
        return super().forward(x.float())


class Faulty(Small):
    def __init__(self, fault, **sizes):
        super().__init__(**sizes)
        self.fault = fault

    def forward(self, x):
        y = super().forward(x)
        return {
            "swapped": lambda: y.mT,
            "column": lambda: y.sum(dim=2),
            "tuple": lambda: (y, x),
            "nan": lambda: y * x.log(),
            "gradient": lambda: y + x.abs().sqrt(),
            "detached": lambda: y.detach(),
            "crash": lambda: x @ torch.ones(99, 1),
        }[self.fault]()


class Watcher(Callback):
    """It appends a line to a file after each epoch, and logs the norm of one weight."""

    def __init__(self, path):
        self.path = path

    def on_train_epoch_end(self, trainer, module):
        module.log("norm", next(module.net.parameters()).norm())
        with open(self.path, "a") as file:  # noqa: PTH123
            print(trainer.current_epoch, float(trainer.callback_metrics["val_loss"]), file=file)
