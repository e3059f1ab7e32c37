"""Whether a Weights & Biases run is online, offline or off."""

import sys


def choose_mode(setting: str) -> str:
    """With "auto", W&B's own settings decide. Neither the server nor the user is asked."""
    if setting != "auto":
        return setting
    import wandb

    mode: str = wandb.setup().settings.mode
    if mode in ("offline", "dryrun", "disabled"):
        return mode
    try:
        return mode if wandb.login(prompt=False, verify=False) else "offline"
    except wandb.Error as error:
        print(f"The W&B login cannot be used ({error}); logging offline.", file=sys.stderr)
        return "offline"
