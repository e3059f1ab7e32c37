# What scripts/backtest.py starts from, in place of config.yaml.
defaults:
  - config
  - _self_
  - override uncertainty: history
  - override bid: offers

backtest:
  days: 7
