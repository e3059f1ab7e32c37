"""The schema of the configuration. It loads no solver, so a mistake is reported at once."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from pricemaker.app.study_config import CaseConfig, MarketConfig, StorageConfig
from pricemaker.baselines.settings import BaselineSettings, Name
from pricemaker.runs.settings import Logger
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.settings import Settings, Workers
from pricemaker.surrogate.designs import Design
from pricemaker.surrogate.settings import Optimizer, Trainer

BUILT_IN_SOLVER = "casadi_ipopt"


class SolverConfig(Settings):
    name: str = BUILT_IN_SOLVER
    executable: str | None = None
    plugin: str | None = None
    options: dict[str, int | float | str] = Field(default_factory=dict)
    meta_models: bool = False


class ParallelConfig(Settings):
    backend: Literal["local", "ray"] = "local"
    workers: Workers | None = None
    address: str = "auto"


class CacheConfig(Settings):
    enabled: bool = True
    dir: str | None = None


class Config(Settings):
    case: CaseConfig
    storage: StorageConfig
    market: MarketConfig = Field(discriminator="name")
    surrogate: Design = Field(discriminator="name")
    optimizer: Optimizer
    scheme: Scheme | None
    solver: SolverConfig
    trainer: Trainer
    parallel: ParallelConfig
    cache: CacheConfig
    logger: Logger
    seed: Annotated[int, Field(ge=0)]
    resume: str | None
    labels: Literal["auto", "curves", "market"]
    curve_tolerance: Annotated[float, Field(ge=1e-7, le=0.1)]
    baselines: tuple[Name, ...] | None
    baseline: BaselineSettings
    problem: dict[str, Any]
    schedule: str | None
    schedule_decimal: Literal["point", "comma", ".", ","] | None

    @property
    def own_problem(self) -> bool:
        return self.problem.get("_target_") is not None

    @property
    def method(self) -> Method | None:
        if self.scheme is None:
            return None
        return Method(
            scheme=self.scheme,
            surrogate=self.surrogate,
            optimizer=self.optimizer,
            trainer=self.trainer,
            seed=self.seed,
        )

    @model_validator(mode="after")
    def check_combinations(self) -> Self:
        batteries = self.storage.batteries(len(self.case.storage_buses))
        separable = self.market.name in ("ac", "dc") and len(batteries) == 1
        if self.labels == "curves" and not separable:
            raise ValueError("labels=curves needs one battery and market=ac or dc. Use labels=auto")
        if self.scheme is None and (self.own_problem or self.baselines == ()):
            raise ValueError("scheme=none leaves nothing to run here. Choose a scheme")
        if self.own_problem and self.baselines:
            raise ValueError("Baselines belong to the storage problem. Leave baselines at null")
        return self
