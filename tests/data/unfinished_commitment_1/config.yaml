format_version: 1
overrides:
- case=4_commitment
- market=unit_commitment
- case.load_profile=[0.6,0.7,0.95,1.0]
- scheme=smoke
- logger=none
- cache=none
- parallel.workers=1
inputs: 64a7eb752ea6b8753fe0896d4c8e39f2
config:
  case:
    network: 4_commitment
    storage_bus: 4
    line_rating_scale: 1.0
    load_profile:
    - 0.6
    - 0.7
    - 0.95
    - 1.0
    load_column: null
    day: null
    days: 1
    step_minutes: null
    load_unit: null
    load_sheet: null
    decimal: null
    date_order: null
    encoding: null
  storage:
    energy_mwh: 100.0
    power_mw: 60.0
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
    name: unit_commitment
    pricing: ac
    min_up_hours: 3.0
    min_down_hours: 2.0
    reserve_fraction: 0.03
    mip_gap: 0.0001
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
  logger:
    name: none
    project: pricemaker
    entity: null
    group: null
    tags: []
    mode: auto
  seed: 0
  resume: null
  labels: auto
  curve_tolerance: 5.0e-05
  baselines: null
  baseline:
    max_minutes: 5.0
    clearings: 2000
    tie_rule: even
    susceptance: pglib
  problem:
    _target_: null
  schedule: null
  schedule_decimal: null
