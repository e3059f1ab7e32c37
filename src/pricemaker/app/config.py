"""A run's settings, with the keys that only the commands have."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pricemaker.runs.settings import Logger
from pricemaker.study.settings import NEEDS_NETWORK, RunSettings


class Config(RunSettings):
    logger: Logger = Field(default_factory=Logger)
    resume: str | None = None
    problem: dict[str, Any] = Field(default_factory=lambda: {"_target_": None})
    schedule: str | None = None
    offers: str | None = None
    schedule_decimal: Literal["point", "comma", ".", ","] | None = None

    @property
    def own_problem(self) -> bool:
        return self.problem.get("_target_") is not None

    @model_validator(mode="after")
    def _check_own_problem(self) -> Self:
        if self.own_problem and self.scheme is None:
            raise ValueError("scheme=none leaves nothing to run here. Choose a scheme")
        if self.own_problem and self.baselines:
            raise ValueError("Baselines belong to the storage problem. Leave baselines at null")
        if self.own_problem and self.hedges:
            raise ValueError(NEEDS_NETWORK)
        return self
