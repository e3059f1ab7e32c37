"""Which configuration and folder a command means, and whether it may write there."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pricemaker.app.config import Config, SolverConfig
from pricemaker.app.validation import flatten, validated
from pricemaker.errors import InputError
from pricemaker.runs.folder import RunFolder

_PLACEMENT = ("resume", "parallel", "cache", "logger", "trainer")  # these change no result


def resolve(
    raw: dict[str, Any], overrides: Sequence[str], folder: Path
) -> tuple[Config, RunFolder]:
    """``resume=DIR`` alone takes the stored settings. Any other override asks for a comparison."""
    config = validated(raw)
    run = RunFolder(Path(config.resume).expanduser() if config.resume else folder)
    if run.finished:
        raise InputError(
            f"{run.path} holds a finished run, which is never overwritten. Choose another folder."
        )
    if not run.started:
        if config.resume:
            raise InputError(
                f"{run.path} holds no run to resume. Give a folder with a config.yaml."
            )
        return config, run
    stored = validated(run.read_config()["config"])
    groups = {override.lstrip("+~").split("=")[0].split(".")[0] for override in overrides}
    if config.resume and groups <= set(_PLACEMENT):
        if stored.own_problem or stored.solver != SolverConfig():
            raise InputError(
                f"{run.path} names code to run under problem or solver, and a run folder is not "
                "trusted with that. Repeat the run's overrides beside resume."
            )
        kept = {key: getattr(config, key) for key in {*groups, "parallel"}}
        return stored.model_copy(update=kept), run
    if changes := differences(stored, config):
        raise InputError(
            f"{run.path} holds a run with other settings: {'; '.join(changes)}. "
            "Continue it with resume=DIR alone, or choose another folder."
        )
    return config, run


def differences(stored: Config, given: Config) -> list[str]:
    old, new = (
        flatten(c.model_dump(mode="json", exclude=set(_PLACEMENT))) for c in (stored, given)
    )
    return [
        f"{key} was {old.get(key)} and is now {new.get(key)}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]
