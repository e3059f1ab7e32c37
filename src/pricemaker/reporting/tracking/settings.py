"""Settings of experiment tracking."""

from typing import Literal

from pydantic import ValidationInfo, field_validator

from pricemaker.runtime.settings import Settings

_LONGEST_PROJECT, _LONGEST_TAG = 128, 64
_NOT_IN_A_PROJECT = "/\\#?%:"


class Logger(Settings):
    """The ``logger`` group: where a run's metrics go, and how W&B files the run.

    W&B's limits on names are checked here, so that a mistake is reported at once. With
    ``artifacts``, W&B also gets the run's datasets and ensembles.
    """

    name: Literal["wandb", "csv", "none"] = "wandb"
    project: str = "pricemaker"
    entity: str | None = None
    group: str | None = None
    tags: tuple[str, ...] = ()
    mode: Literal["auto", "online", "offline"] = "auto"
    artifacts: bool = False

    @field_validator("project")
    @classmethod
    def _check_project(cls, project: str, info: ValidationInfo) -> str:
        refused = len(project) > _LONGEST_PROJECT or set(project) & set(_NOT_IN_A_PROJECT)
        if refused and info.data.get("name") == "wandb":
            raise ValueError(
                f"a W&B project's name has at most {_LONGEST_PROJECT} characters, "
                f"and none of {' '.join(_NOT_IN_A_PROJECT)} among them"
            )
        return project

    @field_validator("tags")
    @classmethod
    def _check_tags(cls, tags: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        for number, tag in enumerate(tags, start=1):
            if not 1 <= len(tag) <= _LONGEST_TAG and info.data.get("name") == "wandb":
                raise ValueError(
                    f"a W&B tag has 1 to {_LONGEST_TAG} characters, and tag {number} has {len(tag)}"
                )
        return tags
