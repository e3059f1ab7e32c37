format_version: 1
overrides:
- case.load_profile=[0.55,0.6,0.8,0.7]
- storage.power_mw=30
- scheme=smoke
- logger=none
- parallel.workers=1
- cache=none
- market=ac_ramping
- baselines=[]
- uncertainty=normal
- uncertainty.scenarios=2
- uncertainty.test_scenarios=2
- uncertainty.foresight_clearings=0
inputs: 6e2790644e836eaffe55f3c24b385e45
checksums:
  unit_details: ce4b4ab9e5586016c0bf4f138217bc92
  series: 7ba5b6970f7bcff9440d891b05f47589
  scenarios: 4b65675e4859cdb3eb4ae9c9b5bc3f1a
config:
  case:
    network: 3_lmbd
    storage_bus: 3
    line_rating_scale: 1.0
    load_profile:
    - 0.55
    - 0.6
    - 0.8
    - 0.7
    load_column: null
    day: null
    days: 1
    step_minutes: null
    load_unit: null
    load_sheet: null
    decimal: null
    date_order: null
    encoding: null
    unit_profile: null
    fixed_units: []
    commitment: null
    dc_lines: null
    price_cap: null
    price_floor: null
  storage:
    energy_mwh: 100
    power_mw: 30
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
    name: ac_ramping
    ramp_fraction: null
  uncertainty:
    cvar_weight: 0.0
    cvar_share: 0.2
    validation_scenarios: 10
    test_scenarios: 2
    foresight_clearings: 0
    name: normal
    scenarios: 2
    load_error: 0.03
    output_error: 0.2
    hour_correlation: 0.9
    area_correlation: 0.7
  bid:
    name: schedule
    segments: 10
  backtest:
    days: null
    starts: []
  surrogate:
    name: price_cnn
    channels:
    - 24
    - 24
    - 24
    kernel: 3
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
  scheme:
    rules: adaptive
    samples: 200
    market_samples: 12
    members: 2
    epochs: 10
    batch_size: 32
    validation_fraction: 0.2
    epsilon: 0.1
    gamma: 5.0
    patience: 3
    max_iterations: 2
    max_clearings: 90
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
  parallel:
    backend: local
    workers: 1
    address: auto
  cache:
    enabled: false
    dir: null
  seed: 0
  labels: auto
  curve_tolerance: 5.0e-05
  solver_seeds: 3
  baselines: []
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
  resume: null
  problem:
    _target_: null
  schedule: null
  offers: null
  schedule_decimal: null
