# @package _global_
# What a two-hour battery earns for each kW, against its size. It is meant for a backtest.
storage:
  energy_mwh: ${times:2,${storage.power_mw}}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      storage.power_mw: 50,200,1000,3000
