"""The Hydra door to a study: the commands. No other package knows Hydra."""
