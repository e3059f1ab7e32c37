format_version: 1
overrides: []
input_rules: 2
inputs: ''
checksums: {}
config:
  case: null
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
    name: <given in Python>
    batteries: 1
    steps: 4
    step_minutes: 60
  uncertainty: null
  bid:
    name: schedule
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
    market_samples: 12
    members: 2
    epochs: 5
    batch_size: 32
    validation_fraction: 0.2
    epsilon: 0.1
    gamma: 5.0
    patience: 3
    max_iterations: null
    max_clearings: 130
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
    enabled: true
    dir: null
  stage: search
  dataset: null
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
