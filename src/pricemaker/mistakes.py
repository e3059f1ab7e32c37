"""Turn a mistake in the settings into one line that names the key and the fix."""

from typing import Any

from pydantic import ValidationError

from pricemaker.errors import InputError


def flatten(tree: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(tree, dict):
        return {prefix: tree}
    branches = (flatten(value, f"{prefix}.{key}".lstrip(".")) for key, value in tree.items())
    return {key: value for branch in branches for key, value in branch.items()}


def explain(failure: ValidationError, given: dict[str, Any], group: str = "") -> InputError:
    """``given`` are the values that failed, and ``group`` is their place in the configuration."""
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
    if not key:
        return InputError(f"{reason}.")
    value = flatten(given).get(key, error["input"])
    return InputError(f"{name}={value!r:.80} is not allowed: {reason[0].lower()}{reason[1:]}.")


def _key(location: tuple[Any, ...], tree: Any) -> str:
    """Pydantic's path, less the names of union members."""
    parts = []
    for part in location:
        if isinstance(tree, dict) and part in tree:
            parts.append(part)
            tree = tree[part]
    return ".".join(parts)
