"""Turn Hydra's error messages into one line that names the key and the fix."""

import re
from difflib import get_close_matches
from pathlib import Path

from omegaconf import OmegaConf

from pricemaker.runtime.settings import flatten

_OPEN_ENDED = "surrogate.net.", "optimizer.algorithm.", "optimizer.scheduler.", "callbacks."
_MEANT = {  # the setting that does what a user may call by these words
    "availab|outage|derat|maint": "storage.limits",
    "solar|wind|pv": "site.generation",
    "export": "site.export_mw",
    "import": "site.import_mw",
    r"\.(fees?|tariff|grid_fee)\w*$": "storage.purchase_fee_per_mwh or storage.sale_fee_per_mwh",
}


def explain_hydra(error: Exception, conf: Path) -> str:
    """Return a one-line message for ``error``, with the choices or nearest key under ``conf``.

    Hydra's own messages run over many lines and suggest adding a mistyped key with a plus.
    """
    message = str(error)
    if found := re.search(r"Could not find '([\w/]+)/([^']*)'", message):
        group, choice = found.groups()
        choices = ", ".join(sorted(path.stem for path in (conf / group).glob("*.yaml")))
        if choices:
            other = " For another network, set case.network." if group == "case" else ""
            return f"{group}={choice} does not exist. Choose from {choices}.{other}"
    if found := re.search(r"Could not override '([^']*)'", message):
        key, known = found[1], _known_keys(conf)
        if key.startswith("invest.") and key in known:
            return f"{key} is a setting of pricemaker-invest. Run that, or scripts/invest.py."
        if known.get(key):
            return f"{key} is a setting of {known[key]}. Add that override too."
        if key.startswith(_OPEN_ENDED):
            return f"{key} is a key of your own. Add it with a plus: +{key}=VALUE"
        meant = [name for words, name in _MEANT.items() if re.search(words, key)]
        close = meant[:1] * key.startswith(("storage.", "site.")) or get_close_matches(
            key, known, n=1
        )
        return f"{key} is not a setting. " + (
            f"Did you mean {close[0]}?" if close else "See --help."
        )
    lines = [line.strip() for line in message.splitlines() if line.strip()]
    if "hydra.cc" in message and "override_grammar" in message:
        return f"An override cannot be read ({lines[0]}). Write key=value, or key='\"odd text\"'."
    return " ".join(lines[:3])


def _known_keys(conf: Path) -> dict[str, str]:
    """Map each key to the group choices that have it, or to "" if it needs no choice."""
    known = dict.fromkeys(flatten(OmegaConf.to_container(OmegaConf.load(conf / "config.yaml"))), "")
    known |= dict.fromkeys(
        flatten(OmegaConf.to_container(OmegaConf.load(conf / "invest.yaml"))), ""
    )
    for path in sorted(conf.glob("*/*.yaml")):
        group = path.parent.name
        known[group] = ""
        for key in flatten(OmegaConf.to_container(OmegaConf.load(path)), group):
            if known.get(key) != "":
                known[key] = " or ".join(filter(None, (known.get(key), f"{group}={path.stem}")))
    return {key: where for key, where in known.items() if not key.endswith("defaults")}
