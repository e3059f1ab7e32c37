# @package _global_
# What the battery earns as competitive two-hour rivals build. It is meant for a backtest.
defaults:
  - override /rivals: competitive

rivals:
  power_mw: 0  # which the sweep replaces
  energy_mwh: ${times:2,${rivals.power_mw}}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      rivals.power_mw: 0,1000,2000,5000
