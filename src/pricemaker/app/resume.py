"""Which configuration and folder a command means, and whether it may write there."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pricemaker.app.config import Config, ParallelConfig, SolverConfig
from pricemaker.app.validation import flatten, validated
from pricemaker.errors import InputError
from pricemaker.runs.folder import RunFolder

_PLACEMENT = ("resume", "parallel", "cache", "logger", "trainer")  # these change no result
_THIS_MACHINE = re.compile(r"auto|local|(localhost|127\.0\.0\.1):[0-9]+")


def resolve(
    raw: dict[str, Any], overrides: Sequence[str], folder: Path
) -> tuple[Config, RunFolder]:
    """``resume=DIR`` alone takes the stored settings. Any other override asks for a comparison."""
    config = validated(raw)
    run = RunFolder(Path(config.resume).expanduser() if config.resume else folder)
    _refuse_finished(run)
    if config.resume and not run.started:
        raise InputError(f"{run.path} holds no run to resume. Give a folder with a config.yaml.")
    keys = [override.lstrip("+~").split("=")[0].split(".")[:2] for override in overrides]
    if config.resume and all(key[0] in _PLACEMENT for key in keys):
        config = _stored_with(config, keys, run)
    _check_open(run, config)
    return config, run


@contextmanager
def claim(run: RunFolder, config: Config) -> Iterator[None]:
    """Lock the folder, and check it again: another command may have used it since ``resolve``."""
    with run.lock():
        _check_open(run, config)
        yield


def _refuse_finished(run: RunFolder) -> None:
    if run.finished:
        raise InputError(
            f"{run.path} holds a finished run, which is never overwritten. Choose another folder."
        )


def _check_open(run: RunFolder, config: Config) -> None:
    _refuse_finished(run)
    if run.started and (changes := differences(validated(run.read_config()["config"]), config)):
        raise InputError(
            f"{run.path} holds a run with other settings: {'; '.join(changes)}. "
            "Continue it with resume=DIR alone, or choose another folder."
        )


def _stored_with(given: Config, keys: list[list[str]], run: RunFolder) -> Config:
    """The stored settings, with those groups and single keys that the command names."""
    stored = validated(run.read_config()["config"])
    if stored.own_problem or stored.solver != SolverConfig():
        raise InputError(
            f"{run.path} names code to run under problem or solver, and a run folder is not "
            "trusted with that. Repeat the run's overrides beside resume."
        )
    address = stored.parallel.address
    remote = stored.parallel.backend == "ray" and not _THIS_MACHINE.fullmatch(address)
    if remote and ["parallel"] not in keys and ["parallel", "address"] not in keys:
        print(  # whoever answers at a Ray address can run code here
            f"A run folder is not trusted with a cluster's address, so the run goes on locally. "
            f"To use its cluster, add parallel=ray parallel.address={address}",
            file=sys.stderr,
        )
        stored = stored.model_copy(update={"parallel": ParallelConfig()})
    for group, *key in keys:
        value = getattr(given, group)
        if key:
            value = getattr(stored, group).model_copy(update={key[0]: getattr(value, key[0])})
        stored = stored.model_copy(update={group: value})
    return stored


def differences(stored: Config, given: Config) -> list[str]:
    old, new = (
        flatten(c.model_dump(mode="json", exclude=set(_PLACEMENT))) for c in (stored, given)
    )
    return [
        f"{key} was {old.get(key)} and is now {new.get(key)}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]
