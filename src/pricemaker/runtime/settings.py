"""The base classes and field types of all settings, and the wording of validation errors."""

from os import PathLike, fspath
from os.path import abspath, expanduser
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, ValidationError, WrapValidator

from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_WORKERS


def flatten(tree: Any, prefix: str = "") -> dict[str, Any]:
    """Turn nested dictionaries into one dictionary with dotted keys."""
    if not isinstance(tree, dict):
        return {prefix: tree}
    branches = (flatten(value, f"{prefix}.{key}".lstrip(".")) for key, value in tree.items())
    return {key: value for branch in branches for key, value in branch.items()}


def explain(failure: ValidationError, given: dict[str, Any], group: str = "") -> InputError:
    """Turn pydantic's failure into a one-line ``InputError`` that names the first wrong key.

    ``given`` are the values that were validated, and ``group`` is their key in the configuration.
    """
    errors: list[Any] = failure.errors()
    if isinstance(cause := errors[0].get("ctx", {}).get("error"), InputError):
        return cause
    key = _key(errors[0]["loc"], given)
    own = [error for error in errors if _key(error["loc"], given) == key]
    name = ".".join(filter(None, (group, key)))
    if own[0]["type"] == "extra_forbidden":
        return InputError(f"{name} is not a setting. Correct its name or remove it.")
    if own[0]["type"] == "missing":
        return InputError(f"{name or 'The configuration'} lacks {own[0]['loc'][-1]}. Set it.")
    # Of a union's complaints, one about the value says more than one about its type.
    error = min(own, key=lambda error: error["type"].endswith("_type"))
    reason = error["msg"].removeprefix("Value error, ").replace("Input should be", "it must be")
    if error["type"] == "model_attributes_type":  # a group in which a name chooses the class
        reason = "it must be a settings object, or a dictionary such as {'name': ...}"
    if not key:
        return InputError(f"{reason}.")
    value = flatten(given).get(key, error["input"])
    return InputError(f"{name}={value!r:.80} is not allowed: {reason[0].lower()}{reason[1:]}.")


def _key(location: tuple[Any, ...], tree: Any) -> str:
    """Return the dotted key of an error's location, without pydantic's names of union members."""
    parts = []
    for part in location:
        if isinstance(tree, dict) and part in tree:
            parts.append(part)
            tree = tree[part]
    return ".".join(parts)


T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)
Each: TypeAlias = T | Annotated[list[T], Field(min_length=1)]  # one for all, or one for each
Count = Annotated[int, Field(ge=1)]
Workers = Annotated[int, Field(ge=1, le=MAX_WORKERS)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
ProperFraction = Annotated[float, Field(ge=0, lt=1)]


class Settings(BaseModel):
    """The base of every group of settings: frozen, validated, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Checked(Settings):
    """Settings that raise an ``InputError``, which names the wrong key within ``section``."""

    section: ClassVar[str] = ""

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise explain(error, values, self.section) from None


FROM_PYTHON = "<given in Python>"  # stands in a stored configuration for what cannot be stored


def is_pandas(value: Any) -> bool:
    """Tell whether a value is a DataFrame or a Series.

    It does not import pandas, which checking a configuration must not wait for.
    """
    return hasattr(value, "to_numpy")


def without_tables(settings: Model) -> Model:
    """Copy settings with a marker for each DataFrame, so they can be compared with the defaults."""
    groups = {key: without_tables(value) for key, value in settings if isinstance(value, BaseModel)}
    tables = {key: FROM_PYTHON for key, value in settings if is_pandas(value)}
    return settings.model_copy(update=groups | tables)


def absolute_path(value: Any) -> Any:
    """Return a path as absolute text, and any other value as it is."""
    if isinstance(value, str | PathLike) and (path := fspath(value)) not in ("", FROM_PYTHON):
        return abspath(expanduser(path))  # noqa: PTH100, PTH111 (Path's own may raise)
    return value


def _table_input(value: Any, validate: Any) -> Any:
    return value.copy() if is_pandas(value) else validate(absolute_path(value))


TableInput = Annotated[
    str | None,
    WrapValidator(_table_input),
    PlainSerializer(lambda value: FROM_PYTHON if is_pandas(value) else value),
]
"""A DataFrame, or a path that is kept absolute so that a run can be resumed from any folder."""
