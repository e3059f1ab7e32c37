"""Settings of experiment tracking."""

from typing import Literal

from pricemaker.settings import Settings


class Logger(Settings):
    name: Literal["wandb", "csv", "none"] = "wandb"
    project: str = "pricemaker"
    entity: str | None = None
    group: str | None = None
    tags: tuple[str, ...] = ()
    mode: Literal["auto", "online", "offline"] = "auto"
