defaults:
  - fast
  - _self_

rules: paper
samples: 100000
market_samples: null
members: 60
epochs: 500
batch_size: 128
validation_fraction: 0.2
epsilon: 0.1
gamma: 5
max_clearings: null
local_search: 0.0
