"""From a Hydra configuration to objects, and the commands. No other package knows Hydra."""
