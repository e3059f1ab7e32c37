# @package _global_
# Search for the settings with the highest verified profit.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
    params:
      scheme.gamma: interval(1, 10)
      optimizer.lr: tag(log, interval(0.001, 0.03))
