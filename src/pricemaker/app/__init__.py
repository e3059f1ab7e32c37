"""The command line: it turns Hydra's overrides into a run. No other package knows Hydra."""
