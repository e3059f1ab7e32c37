# What scripts/invest.py starts from, in place of config.yaml. See docs/investment.md.
defaults:
  - config
  - _self_

storage:  # its size is where the search starts
  final_soe: cyclic  # a free end would give every candidate free energy each day

invest:
  # These four must be set. Money is in the market's currency.
  cost_per_kw: null  # the capital cost is the sum of both parts
  cost_per_kwh: null
  years: null
  discount_rate: null  # 0.08 is 8 %
  fixed_cost_per_kw_year: 0.0
  hours: null  # a list of durations; null: that of the battery
  buses: null  # on a grid: a list, or all; null: case.storage_bus
  min_power_mw: null  # null: 1 MW, or storage.power_mw if that is less
  max_power_mw: null
  days: null  # typical days: a list, or {DAY: WEIGHT}; null: those of backtest or case
  foresight: false  # true: each day is known, even where a history allows a backtest
  screening: true  # only the winner's run trains networks; false: every candidate's may
  rivals_mw: null  # the rivals to try the winner against; null: 0.5 to 4 times its power; []: none
