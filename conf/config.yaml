# Every key is described in docs/configuration.md.
defaults:
  - _self_
  - storage: paper
  - case: 3_lmbd
  - market: ac
  - uncertainty: none
  - bid: schedule
  - surrogate: price_cnn
  - optimizer: adam
  - scheme: fast
  - solver: casadi
  - trainer: auto
  - parallel: local
  - cache: user
  - logger: wandb
  - experiment: null
  - sweep: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
resume: null  # a run folder to continue
labels: auto  # curves where the market allows them; or market, to clear every sample
curve_tolerance: 5.0e-5
solver_seeds: 3  # on a commitment market, the answer is cleared again under so many other seeds

# null: exact (uncoupled where exact does not apply), price_taker and competitive.
# Or a list that may also name dc_bilevel, single_level_ac, direct_search and gradient.
baselines: null
baseline:
  max_minutes: 5
  clearings: 2000
  search: cma
  tie_rule: even
  susceptance: null

problem:
  _target_: null  # a function that returns (leader, follower), in place of the storage problem

backtest:
  days: null  # in a row; with a number, the run is a backtest
  starts: []  # the first day of each such spell; []: case.day
  look_ahead_hours: 0  # each bid is planned so far past midnight, on the forecast

schedule: null  # the file that evaluate prices
offers: null  # or this one
schedule_decimal: null

hydra:
  output_subdir: null  # the run folder has its own config.yaml, which is never overwritten
  job:
    name: pricemaker
    chdir: false
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/sweep-${now:%H-%M-%S-%f}
    subdir: ${hydra.job.num}
  help:
    header: "pricemaker: bids for a battery that moves prices. Example: case=73_ieee_rts seed=1\n"
