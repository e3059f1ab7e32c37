# Every key is described in docs/configuration.md.
defaults:
  - _self_
  - storage: paper
  - case: 3_lmbd
  - market: ac
  - uncertainty: none
  - reserves: none
  - rivals: none
  - bid: schedule
  - forecast: network
  - surrogate: auto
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

site:  # what shares the battery's connection; for a fleet, each value may be a list
  generation: null  # a table of the MW that wind or sun could give
  export_mw: null
  import_mw: null

stage: search  # or dataset, to sample and label only; or fit, to train on a dataset only
dataset: null  # the file that stage=fit trains on
callbacks: {}  # Lightning's, each as +callbacks.NAME._target_=MODULE.CLASS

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
  retrain_days: 61  # on an exchange, how often the network is trained again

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
    header: "pricemaker: day-ahead bids for a battery that moves prices."
    # tests/app/test_help.py checks this against the groups and keys. $$ prints a dollar sign.
    template: |-
      ${hydra.help.header}

      Commands: each takes overrides. A checkout also has train.py and scripts/.
        pricemaker           Find the most profitable bid.
        pricemaker-evaluate  Price your own schedule or offers (below).
        pricemaker-invest    Choose power, duration and bus, for the invest.* costs.
        pricemaker-backtest  Bid day by day on a history, by default with
                             uncertainty=history bid=offers backtest.days=7

      Groups: override as GROUP=CHOICE. A star marks the default.
        case         Grid and load, or curves: 3_lmbd*, 57_ieee, 73_ieee_rts,
                     300_ieee, 4_commitment, rts_gmlc, exchange
        storage      The battery: paper*, rts_gmlc
        market       How prices are set: ac*, dc, ac_ramping, dc_ramping,
                     unit_commitment, program
        uncertainty  Scenarios of forecast errors: none*, normal, history, given
        reserves     Reserve to sell beside energy: none*, case, auction
        rivals       Other storage that reacts: none*, competitive, strategic
        bid          A self-schedule or offer curves: schedule*, offers
        forecast     What predicts an exchange's curves: network*, recent_days
        scheme       The search (none runs baselines alone): fast*, paper, smoke, none
        surrogate    The network: auto*, ridge_net, price_cnn, paper_cnn,
                     detrended_cnn, mlp, forecast_cnn, custom
        optimizer    What trains it (adam is AdamW): adam*, ranger, sgd, custom
        experiment   The paper's settings, in full or for two cores: paper, paper_cpu
        solver       What clears the market: casadi*, pounce, ipopt, knitro
        trainer      Where networks train: auto*, cpu, gpu
        parallel     Where workers run: local*, ray
        cache        Clearings kept between runs: user*, none
        logger       Where metrics go: wandb*, csv, none
        sweep        Presets: gamma, beta, members, storage_bus, size, rivals, optuna
        hydra/launcher  A sweep's jobs side by side: joblib, slurm, slurm_local

      Main keys, with example values
        case.network=118_ieee           A PGLib name, MATPOWER file or system folder
        case.storage_bus=59             The battery's bus; a list makes a fleet
        case.load_profile=load.csv      The load, as a CSV or xlsx file or a list
        case.day=2020-04-20             The day to bid for
        storage.energy_mwh=400          Capacity, MWh
        storage.power_mw=100            Rating for charging and discharging, MW
        storage.initial_soe=0.5         First state of charge, a fraction of capacity
        storage.final_soe=cyclic        The last one: free, cyclic or a fraction
        storage.wear_cost_per_mwh=4     Wear, $$ for each MWh delivered
        storage.limits=outages.csv      Tighter limits on power and state, by time
        site.generation=sun.csv         Wind or sun behind the same meter, MW
        scheme.max_minutes=10           Time budget of the search, minutes
        stage=search                    Or dataset alone, or fit with dataset=FILE
        backtest.days=3                 Days in a row to backtest
        schedule=my_schedule.csv        To price: charge_mw and discharge_mw by step
        offers=my_offers.csv            Or offers: step, side, price and quantity_mw
        seed=1                          Seed of the samples, networks and scenarios
        hydra.run.dir=outputs/mine      Where the results and report.html go
        resume=outputs/mine             Continue an interrupted run

      Examples
        pricemaker case.network=118_ieee case.storage_bus=59 storage.energy_mwh=400
        pricemaker case=exchange case.curves=jepx/ uncertainty=history
        pricemaker-backtest case=rts_gmlc market=dc backtest.days=3

      -m sweeps. --cfg job prints every key, and docs/configuration.md explains them.
