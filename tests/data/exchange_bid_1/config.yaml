format_version: 1
overrides:
- logger=none
- parallel.workers=1
- cache=none
- case=exchange
- case.forecasts=synthetic
- uncertainty=history
- uncertainty.scenarios=2
- uncertainty.validation_scenarios=1
- uncertainty.test_scenarios=2
- uncertainty.blends=0
- scheme.members=1
- scheme.epochs=2
- bid=offers
input_rules: 2
inputs: 756275f51b3c4ad5665069b798aa10ee
checksums: {}
config:
  case:
    day: null
    days: 1
    decimal: null
    date_order: null
    encoding: null
    timezone: null
    price_cap: null
    price_floor: null
    curves: synthetic
    forecasts: synthetic
    zone: system
    price_impact: 1.0
    currency: null
    price_tick: null
    holidays: null
  storage:
    energy_mwh: 100
    power_mw: 60
    charge_mw: null
    discharge_mw: null
    charge_efficiency: 0.9
    discharge_efficiency: 0.9
    initial_soe: 0.5
    min_soe: 0.0
    final_soe: free
    self_discharge_per_hour: 0.0
    wear_cost_per_mwh: 0.0
    max_cycles_per_day: null
  market:
    name: exchange
  uncertainty:
    cvar_weight: 0.0
    cvar_share: 0.2
    validation_scenarios: 1
    test_scenarios: 2
    foresight_clearings: 60
    name: history
    scenarios: 2
    file: null
    test_days: auto
    blends: 0
  bid:
    name: offers
    segments: 10
  backtest:
    days: null
    starts: []
    look_ahead_hours: 0
    retrain_days: 61
  surrogate:
    name: auto
    channels:
    - 24
    - 24
    - 24
    kernel: 3
    activation: softplus
    beta: 50.0
    loss: huber
  optimizer:
    name: adam
    lr: 0.01
    weight_decay: 0.0
    betas:
    - 0.9
    - 0.99
    flat_fraction: 0.3
    algorithm: null
    scheduler: null
    scheduler_interval: epoch
  scheme:
    rules: adaptive
    samples: 640
    market_samples: 60
    members: 1
    epochs: 2
    batch_size: 32
    validation_fraction: 0.2
    epsilon: 0.1
    gamma: 5.0
    patience: 3
    max_iterations: null
    max_clearings: 2000
    max_minutes: null
    local_search: 0.2
    guided: true
  solver:
    name: casadi_ipopt
    executable: null
    plugin: null
    options: {}
    meta_models: false
  trainer:
    accelerator: auto
    devices: null
    checkpoint_steps: 4000
    handwritten_gradients: true
    precision: 32-true
    gradient_clip_val: null
    gradient_clip_algorithm: norm
  callbacks: {}
  parallel:
    backend: local
    workers: 1
    address: auto
  cache:
    enabled: false
    dir: null
  stage: search
  dataset: null
  seed: 0
  labels: auto
  curve_tolerance: 5.0e-05
  solver_seeds: 3
  baselines: null
  baseline:
    max_minutes: 5.0
    clearings: 2000
    search: cma
    tie_rule: even
    susceptance: pglib
  logger:
    name: none
    project: pricemaker
    entity: null
    group: null
    tags: []
    mode: auto
    artifacts: false
  resume: null
  problem:
    _target_: null
  schedule: null
  offers: null
  schedule_decimal: null
