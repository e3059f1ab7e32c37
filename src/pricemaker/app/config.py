"""A command's validated settings, and how ``resume=DIR`` takes them from a run folder."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from pricemaker.optim.solvers.settings import SolverSettings
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.tracking.settings import Logger
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.settings import FROM_PYTHON, flatten
from pricemaker.runtime.targets import TARGET
from pricemaker.study.investment.settings import StudySettings
from pricemaker.study.settings import (
    ARITHMETIC,
    NEEDS_GRID,
    ParallelSettings,
    is_placement,
)
from pricemaker.study.workspace import check_open, completed, stored_settings


class Config(StudySettings):
    """A run's settings, with the keys that the commands have and ``Study`` does not.

    ``resume`` is a run folder to continue. ``problem`` names a function that returns a user's own
    leader and follower. ``schedule`` or ``offers`` is the file that the evaluate command prices,
    and ``schedule_decimal`` is its decimal mark.
    """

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
        if self.own_problem and self.is_stochastic:
            raise ValueError(NEEDS_GRID)
        if self.own_problem and self.invest:
            raise ValueError("An investment is in a battery. Leave out problem._target_")
        return self


_THIS_MACHINE = re.compile(r"auto|local|(localhost|127\.0\.0\.1):[0-9]+")


def resolve(
    raw: dict[str, Any], overrides: Sequence[str], folder: Path
) -> tuple[Config, RunFolder]:
    """Return the validated settings and the folder that the run works in.

    ``resume=DIR`` takes the stored settings if the other overrides only say where the run works or
    logs. With any other override, the given settings must equal the stored ones.
    """
    keys = [override.lstrip("+~").split("=")[0].split(".")[:2] for override in overrides]
    is_stored = raw.get("resume") and all(is_placement(".".join(key)) for key in keys)
    if is_stored:  # the costs of an investment have no defaults, and come from the folder
        raw = {key: value for key, value in raw.items() if key != "invest"}
    config = Config(**raw)
    run = RunFolder(Path(config.resume).expanduser() if config.resume else folder)
    run.refuse_finished()
    if config.resume and not run.started:
        raise InputError(f"{run.path} holds no run to resume. Give a folder with a config.yaml.")
    if is_stored:
        config = _stored_with(config, keys, run)
    named = {key[0] for key in keys} | ({"scheme"} if config.own_problem else set())
    config = completed(config, named, run)
    check_open(run, config)
    return config, run


def _stored_with(given: Config, keys: list[list[str]], run: RunFolder) -> Config:
    """Return the stored settings, with the groups and keys in ``keys`` taken from ``given``."""
    raw = stored_settings(run)
    if FROM_PYTHON in flatten(raw).values():
        raise InputError(
            f"{run.path} holds a run on objects given in Python. Continue it by the same call."
        )
    if raw["market"]["name"] == "unit_commitment":
        raw["market"].setdefault("ramps", False)  # as in the release that had no such key
    stored = Config(**raw)
    if stored.own_problem or stored.solver != SolverSettings() or stored.market.name == "program":
        raise InputError(
            f"{run.path} names code to run under problem, solver or market, and a run folder is "
            "not trusted with that. Repeat the run's overrides beside resume."
        )
    address = stored.parallel.address
    remote = stored.parallel.backend == "ray" and not _THIS_MACHINE.fullmatch(address)
    if remote and ["parallel"] not in keys and ["parallel", "address"] not in keys:
        print(  # whoever answers at a Ray address can run code here
            f"A run folder is not trusted with a cluster's address, so the run goes on locally. "
            f"To use its cluster, add parallel=ray parallel.address={address}",
            file=sys.stderr,
        )
        stored = stored.model_copy(update={"parallel": ParallelSettings()})
    if names := [name for key, name in flatten(raw).items() if key.endswith(TARGET) and name]:
        print(f"The run folder names code, which is now run: {listed(names)}", file=sys.stderr)
    for group, *key in keys:
        value = getattr(given, group)
        if group == "trainer" and not key:  # another device, and the same arithmetic
            value = value.model_copy(update={k: getattr(stored.trainer, k) for k in ARITHMETIC})
        if key:
            value = getattr(stored, group).model_copy(update={key[0]: getattr(value, key[0])})
        stored = stored.model_copy(update={group: value})
    return stored
