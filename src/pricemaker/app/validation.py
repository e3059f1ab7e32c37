"""Turn a mistake in the configuration into one line that names the key and the fix."""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from pydantic import ValidationError

from pricemaker.app.config import Config
from pricemaker.errors import InputError


def validated(raw: dict[str, Any]) -> Config:
    try:
        return Config.model_validate(raw)
    except ValidationError as error:
        raise InputError(_explain(error.errors(), raw)) from None


def flatten(tree: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(tree, dict):
        return {prefix: tree}
    branches = (flatten(value, f"{prefix}.{key}".lstrip(".")) for key, value in tree.items())
    return {key: value for branch in branches for key, value in branch.items()}


def _explain(errors: list[Any], raw: dict[str, Any]) -> str:
    key = _key(errors[0]["loc"], raw)
    own = [error for error in errors if _key(error["loc"], raw) == key]
    if own[0]["type"] == "extra_forbidden":
        return f"{key} is not a setting. Remove it; --help lists the settings."
    if own[0]["type"] == "missing":
        return f"{key or 'The configuration'} lacks {own[0]['loc'][-1]}. Set it."
    # Of a union's complaints, one about the value says more than one about its type.
    error = min(own, key=lambda error: error["type"].endswith("_type"))
    reason = error["msg"].removeprefix("Value error, ").replace("Input should be", "it must be")
    if not key:
        return f"{reason}."
    value = flatten(raw).get(key, error["input"])
    return f"{key}={value!r:.80} is not allowed: {reason[0].lower()}{reason[1:]}."


def _key(location: tuple[Any, ...], tree: Any) -> str:
    """Pydantic's path, less the names of union members."""
    parts = []
    for part in location:
        if isinstance(tree, dict) and part in tree:
            parts.append(part)
            tree = tree[part]
    return ".".join(parts)


def explain_hydra(error: Exception, conf: Path) -> str:
    """Hydra's own messages run over many lines and suggest adding a mistyped key with a plus."""
    message = str(error)
    if found := re.search(r"Could not find '([\w/]+)/([^']*)'", message):
        group, choice = found.groups()
        choices = ", ".join(sorted(path.stem for path in (conf / group).glob("*.yaml")))
        if choices:
            other = " For another network, set case.network." if group == "case" else ""
            return f"{group}={choice} does not exist. Choose from {choices}.{other}"
    if found := re.search(r"Could not override '([^']*)'", message):
        key, known = found[1], _known_keys(conf)
        if known.get(key):
            return f"{key} is a setting of {known[key]}. Add that override too."
        close = get_close_matches(key, known, n=1)
        return f"{key} is not a setting. " + (
            f"Did you mean {close[0]}?" if close else "See --help."
        )
    lines = [line.strip() for line in message.splitlines() if line.strip()]
    if "hydra.cc" in message and "override_grammar" in message:
        return f"An override cannot be read ({lines[0]}). Write key=value, or key='\"odd text\"'."
    return " ".join(lines[:3])


def _known_keys(conf: Path) -> dict[str, str]:
    """Each key, with the group choice that has it."""
    known = dict.fromkeys(flatten(OmegaConf.to_container(OmegaConf.load(conf / "config.yaml"))), "")
    for path in sorted(conf.glob("*/*.yaml")):
        group = path.parent.name
        known[group] = ""
        for key in flatten(OmegaConf.to_container(OmegaConf.load(path)), group):
            known.setdefault(key, f"{group}={path.stem}")
    return known
